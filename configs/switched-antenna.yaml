# Measure a tuner and every state of a switched antenna, then choose both together on each amateur band.
version: 1
name: switched-antenna
tuner: tuners/pi-20.yaml
bench:
  vna: {driver: keysight-pna}
  switch: {driver: keysight-34980a}
  settle: 0ms
  bits: ["1001:1020"]
  antenna_bits: ["3001:3004"]  # the antenna file's switches, in its order
  paths: {transmit: [], through: [2001], tuner: [2001, 2002], antenna: [2003]}
  simulate: {tolerance: 0.05, antenna: antennas/switched-inverted-l.yaml}
sweep: {start: 3MHz, stop: 30MHz, points: 271}
tuning: {vswr: 1.5}
steps:
  - sweep: {plan: minimal}
  - fit
  - sweep_antenna
  - tune_antenna: {antenna: antennas/switched-inverted-l.yaml}  # the file gives each state's efficiency
  - report
