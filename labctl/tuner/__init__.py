"""What a tuner is, what to measure, how to model it and which code to choose. No I/O."""
