# Konin's five-way divider (1981): a cosine-squared split, with figures over 60 % either side of the centre.
# His prototype has the default ripple, 0.05. The figures cover more than its band, so they exceed that.
version: 1
divider:
  powers: [1, 3, 4, 3, 1]
  frequency: 1GHz
  ratio: 6
  sections: 5
  output_sections: 3
  band: 0.4GHz:1.6GHz
  pairs: [[1, 2], [4, 5], [2, 3], [1, 3], [3, 4]]
