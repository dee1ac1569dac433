"""Which loads explain some SWR readings. Each reading through a known code confines the load to a circle."""

from functools import cache
from typing import NamedTuple

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals
from labctl.tuner.live.antenna_memory import Spot

_USUAL_LOADS, _USUAL_VSWR = 16_000, 25.0
# Opens and shorts, which a lossy resonance can make look like a match.
_RIM_VSWRS, _RIM_ANGLES, _RIM_SHARE = (32, 45, 70, 130, 1000), 900, 0.05
# A meter's errors in |reflection|: its directivity, steps and noise; and its gain.
METER_ERROR, _GAIN_ERROR = 0.022, 0.03
_FREEDOM = 5  # Of Student's t, so that one wrong reading does not rule the true load out.

_RING = 0.45  # The widest that a match leaves.
_CHANGED, _LEAST_SPREAD = 0.1, 0.06  # The chance that a remembered antenna is another by now, and its daily change.


class Sizes(NamedTuple):
    """|reflection| at the tuner's input, and the standard deviation of what a meter would show for it."""

    mean: Reals
    sigma: Reals


@cache
def _candidates() -> tuple[Complexes, Reals]:
    """Evenly spaced as a tuner sees them, on a spiral. The weights make each doubling of VSWR about as likely."""
    turns = np.arange(_USUAL_LOADS) + 0.5
    distance = np.arccosh(1 + (np.cosh(np.log(_USUAL_VSWR)) - 1) * turns / _USUAL_LOADS)
    usual = np.tanh(distance / 2) * np.exp(1j * np.pi * (3 - 5**0.5) * turns)
    weights = np.minimum(1 / np.sinh(distance), 1)
    angles = np.exp(2j * np.pi * np.arange(_RIM_ANGLES) / _RIM_ANGLES)
    rim = np.outer([twoport.reflection_limit(vswr) for vswr in _RIM_VSWRS], angles).ravel()
    shares = [(1 - _RIM_SHARE) * weights / weights.sum(), np.full(len(rim), _RIM_SHARE / len(rim))]
    return np.concatenate([usual, rim]), np.concatenate(shares)


def as_shown(size: Reals, model_error: Reals | float) -> Sizes:
    return Sizes(size, np.sqrt(METER_ERROR**2 + (_GAIN_ERROR * size) ** 2 + model_error**2))


class LoadBelief:
    """Weights on a fixed set of reflections, `loads`."""

    def __init__(self, remembered: Spot | None = None) -> None:
        self.loads, self.weights = _candidates()
        if remembered:
            distance = np.arctanh(twoport.mismatch(self.loads, remembered.reflection)) / max(
                remembered.spread, _LEAST_SPREAD
            )
            near = np.exp(np.min(distance**2) - distance**2)
            self.weights = _CHANGED * self.weights + (1 - _CHANGED) * near / near.sum()

    def update(self, expected: Sizes, size: float, *, is_saturated: bool) -> None:
        """`expected` is for each of `loads`. A saturated meter says only that the reflection is at least `size`."""
        z = (expected.mean - size) / expected.sigma
        if is_saturated:
            likelihood = ((1 + z / np.sqrt(2 + z * z)) / 2) ** 1.5
        else:
            likelihood = (1 + z * z / _FREEDOM) ** (-(_FREEDOM + 1) // 2) / expected.sigma
        weights = self.weights * likelihood
        self.weights = weights / weights.sum()

    def drawn(self, count: int) -> Complexes:
        """Loads in proportion to their weights. The same readings give the same draw."""
        places = np.searchsorted(np.cumsum(self.weights), (np.arange(count) + 0.5) / count)
        return self.loads[np.minimum(places, len(self.loads) - 1)]

    def estimate(self) -> tuple[complex, float]:
        """The likeliest reflection, and the distance from it within which the true one lies, 9 times in 10."""
        loads, peak = self.drawn(256), self.loads[self.weights.argmax()]
        near = twoport.mismatch(loads, peak) < 0.2
        centre = complex(loads[near].mean() if near.any() else peak)
        return centre, float(np.quantile(np.abs(loads - centre), 0.9))

    def centre(self) -> complex:
        """Of the likely loads, as a tuner sees them. After one reading they lie on a ring, and this is its middle."""
        loads = self.drawn(256)
        centre = loads[np.median(twoport.mismatch(loads[:, None], loads), axis=1).argmin()]
        for _ in range(3):
            seen = (loads - centre) / (1 - loads * np.conj(centre))
            shift = seen[np.abs(seen) < max(_RING, 1.01 * np.abs(seen).min())].mean()
            centre = (centre + shift) / (1 + shift * np.conj(centre))
        return complex(centre)
