# Figure 7 of Izvolsky (2023): an ideal high-pass T, with a range of the coil for each frequency.
# At 10 MHz that range resonates only with a few of the smallest capacitors, so little is covered. It covers
# everything at 3 MHz, so the label is probably wrong. The last panel is our reading, and is not in the paper.
#   labctl coverage --study configs/coverage/figure-7.yaml --plot figure-7.png
version: 1
vswr: 1.25
load_vswr: 10
tuners:
  - name: T, 20 to 25.6 uH
    frequencies: 3MHz
    banks:
      - &c_in {name: c_in, kind: series_c, step: 9pF, up_to: 279pF}
      - {name: l, kind: shunt_l, fixed: 20uH, step: 0.1uH, up_to: 5.6uH}
      - &c_out {name: c_out, kind: series_c, step: 9pF, up_to: 279pF}
  - name: T, 6.4 to 12.8 uH
    frequencies: 10MHz
    banks: &middle [*c_in, {name: l, kind: shunt_l, fixed: 6.4uH, step: 0.1uH, up_to: 6.4uH}, *c_out]
  - name: T, 0.1 to 1.6 uH
    frequencies: 30MHz
    banks: [*c_in, {name: l, kind: shunt_l, fixed: 0.1uH, step: 0.1uH, up_to: 1.5uH}, *c_out]
  - name: "Our reading: T, 6.4 to 12.8 uH"
    frequencies: 3MHz
    banks: *middle
