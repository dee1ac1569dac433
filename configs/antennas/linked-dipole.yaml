# A dipole with five candidate places for a link in each leg. Try:
#   labctl antenna optimise linked-dipole.yaml --serve 7.1MHz --serve 30m --serve 14.2MHz
version: 1
name: linked-dipole
frequencies: {start: 6MHz, stop: 30MHz, points: 241}
radius: 1mm
metal: copper
wires:
  - {name: centre, start: [0, -0.5, 0], end: [0, 0.5, 0]}
  - {name: left, start: [0, -0.5, 0], end: [0, -10.3, 0]}
  - {name: right, start: [0, 0.5, 0], end: [0, 10.3, 0]}
feed: {wire: centre}
switches:
  - {name: l1, wire: left, at: 0.20}
  - {name: l2, wire: left, at: 0.29}
  - {name: l3, wire: left, at: 0.35}
  - {name: l4, wire: left, at: 0.46}
  - {name: l5, wire: left, at: 0.68}
  - {name: r1, wire: right, at: 0.20}
  - {name: r2, wire: right, at: 0.29}
  - {name: r3, wire: right, at: 0.35}
  - {name: r4, wire: right, at: 0.46}
  - {name: r5, wire: right, at: 0.68}
