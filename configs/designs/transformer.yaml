# The fewest quarter-wave cables that take 50 ohm to 200 ohm from 20 m to 10 m.
version: 1
transformer:
  source: 50
  load: 200
  band: 14MHz:29.7MHz
  vswr: 1.2
  velocity_factor: 0.66
