# Konin's five-way divider (1981): a cosine-squared split, with figures over 60 % either side of the centre.
version: 1
divider:
  powers: [1, 3, 4, 3, 1]
  frequency: 1GHz
  ratio: 6
  sections: 5
  ripple: 0.05
  output_sections: 3
  band: 0.4GHz:1.6GHz
