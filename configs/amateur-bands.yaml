# Characterise a simulated tuner on the amateur bands alone, and tune on each.
tuner: tuners/atu-100.yaml
bench: benches/simulated.yaml
sweep:
  segments: [80m, 40m, 20m, 15m, {band: 10m, points: 9}]
  points: 5     # in each of the other segments
  averages: 2
steps:
  - sweep
  - fit
  - tune
  - report
