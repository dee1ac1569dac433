# The simulated run behind cube.h5 and model.h5. The tuner is small, so that the files are too.
version: 1
tuner:
  name: example-l-11
  relay: {resistance: 50mohm}
  banks:
    - {name: c, kind: shunt_c, values: [50pF, 100pF, 200pF, 400pF, 800pF], q: 1000}
    - {name: l, kind: series_l, values: [0.12uH, 0.25uH, 0.5uH, 1uH, 2uH], q: 150}
  modes: [{name: side, kind: side}]
bench:
  vna: {driver: keysight-pna}
  switch: {driver: keysight-34980a}
  settle: 0ms
  bits: ["r1:r11"]
  paths: {transmit: [], tuner: [r12]}
  simulate: {seed: 1, noise: 0.001, tolerance: 0.05}
sweep: {start: 6MHz, stop: 15MHz, points: 19}
steps: [sweep, fit]
