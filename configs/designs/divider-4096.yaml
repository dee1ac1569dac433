# Konin's 4096-way divider (1981), in rows of Wilkinson elements with distributed resistors.
# His lengths are read as wavelengths, counted from the outputs; `links` runs from the input.
version: 1
divider:
  outputs: 4096
  frequency: 1GHz
  links: [1.06, 0.593, 0.24, 1.06, 0.593, 20, 1, 0.6, 0.6, 1, 0.6]
  resistor_length: 0.06
  band: 0.9GHz:1.4GHz
  points: 301         # the link of 20 wavelengths makes the response ripple quickly
  only: [1, 2, 4096]  # the outputs in the Touchstone file
