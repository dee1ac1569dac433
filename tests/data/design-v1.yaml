version: 1
divider:
  frequency: 14.2MHz
  branches:
    - {outputs: 1-2, resistor: 100}
    - {outputs: 1, lines: [75]}
    - {outputs: 2, lines: [75, {impedance: 50, length: 0.1}]}
  combine: {drive: [100W, 0W], cuts: [2@0.3]}
