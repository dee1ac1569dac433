# Figure 6 of Izvolsky (2023): an ideal Pi, without and with a shortening capacitor that a relay puts in
# series with the antenna. The ranges are those of the captions, which need 5 + 7 + 4 + 1 relays; the text
# says 6 + 6 + 4 + 1.
#   labctl coverage --study configs/coverage/figure-6.yaml --plot figure-6.png
version: 1
frequencies: [30MHz, 20MHz]
vswr: [1.25, 1.11, 1.05]
load_vswr: 10
tuners:
  - name: Pi
    banks:
      - &c_in {name: c_in, kind: shunt_c, step: 15pF, up_to: 375pF}
      - &l {name: l, kind: series_l, step: 0.05uH, up_to: 3.3uH}
      - &c_out {name: c_out, kind: shunt_c, step: 20pF, up_to: 200pF}
  - name: Pi with 36 pF
    banks: [*c_in, *l, *c_out, {name: shortening, kind: bypassed_c, values: [36pF]}]
