"""What is done on an open bench: calibrate, sweep, tune."""
