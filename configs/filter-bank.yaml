# A simulated bank of four band-pass filters, of which exactly one may be in circuit.
tuner:
  name: filter bank
  banks: [{name: filter, kind: opaque, bits: 4, select: one}]
bench:
  vna: {driver: keysight-pna}
  switch: {driver: numato}
  bits: ["r1:r4"]
  settle: 0ms
  simulate: {tolerance: 2%, banks: {filter: {filters: [80m, 40m, 20m, 10m]}}}
sweep: {start: 2MHz, stop: 60MHz, points: 301, spacing: log}
steps:
  - sweep: {plan: all}  # the codes 1, 2, 4 and 8
  - require: {codes: 2, band: 40m, limits: {s21: {min: -1dB}, vswr: {max: 1.3}}}
  - require: {codes: 2, band: 20m, limits: {s21: {max: -40dB}}}
  - fit
  - export
