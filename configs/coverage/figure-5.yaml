# Figure 5 of Izvolsky (2023): ideal L sections, either way round, and the two together.
#   labctl coverage --study configs/coverage/figure-5.yaml --plot figure-5.png
version: 1
frequencies: [3MHz, 10MHz, 30MHz]
vswr: 1.25
load_vswr: 10
tuners:
  - name: C at transmitter
    banks:
      - &c {name: c, kind: shunt_c, step: 15pF, bits: 8}
      - &l {name: l, kind: series_l, step: 0.1uH, bits: 8}
  - name: C at antenna
    banks: [*l, *c]
  - name: C on either side
    banks: [*c, *l]
    modes: [{name: side, kind: side}]
