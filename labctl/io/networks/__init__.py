"""Measured networks and loads: Touchstone, CITIfile, MDIF and impedance tables."""
