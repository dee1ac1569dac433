# Konin's 4096-way divider (1981), in rows of Wilkinson elements. He gives the links no unit. Read as half
# wavelengths they come nearest to his figures; here they are in wavelengths. Try --links best.
version: 1
divider:
  outputs: 4096
  frequency: 1GHz
  links: [0.3, 0.5, 0.3, 0.3, 0.5, 10, 0.2965, 0.53, 0.12, 0.2965, 0.53]
  band: 0.9GHz:1.4GHz
  only: [1, 2, 4096]  # the outputs in the Touchstone file
