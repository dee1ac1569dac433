# Calibrate a simulated step attenuator. Then: labctl nearest runs/attenuator/model.h5 -f 10MHz --loss 10dB
tuner:
  name: step attenuator
  banks: [{name: pads, kind: opaque, bits: 6}]
bench:
  vna: {driver: keysight-pna}
  switch: {driver: numato}
  bits: ["r1:r6"]
  settle: 0ms
  park: 63  # the most attenuation
  simulate: {noise: 0.0001, tolerance: 2%, banks: {pads: {pads: [0.5dB, 1dB, 2dB, 4dB, 8dB, 16dB]}}}
sweep: {start: 1MHz, stop: 500MHz, points: 101, spacing: log}
steps:
  - sweep: {plan: all}
  - fit: {model: table}
  - export: {format: csv}
