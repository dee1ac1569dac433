# Version 1 of the experiment, tuner and bench files. The stored models and tunes beside it came from running it.
version: 1
tuner:
  version: 1
  name: tiny
  banks:
    - {name: c, kind: shunt_c, values: [100pF, 220pF], q: 500}
    - {name: l, kind: series_l, values: [0.5uH, 1uH], q: 100}
  modes: [{name: side, kind: side}]
bench:
  version: 1
  vna: {driver: keysight-pna}
  switch: {driver: keysight-34980a}
  settle: 0ms
  bits: ["1001:1004", {channel: 1005, invert: true}]
  paths: {transmit: [], through: [2001], tuner: [2001, 2002], antenna: [2003]}
  simulate: {noise: 0, antenna: 25-10j}
sweep: {start: 6MHz, stop: 8MHz, points: 5, if_bandwidth: 1kHz, power: -10dBm}
tuning: {vswr: 1.5, generator: 50, criterion: loss, read: auto, max_writes: 3}
steps:
  - sweep: {plan: all}
  - fit: {model: cascade, output: model-v1-cascade.h5}
  - fit: {model: table, output: model-v1-table.h5}
  - tune: {frequencies: [7.1MHz], model: model-v1-cascade.h5}
