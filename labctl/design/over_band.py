"""Figures of a response over a band."""

import numpy as np

from labctl.rf.arrays import Complexes, Reals


def band_weights(frequency: Reals) -> Reals:
    """Those of a mean over the band, however its points are spaced."""
    if len(frequency) == 1:
        return np.ones(1)
    steps = np.diff(frequency)
    return np.asarray((np.r_[steps, 0] + np.r_[0, steps]) / (2 * steps.sum()))


def phase_fit(frequency: Reals, transmission: Complexes) -> tuple[Reals, Reals]:
    """The slope of the least-squares line through the phase, in radians per Hz, and the departure from it.

    Frequency is the last axis.
    """
    phase = np.zeros(transmission.shape)
    phase[..., 1:] = np.cumsum(np.angle(transmission[..., 1:] * transmission[..., :-1].conj()), axis=-1)
    phase -= phase.mean(axis=-1, keepdims=True)
    offset = frequency - frequency.mean()
    slope = np.asarray(phase @ offset / (offset @ offset or 1.0))
    return slope, np.asarray(phase - slope[..., None] * offset)


def phase_departure(frequency: Reals, transmission: Complexes) -> Reals:
    """In radians, from the least-squares line through the phase. Frequency is the last axis."""
    return phase_fit(frequency, transmission)[1]
