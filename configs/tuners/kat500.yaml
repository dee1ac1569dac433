# The Elecraft KAT500, a low-pass L tuner, with the part values of its serial command reference.
# The losses and strays are estimates, for the simulator. Its bench is benches/kat500.yaml.
version: 1
name: kat500
relay: {resistance: 20mohm, capacitance: 0.5pF}
banks:  # in order from transmitter to antenna, while the side bit is clear
  - name: c
    kind: shunt_c
    values: [8pF, 22pF, 39pF, 82pF, 180pF, 330pF, 680pF, 1360pF]
    q: 1000
    stray: 4pF
    lead: 10nH
  - name: l
    kind: series_l
    values: [0.05uH, 0.11uH, 0.23uH, 0.48uH, 1.0uH, 2.1uH, 4.4uH, 9.0uH]
    q: 200
    stray: 3pF
    lead: 20nH
modes:
  - {name: side, kind: side}  # clear: the capacitors are at the transmitter; set: at the antenna
  - {name: bypass, kind: bypass}
