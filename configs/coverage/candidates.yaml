# How many relays does an L tuner need, and in what steps? The ATU-100 and a switched line stand beside them.
#   labctl coverage --study configs/coverage/candidates.yaml --loss
version: 1
frequencies: [1.9MHz, 7.1MHz, 28.5MHz]
vswr: 1.5
load_vswr: 10
tuners:
  - name: 6+6, 30 pF, 0.2 uH
    banks:
      - {name: c, kind: shunt_c, step: 30pF, bits: 6, q: 1000}
      - {name: l, kind: series_l, step: 0.2uH, bits: 6, q: 150}
    modes: &side [{name: side, kind: side}]
  - name: 7+7, 15 pF, 0.1 uH
    banks:
      - {name: c, kind: shunt_c, step: 15pF, bits: 7, q: 1000}
      - {name: l, kind: series_l, step: 0.1uH, bits: 7, q: 150}
    modes: *side
  - name: 8+8, 15 pF, 0.1 uH
    banks:
      - {name: c, kind: shunt_c, step: 15pF, bits: 8, q: 1000}
      - {name: l, kind: series_l, step: 0.1uH, bits: 8, q: 150}
    modes: *side
  - name: 9+8, 8 pF, 0.05 uH
    banks:
      - {name: c, kind: shunt_c, step: 8pF, bits: 9, q: 1000}
      - {name: l, kind: series_l, step: 0.05uH, bits: 8, q: 150}
    modes: *side
  - ../tuners/atu-100.yaml
  - name: 8+7, 15 pF, 0.2 m of line
    banks:
      - {name: c, kind: shunt_c, step: 15pF, bits: 8, q: 1000}
      - {name: line, kind: line, step: 0.2m, bits: 7, velocity_factor: 0.66, q: 80}
