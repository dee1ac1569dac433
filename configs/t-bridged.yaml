# A simulated T tuner that is no cascade. The fit finds that out, measures the codes that a coupled model needs
# into a second cube, and fits again. If you know beforehand, `sweep: {model: coupled}` takes fewer readings.
version: 1
name: t-bridged
tuner: tuners/t-20-bridged.yaml
bench: benches/simulated.yaml
sweep: {start: 3MHz, stop: 30MHz, points: 136}
tuning: {vswr: 1.5}
steps:
  - sweep
  - fit: {measure_more: true}
  - tune: {frequencies: [3.65MHz, 7.1MHz, 14.175MHz, 21.225MHz, 28.5MHz]}
  - report
