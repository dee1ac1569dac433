# Calibrate a simulated NanoVNA V2, characterise an ATU-100 in two passes, and tune.
# The simulator moves the cables itself; run with --interactive to be asked, as on a real bench.
version: 1
name: nanovna
tuner: tuners/atu-100.yaml
bench: benches/nanovna-v2.yaml
sweep: {start: 3MHz, stop: 30MHz, points: 136}
steps:
  - calibrate
  - sweep
  - fit
  - tune
  - report
