# A simulated KAT500 (tuners/kat500.yaml), cabled between the VNA's ports: it has no relays for RF paths.
# For a real one, give each instrument a `resource`, such as ASRL3::INSTR for COM3, and remove `simulate`.
version: 1
vna: {driver: keysight-pna}
switch: {driver: elecraft-kat500, options: {baud_rate: 38400}}
settle: 0ms  # a real one needs about 50ms
bits: [c1, c2, c3, c4, c5, c6, c7, c8, l1, l2, l3, l4, l5, l6, l7, l8, side, bypass]
simulate:
  seed: 1
  noise: 0.001
  tolerance: 0.05
