# Measure a simulated antenna into a Touchstone file. No tuner and no switch unit are needed.
bench:
  vna: {driver: nanovna-h}
  simulate: {}  # for a real one, remove this line and give the VNA a `resource`
sweep: {start: 3MHz, stop: 30MHz, points: 271}
steps:
  - measure: {output: antenna.s1p}
