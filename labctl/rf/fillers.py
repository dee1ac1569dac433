"""Reflections that were never measured, which instruments write as 0 or as some -200 dB."""

import numpy as np

from labctl.rf.arrays import Complexes, Flags

_LEAST_REFLECTION = 10 ** (-90 / 20)  # No VNA reads less than this over a whole sweep.
_LOSSLESS = 1e-3


def unmeasured_reflections(s: Complexes) -> Flags:
    """For each port, whether its reflection is a filler. S has the shape (..., frequencies, ports, ports).

    A port that passes on all of its power reflects none, so the zero of an ideal thru is no filler.
    """
    is_zero = np.abs(np.diagonal(s, axis1=-2, axis2=-1)) < _LEAST_REFLECTION
    is_lossless = np.abs(np.sum(np.abs(s) ** 2, axis=-2) - 1) < _LOSSLESS
    return np.asarray(is_zero.all(axis=-2) & ~is_lossless.all(axis=-2))
