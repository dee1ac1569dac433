# A tuner over temperature and supply voltage, with the current of its relay coils logged. All simulated.
tuner: tuners/atu-100.yaml
bench:
  vna: {driver: keysight-pna}
  switch: {driver: keysight-34980a}
  bits: ["r1:r15"]
  settle: 0ms
  instruments:  # a real one also has a `resource`, and an oven a `soak` of some minutes
    oven: {parameters: {temperature: {set: "TEMP {}", get: "TEMP?", unit: degC, min: -40, max: 85, within: 0.5, safe: 25}}}
    psu:
      parameters: {volts: {set: "VOLT {}", get: "VOLT?", unit: V, min: 0, max: 15, safe: 0}}
      setup: OUTP ON
      shutdown: OUTP OFF
    dmm: {parameters: {amps: {get: "READ?", unit: A}}}
  simulate: {tolerance: 5%, temperature: oven.temperature, parameters: {dmm.amps: {follows: psu.volts, gain: 0.02}}}
sweep: {start: 3MHz, stop: 30MHz, points: 28}
steps:
  - sweep:
      over: {oven.temperature: [-10, 25, 60], psu.volts: [11V, 13.8V]}  # the first is outermost
      log: [dmm.amps]
      model: quick
  - fit: {where: {oven.temperature: 25, psu.volts: 13.8V}, measure_more: true}
  - export: {format: csv}
  - report
