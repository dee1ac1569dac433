"""Two-port algebra, units and a circuit solver: arrays in, arrays out."""
