# The Pi tuner of pi-20.yaml, with ratings. A rating is one value for a whole bank, or one for each part.
version: 1
name: pi-20-rated
relay: {resistance: 30mohm, capacitance: 0.5pF, max_volts: 1kV, max_amps: 10A}
banks:  # in order from transmitter to antenna
  - name: c_in
    kind: shunt_c
    values: [15pF, 30pF, 60pF, 120pF, 240pF, 480pF, 960pF]
    q: 1000
    max_volts: 1kV  # peak
    stray: 4pF
    lead: 10nH
  - name: l
    kind: series_l
    values: [0.08uH, 0.16uH, 0.32uH, 0.64uH, 1.28uH, 2.56uH, 5.12uH]
    q: 150
    max_amps: 10A  # rms
    max_watts: [5W, 5W, 10W, 10W, 15W, 15W, 20W]
    coupling: 0.1
    stray: 3pF
    lead: 20nH
  - name: c_out
    kind: shunt_c
    values: [15pF, 30pF, 60pF, 120pF, 240pF, 480pF]
    q: 1000
    max_volts: 1kV  # peak
    stray: 4pF
    lead: 10nH
