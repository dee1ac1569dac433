version: 1
name: tee
frequencies: {start: 3MHz, stop: 4MHz, points: 3}
ground: perfect
radius: 1mm
metal: copper
wires:
  - {name: mast, start: [0, 0, 0], end: [0, 0, 10m], radius: 2mm, metal: perfect}
  - {name: top, start: [-800cm, 0, 10], end: [8, 0, 10], segments: 20}
feed: {wire: mast, at: 0}
loads:
  - {wire: mast, at: 50%, inductance: 2uH, capacitance: 100pF, q: 100, parallel: true}
relay: {closed: {resistance: 0.1}, open: {capacitance: 1pF}}
switches:
  - {name: a, wire: top, at: 0.2}
  - {name: b, wire: top, at: 0.8, closed: {reactance: -20ohm}, open: null}
