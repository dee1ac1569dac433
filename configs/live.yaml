# A simulated ATU-100 and radio for `labctl serve`. The tuner is characterised first if its folder has no model.
version: 1
name: live
tuner: tuners/atu-100.yaml
bench: benches/station.yaml
sweep: {start: 1.8MHz, stop: 30MHz, points: 142}
tuning:
  vswr: 1.5
  margin: 0.05dB  # within this of the least loss, the code that moves fewest relays wins
  power: 100W     # for the watts dissipated in the tuner; `max_heat: 10W` would limit them
service:
  watch: 2s       # each check takes the antenna from the radio for a moment: use minutes on a real bench
steps:
  - sweep
  - fit
