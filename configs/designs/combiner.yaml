# Four 250 W amplifiers combined on 20 m, of which the third has failed as a short circuit.
version: 1
divider:
  outputs: 4
  frequency: 14.2MHz
  links: [0.25]
  band: 20m
  velocity_factor: 0.66
  combine:
    drive: 250W
    failed: [3]
    failure: short
    cuts: [1-2, 3-4@0.25, 3@0.1]
