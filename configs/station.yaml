# A simulated station without a VNA, for `labctl serve`: a KAT500, a radio, and an Arduino that drives a selector for
# two antennas and the relay in an amplifier's key line. Press Tune on the dashboard, and the simulator keys the radio.
version: 1
name: station
tuner: tuners/kat500.yaml
bench:
  switch:
    kat: {driver: elecraft-kat500}
    box: {driver: firmata}
  rig: {driver: rigctld}
  meter: {source: switch}
  settle: 20ms
  bits: ["kat/r1:kat/r18"]
  antennas:
    vertical: {select: [box/2], bands: [20m, 15m, 10m]}
    doublet: {select: [box/3]}  # all other bands; `sweep: doublet.s1p` would start its memory
  grounded: []                  # with no relay on, the selector grounds both
  interlock: box/4
  simulate:
    tolerance: 0.05
    antennas: {vertical: {kind: doublet, length: 11m, feed_length: 0m, balun: 1, coax_length: 20m}}
steps:
  - tune: {frequencies: [7.1MHz]}
