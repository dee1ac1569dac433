# Measure a tuner and every state of a switched antenna, then choose both together on each amateur band.
version: 1
name: switched-antenna
tuner: tuners/pi-20.yaml
bench:
  vna: {driver: keysight-pna}
  switch: {driver: keysight-34980a}
  settle: 0ms
  bits: ["r1:r20"]
  antenna_bits: ["r24:r27"]  # the antenna file's switches, in its order
  paths: {transmit: [], through: [r21], tuner: [r21, r22], antenna: [r23]}
  simulate: {tolerance: 0.05, antenna: antennas/switched-inverted-l.yaml}
sweep: {start: 3MHz, stop: 30MHz, points: 271}
tuning: {vswr: 1.5}
steps:
  - sweep: {plan: minimal}
  - fit
  - sweep_antenna
  - tune_antenna: {antenna: antennas/switched-inverted-l.yaml}  # the file gives each state's efficiency
  - report
