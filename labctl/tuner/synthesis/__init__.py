"""Choosing the part values of a tuner, and the number of relays in each bank."""
