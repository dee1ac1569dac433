"""What differs from one making of an RF connection to the next."""

import math
from collections.abc import Sequence

import numpy as np

from labctl.rf.arrays import Complexes, Reals
from labctl.rf.twoport import Z0, abcd_to_s, matrix

_STATED_AT = 30e6


def connector(frequency: Reals, repeatability: float, seed: Sequence[int]) -> Complexes:
    """A series resistance with skin effect, a series inductance and a shunt capacitance, so it is always passive.

    The last two are changes from the usual, of either sign. Each of the three reflects half its normalised
    size, and gives a third of the mean square, `repeatability` squared, at 30 MHz.
    """
    resistance, reactance, susceptance = np.random.default_rng(seed).normal(0, 2 * repeatability / math.sqrt(3), 3)
    ratio = frequency / _STATED_AT
    series = Z0 * (abs(resistance) * np.sqrt(ratio) + 1j * reactance * ratio)
    shunt = 1j * susceptance * ratio / Z0
    return abcd_to_s(matrix(1 + series * shunt, series, shunt, 1))
