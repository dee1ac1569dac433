# labctl design match configs/designs/match-40m.yaml -o match.html
# For a measured antenna, give its file as `load`.
version: 1
match:
  load: 18 - j60
  band: 40m
  coil_q: 150
  capacitor_q: 1000
  max_c: 2nF
  series: E24
  tolerance: 5%
