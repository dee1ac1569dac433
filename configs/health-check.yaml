# Check a simulated ATU-100's relays and parts. The run fails, with exit status 1, beyond any limit.
version: 1
name: health-check
tuner: tuners/atu-100.yaml
bench: benches/simulated.yaml
sweep: {start: 1.8MHz, stop: 30MHz, points: 101}
steps:
  - sweep: {plan: minimal}
  - diagnose:
      tolerance: 0.1    # each part within 10 % of nominal
      min_q: 50
      max_drift: 0.005  # rms in S, from the start of the sweep to its end
      max_noise: 0.003
  - report
