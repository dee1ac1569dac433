"""S-parameters between measured frequencies.

A lumped network's transfer matrix, S / S21, is close to a low polynomial in frequency even where S swings
through a resonance. So it is interpolated instead of S, except for settings where S itself proves smoother:
those that pass only noise, and those near a transmission zero.
"""

import math

import numpy as np
from numpy.typing import NDArray

from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.tuner.spec import Tuner

_POINTS = 4
_ALL = slice(None)


def poles_at_zero(tuner: Tuner) -> int:
    """The power of 1 / frequency in the tuner's transfer matrix, as far as a cubic can absorb it."""
    return min(sum(bank.kind in ("series_c", "bypassed_c", "shunt_l") for bank in tuner.banks), _POINTS - 1)


def _weights(nodes: list[float], at: float, skipped: int | None) -> list[float]:
    used = [node for index, node in enumerate(nodes) if index != skipped]
    return [
        0.0
        if index == skipped
        else math.prod((at - other) / (node - other) for other in used if other != node)
        for index, node in enumerate(nodes)
    ]


def interpolate(
    grid: Reals, s: NDArray[np.complexfloating], frequency: float, poles: int, rows: Integers | slice = _ALL
) -> Complexes:
    """Some rows of `s`, of shape (len(grid), n, 2, 2), at a frequency within the grid."""
    above = min(int(np.searchsorted(grid, frequency)), len(grid) - 1)
    if grid[above] == frequency or len(grid) == 1:
        return s[above, rows].astype(np.complex128)

    first = max(min(above - 2, len(grid) - _POINTS - 1), 0)
    nodes: list[float] = grid[first : first + _POINTS + 1].tolist()
    near = s[first : first + _POINTS + 1, rows].reshape(len(nodes), -1, 4).astype(np.complex128, copy=False)
    can_compare = len(nodes) > _POINTS
    spare = (0 if above - first > 2 else _POINTS) if can_compare else None
    middle = len(nodes) // 2
    # The second row predicts the middle point from the others, to show which way is the smoother.
    weights = np.array([_weights(nodes, frequency, spare), _weights(nodes, nodes[middle], middle)])

    plain = np.tensordot(weights, near, axes=1)
    with np.errstate(all="ignore"):
        scale = (np.array(nodes)[:, None, None] / frequency) ** poles / near[:, :, 2:3]
        rational = np.tensordot(weights, near * scale, axes=1) / np.tensordot(weights, scale, axes=1)
        if can_compare:
            plain_miss = np.abs(plain[1] - near[middle]).sum(axis=1)
            rational_miss = np.abs(rational[1] - near[middle]).sum(axis=1)
            agrees = np.abs(rational[0] - plain[0]).sum(axis=1) <= 10 * plain_miss
            trusted = (rational_miss <= plain_miss) & agrees
        else:
            trusted = np.abs(near[:, :, 2]).min(axis=0) > 0.01
    return np.where(trusted[:, None], rational[0], plain[0]).reshape(-1, 2, 2)
