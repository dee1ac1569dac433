"""What a cube says about a tuner's relays and parts, and about the measurement itself."""
