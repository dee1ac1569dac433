# A sweep on a simulated bench whose links and instruments fail, and whose VNA drifts.
version: 1
name: faults
tuner: tuners/atu-100.yaml
bench:
  vna: {driver: keysight-pna, timeout: 0.3s}
  switch: {driver: keysight-34980a, timeout: 0.3s}
  settle: 0ms
  bits: ["r1:r15"]
  paths: {transmit: [], tuner: [r16]}
  recovery: {tries: 6, reference_every: 100}
  simulate:
    faults: {rate: 0.05, drift: 0.01}
sweep: {start: 3MHz, stop: 30MHz, points: 55}
steps:
  - sweep: {plan: random, count: 300}
