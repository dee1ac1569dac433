"""Measured networks and loads: Touchstone files and impedance tables."""
