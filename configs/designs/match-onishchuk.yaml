# Band II of the example by Onishchuk, Pegasin and Pegasin. It is normalised: the source is 1 ohm, the load is
# 1 / (1 + j4w), and the band runs from w = 0.8 to 1.2 rad/s.
version: 1
match:
  source: 1
  load: 1ohm || 4F
  band: [0.127324, 0.190986]
  criterion: flat
  min_gain: 0.8657
