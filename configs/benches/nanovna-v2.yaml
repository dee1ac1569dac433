# A simulated NanoVNA V2 and a Modbus relay board, with no relays for RF paths: you are asked to move the cables.
# For a real one, give each instrument a `resource`, such as ASRL3::INSTR for COM3, and remove `simulate`.
version: 1
vna: {driver: nanovna-v2}
switch: {driver: modbus, options: {baud_rate: 115200}}
settle: 0ms  # real relays need about 20ms
bits: ["r1:r20"]
calibration:
  kit:  # what your standards are; any that is left out is ideal
    open: {c0: 50fF}
    load: {resistance: 50.2ohm}
    thru: {delay: 60ps}
simulate:
  tolerance: 0.05
  error_boxes: true  # the raw data is wrong until it is calibrated
