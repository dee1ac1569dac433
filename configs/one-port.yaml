# An ATU-100 characterised with a simulated one-port antenna analyser: first into a load, then into a short.
version: 1
name: one-port
tuner: tuners/atu-100.yaml
bench:
  vna: {driver: rigexpert}
  switch: {driver: numato}
  bits: ["r1:r15"]
  settle: 0ms  # real relays need about 20ms
  simulate: {tolerance: 0.1, parasitics: true, error_boxes: true}
sweep: {start: 3MHz, stop: 30MHz, points: 55}
steps:
  - calibrate
  - sweep: {terminations: [load, short]}
  - fit
  - tune
  - report
