"""S-parameters between measured frequencies."""

import numpy as np
from numpy.typing import NDArray

from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.tuner.description import Tuner

_POINTS = 4
_ALL = slice(None)


def poles_at_zero(tuner: Tuner) -> int:
    """The power of 1 / frequency in the tuner's transfer matrix, as far as a cubic can absorb it."""
    return min(sum(bank.kind in ("series_c", "bypassed_c", "shunt_l") for bank in tuner.banks), _POINTS - 1)


def _around(above: int, count: int) -> slice:
    """A cubic needs four points. A fifth, the farthest, serves to compare two ways of interpolating."""
    first = max(min(above - 2, count - _POINTS - 1), 0)
    return slice(first, first + _POINTS + 1)


def neighbours(grid: Reals, frequency: float) -> slice:
    """The points of the grid that `interpolate` uses."""
    return _around(int(grid.searchsorted(frequency)), len(grid))


def interpolate(
    grid: Reals, s: NDArray[np.complexfloating], frequency: float, poles: int, rows: Integers | slice = _ALL
) -> Complexes:
    """Some rows of `s`, of shape (len(grid), n, 2, 2), at a frequency within the grid."""
    above = min(int(grid.searchsorted(frequency)), len(grid) - 1)
    if grid[above] == frequency or len(grid) == 1:
        return np.array(s[above, rows], dtype=np.complex128, order="C")
    from labctl.tuner.models.interpolation_kernel import kernel_for

    around = _around(above, len(grid))
    nodes, near = grid[around] / frequency, np.ascontiguousarray(s[around, rows], dtype=np.complex128)
    spare = -1 if len(nodes) <= _POINTS else 0 if above - around.start > 2 else _POINTS
    return kernel_for(near.shape[1])(nodes, near.reshape(-1, 4), spare, poles).reshape(-1, 2, 2)


def polynomial_weights(nodes: Reals, at: float, degree: int) -> Reals:
    """The weights on values at `nodes` that give their least-squares polynomial at one place."""
    offsets = (nodes - at) / (np.ptp(nodes) or 1.0)
    return np.asarray(np.linalg.pinv(np.vander(offsets, degree + 1, increasing=True))[0], dtype=np.float64)
