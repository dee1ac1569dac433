# Test one unit after another, all simulated here:
#   labctl run configs/production-test.yaml --record serial=SN7 --again
#   labctl runs --verdict failed
record: {serial: ask, operator: ""}
tuner: tuners/atu-100.yaml
bench: benches/simulated.yaml
sweep: {start: 1.8MHz, stop: 30MHz, points: 48}
steps:
  - sweep
  - require:  # with every part out of circuit
      codes: 0
      band: 1.8MHz:14.35MHz
      limits: {s21: {min: -0.5dB}, s11: {max: -12dB}}
  - diagnose: {tolerance: 10%, min_q: 30}
  - report
