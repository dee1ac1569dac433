# A simulated ATU-100 for live tuning. It is characterised first if its folder has no model.
version: 1
name: live
tuner: tuners/atu-100.yaml
bench: benches/simulated.yaml
sweep: {start: 1.8MHz, stop: 30MHz, points: 142}
tuning: {vswr: 1.5}
steps:
  - sweep
  - fit
