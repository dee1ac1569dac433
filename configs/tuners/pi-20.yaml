# A 20-bit low-pass Pi tuner. The losses and strays are typical values, for the simulator.
version: 1
name: pi-20
relay: {resistance: 30mohm, capacitance: 0.5pF}
banks:  # in order from transmitter to antenna
  - name: c_in
    kind: shunt_c
    values: [15pF, 30pF, 60pF, 120pF, 240pF, 480pF, 960pF]
    q: 1000
    stray: 4pF
    lead: 10nH
  - name: l
    kind: series_l
    values: [0.08uH, 0.16uH, 0.32uH, 0.64uH, 1.28uH, 2.56uH, 5.12uH]
    q: 150
    coupling: 0.1
    stray: 3pF
    lead: 20nH
  - name: c_out
    kind: shunt_c
    values: [15pF, 30pF, 60pF, 120pF, 240pF, 480pF]
    q: 1000
    stray: 4pF
    lead: 10nH
