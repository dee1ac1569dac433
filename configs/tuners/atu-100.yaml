# The ATU-100 (7x7), a low-pass L tuner, with the part values that its firmware assumes.
# The losses and strays are estimates, for the simulator.
version: 1
name: atu-100
relay: {resistance: 50mohm, capacitance: 0.5pF}
banks:  # in order from transmitter to antenna, while the side bit is clear
  - name: c
    kind: shunt_c
    values: [10pF, 22pF, 47pF, 100pF, 220pF, 470pF, 1000pF]
    q: 1000
    stray: 4pF
    lead: 10nH
  - name: l
    kind: series_l
    values: [0.05uH, 0.11uH, 0.22uH, 0.45uH, 1.0uH, 2.2uH, 4.5uH]
    q: 150
    stray: 3pF
    lead: 20nH
modes:
  - {name: side, kind: side}  # clear: the capacitors are at the transmitter; set: at the antenna
