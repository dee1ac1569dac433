# A simulated bench that needs nobody: it switches its own standards, and turns the tuner round with relays.
# Its relays are spread over two boards.
version: 1
vna: {driver: nanovna-h}
switch:
  tuner: {driver: modbus, options: {baud_rate: 115200}}
  routing: {driver: numato}
settle: 0ms
bits: ["tuner/r1:tuner/r20"]
paths:
  transmit: []
  through: [routing/r1]
  tuner: [routing/r1, routing/r2]
  reversed: [routing/r1, routing/r2, routing/r3]
  antenna: [routing/r4]
  cal-short: [routing/r5]
  cal-open: [routing/r6]
  cal-load: [routing/r7]
  cal-thru: [routing/r8]
simulate:
  tolerance: 0.05
  error_boxes: true
