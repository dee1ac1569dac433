"""Thin-wire antennas with switches: the field solver, and the search for the best states."""
