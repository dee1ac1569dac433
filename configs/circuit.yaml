# A circuit model of a 20-bit Pi tuner from 40 readings on a simulated NanoVNA, which is never turned round.
# At 400 W, each tune keeps every part and relay within the ratings of the tuner file.
version: 1
name: circuit
tuner: tuners/pi-20-rated.yaml
bench: benches/nanovna-v2.yaml
sweep: {start: 3MHz, stop: 30MHz, points: 136}
tuning: {vswr: 1.5, power: 400W}
steps:
  - calibrate
  - sweep: {model: circuit}
  - fit: {measure_more: true}  # goes on to a cascade if the circuit is unsound
  - tune
  - report
