# An inverted L over perfect ground. Relays add lengths of wire to its top, and short a coil at its foot.
version: 1
name: switched-inverted-l
frequencies: {start: 3MHz, stop: 30MHz, points: 271}
ground: perfect
radius: 1mm
metal: copper
wires:
  - {name: mast, start: [0, 0, 0], end: [0, 0, 8]}
  - {name: top, start: [0, 0, 8], end: [12, 0, 8]}
feed: {wire: mast, at: 0}
loads:
  - {wire: mast, at: 0, resistance: 5ohm}  # stands for the loss in the radials
relay:
  closed: {resistance: 0.1ohm}
  open: {capacitance: 1pF}
switches:  # from bit 0 up; a set bit closes its switch
  - {name: coil, wire: mast, at: 10%, open: {inductance: 6uH, q: 100}}
  - {name: upper, wire: mast, at: 60%}
  - {name: near, wire: top, at: 15%}
  - {name: far, wire: top, at: 55%}
