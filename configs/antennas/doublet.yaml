# An insulated doublet over average soil, on window line, a 4:1 balun and coax. The impedance is that at the tuner.
version: 1
name: doublet
frequencies: {start: 3.5MHz, stop: 30MHz, points: 107}
ground: average
radius: 0.8mm
metal: copper
insulation: {thickness: 0.6mm}
wires:
  - {name: left, start: [0, 0, 12], end: [0, -15.5, 9]}
  - {name: right, start: [0, 0, 12], end: [0, 15.5, 9]}
feed: {wire: right, at: 0}
feed_line:
  - {cable: window-450, length: 11m}
  - {balun: 4}
  - {cable: RG-213, length: 5m}
