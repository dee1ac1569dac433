# Measure the nine ports of a simulated 8-way divider with a two-port VNA and a relay matrix.
bench:
  vna: {driver: keysight-pna}
  switch: {driver: keysight-34980a}
  settle: 0ms
  matrix:  # the channel that takes each VNA port to port 1, 2 ... 9 of the divider
    port1: ["r1:r9"]
    port2: ["r10:r18"]
    terminations: 52ohm  # what the matrix puts on an idle port
  calibration: {planes: matrix}
  simulate:
    error_boxes: true
    matrix: {device: designs/divider-8.yaml, terminations: 52ohm, cables: 4ns}
sweep: {start: 0.9GHz, stop: 1.4GHz, points: 26, averages: 4}
steps:
  - calibrate
  - measure: {output: divider.s9p}
  - compare: {design: designs/divider-8.yaml, measurement: divider.s9p, limits: {s: 0.003}}
