# The T of t-20.yaml with a stray path from its input to its output. It is no cascade, and needs the coupled model.
version: 1
name: t-20-bridged
bridge: 6pF
relay: {resistance: 30mohm, capacitance: 0.5pF}
banks:  # in order from transmitter to antenna
  - name: c_in
    kind: series_c
    values: [6pF, 12pF, 24pF, 48pF, 96pF, 192pF, 384pF]
    q: 1000
    stray: 3pF
    lead: 10nH
  - name: l
    kind: shunt_l
    values: [0.08uH, 0.16uH, 0.32uH, 0.64uH, 1.28uH, 2.56uH, 5.12uH]
    q: 150
    coupling: 0.1
    stray: 3pF
    lead: 10nH
  - name: c_out
    kind: series_c
    values: [12pF, 24pF, 48pF, 96pF, 192pF, 384pF]
    q: 1000
    stray: 3pF
    lead: 10nH
