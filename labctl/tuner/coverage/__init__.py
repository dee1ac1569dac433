"""Which loads a tuner can match, and at what loss."""
