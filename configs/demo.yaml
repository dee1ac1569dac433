# Characterise a simulated 20-bit Pi tuner, then tune an antenna on each amateur band.
version: 1
name: demo
tuner: tuners/pi-20.yaml
bench: benches/simulated.yaml
sweep: {start: 1.8MHz, stop: 54MHz, points: 262, if_bandwidth: 10kHz, power: -10dBm}
tuning: {vswr: 1.5}
steps:
  - sweep: {plan: minimal}
  - fit: {model: auto}
  - tune
  - report
