# A simulated 20-bit T tuner, with the antenna read through the tuner and some readings exported.
version: 1
name: t-network
tuner: tuners/t-20.yaml
bench: benches/simulated.yaml
sweep: {start: 3MHz, stop: 30MHz, points: 271}
tuning: {vswr: 1.5, read: through}
steps:
  - sweep
  - fit
  - tune: {frequencies: [3.65MHz, 7.1MHz, 14.175MHz, 21.225MHz, 28.5MHz]}
  - report
  - export: {format: csv, codes: [1048575]}
