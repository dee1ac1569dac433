# Konin's 8-way divider (1981), in rows of Wilkinson elements with distributed resistors.
# His lengths are read as wavelengths, counted from the outputs; `links` runs from the input.
version: 1
divider:
  outputs: 8
  frequency: 1GHz
  links: [1.06, 0.593]
  resistor_length: 0.06
  band: 0.9GHz:1.4GHz
  pairs: [[1, 2]]
