"""Whether the readings of a measured source or load can support a design."""

import numpy as np

from labctl.errors import counted
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.bands import format_band
from labctl.rf.units import format_frequency

_LEAST_READINGS = 3
_NOTABLE_REFLECTION = 0.1


def doubt(name: str, frequency: Reals, impedance: Complexes, band: tuple[float, float]) -> str | None:
    """`frequency` and `impedance` are the readings in the band, and the two nearest on each side."""
    inside = int(((frequency >= band[0] * (1 - 1e-9)) & (frequency <= band[1] * (1 + 1e-9))).sum())
    advice = "The figures rest on interpolation; measure the band with more points"
    if band[0] < band[1] and inside < _LEAST_READINGS:
        return f"{name} has {counted(inside, 'reading')} in the band {format_band(band)}. {advice}"
    if len(frequency) < 3 or (band[0] == band[1] and inside):
        return None
    gamma, share = twoport.reflection(impedance), np.diff(frequency)[:-1] / (frequency[2:] - frequency[:-2])
    # A feed line turns the reflection steadily, which interpolation allows for.
    gamma = gamma * np.exp(-1j * frequency * np.median(np.angle(gamma[1:] * gamma[:-1].conj()) / np.diff(frequency)))
    guess = gamma[:-2] + share * (gamma[2:] - gamma[:-2])
    # The mismatch of a network built for the guess. With the reading back in, the error of a smooth curve is a quarter.
    error = twoport.mismatch(gamma[1:-1], guess)
    if not np.nanmax(error, initial=0) > 4 * _NOTABLE_REFLECTION:
        return None
    where = format_frequency(frequency[1 + np.nanargmax(error)])
    return f"{name} changes too much between its readings near {where}. {advice}"
