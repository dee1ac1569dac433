# A simulated bench. For a real one, give each instrument a `resource` and remove `simulate`.
# r1, r2 ... are the switch unit's relays in order, so the two `driver` lines can name any that is large enough.
version: 1
vna: {driver: keysight-pna}
switch: {driver: keysight-34980a}
settle: 0ms
bits: ["r1:r20"]  # from bit 0 up; a tuner with fewer bits uses the first ones
paths:            # the channels closed for each RF path
  transmit: []       # radio -> tuner -> antenna
  through: [r21]     # VNA port 1 -> tuner -> antenna
  tuner: [r21, r22]  # VNA port 1 -> tuner -> VNA port 2
  antenna: [r23]     # VNA port 1 -> antenna
simulate:
  seed: 1
  noise: 0.001
  tolerance: 0.05
