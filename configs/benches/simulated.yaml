# A simulated bench. For a real one, give each instrument a `resource` and remove `simulate`.
version: 1
vna: {driver: keysight-pna}
switch: {driver: keysight-34980a}
settle: 0ms
bits: ["1001:1020"]  # from bit 0 up; a tuner with fewer bits uses the first ones
paths:               # the channels closed for each RF path
  transmit: []       # radio -> tuner -> antenna
  through: [2001]    # VNA port 1 -> tuner -> antenna
  tuner: [2001, 2002]  # VNA port 1 -> tuner -> VNA port 2
  antenna: [2003]    # VNA port 1 -> antenna
simulate:
  seed: 1
  noise: 0.001
  tolerance: 0.05
