"""Drivers for radios."""
