# Operate every relay of a simulated tuner 400 times, and plot how well its readings repeat.
tuner: tuners/atu-100.yaml
bench:
  vna: {driver: keysight-pna}
  switch: {driver: keysight-34980a}
  bits: ["r1:r15"]
  settle: 0ms
  simulate: {contact_resistance: {min: 0.02ohm, max: 0.1ohm}}
sweep: {start: 1.8MHz, stop: 7.3MHz, points: 12}
steps:
  - sweep: {plan: list, codes: [0, 32767], repeat: 200}
  - require: {codes: 0, limits: {s21: {min: -0.3dB}}}  # in every cycle
  - report
