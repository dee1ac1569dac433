# A 2 m antenna matched with nothing but 50 ohm cable: a length of line and a stub.
version: 1
match:
  load: 22ohm + 30pF + 20nH
  band: 144MHz:148MHz
  parts: [line, stub]
  shapes: l
  velocity_factor: 0.66
