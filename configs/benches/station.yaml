# A simulated station: the bench and a radio. For a real one, give each a `resource` and remove `simulate`.
version: 1
vna: {driver: keysight-pna}
switch: {driver: keysight-34980a}
rig: {driver: rigctld}  # a real radio: add resource: "TCPIP::127.0.0.1::4532::SOCKET"
settle: 0ms
bits: ["r1:r20"]
paths: {transmit: [], through: [r21], tuner: [r21, r22], antenna: [r23]}
# interlock: r24  # a relay in an amplifier's key line, closed only while it is safe to transmit
simulate: {seed: 1, noise: 0.001, tolerance: 0.05}
