# A three-way Wilkinson divider for 23 cm, from a 50 ohm input to 75 ohm outputs, etched on 0.8 mm PTFE laminate.
version: 1
divider:
  outputs: 3
  topology: star
  frequency: 1296MHz
  impedance: [50, 75, 75, 75]  # input first
  medium: microstrip
  permittivity: 2.2
  height: 0.8mm
  thickness: 35um
