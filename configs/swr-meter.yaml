# A simulated station without a VNA: a KAT500, its own SWR bridge, and a radio. No model is needed.
# Try `labctl tune configs/swr-meter.yaml --frequency 7.1MHz`, twice. The simulator keys the radio for you.
version: 1
name: swr-meter
tuner: tuners/kat500.yaml
bench:
  switch: {driver: elecraft-kat500}
  rig: {driver: rigctld, ptt_cache: 0}  # a real one needs its `resource`, and no `ptt_cache`
  meter: {source: switch, settle: 0}  # a real one needs about 0.5s
  settle: 0ms
  bits: [c1, c2, c3, c4, c5, c6, c7, c8, l1, l2, l3, l4, l5, l6, l7, l8, side, bypass]
  simulate: {tolerance: 0.05}
service: {hold_off: 0.1s}  # how long the radio must have been unkeyed before a relay moves
steps:
  - tune: {frequencies: [7.1MHz]}
