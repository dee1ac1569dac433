"""Takes noise out of fitted S-parameters, using what is known of any tuner: it is smooth, and passive.

Both matter most for settings that pass little, such as a small series capacitor. There noise can read as
negative resistance, and a search for the least loss is drawn to just those settings.
"""

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals

_DEGREES = (2, 3, 4, 6, 9, 13, 19)
_POINTS_PER_COEFFICIENT = 3
_REWEIGHTINGS = 2
# Akaike's criterion has 1 here, and would more often follow the noise.
_PENALTY = 1.5
# A curve whose residual is this many times the noise's variance has missed something real.
_LARGEST_RESIDUAL = 1.5
_VALUES_AT_ONCE = 1 << 15
_NOISE_PEAK = 4.0


def _rational(s: Complexes, basis: Reals, weight: Complexes) -> tuple[Complexes, Complexes]:
    """Fit each slot's four entries, (slots, F, 4), as polynomials over one common polynomial.

    Sanathanan-Koerner iteration: `weight` is 1 / denominator so far. Returns the curves and the new weight.
    """
    for _ in range(_REWEIGHTINGS):
        q = np.linalg.qr(weight[:, :, None] * basis)[0]
        adjoint = q.conj().swapaxes(1, 2)
        # The denominator is the polynomial that, times S, leaves least outside the polynomials.
        outside = (adjoint * np.sum(np.abs(s) ** 2, axis=2)[:, None, :]) @ q
        for entry in range(4):
            inside = (adjoint * s[:, None, :, entry]) @ q
            outside -= inside.conj().swapaxes(1, 2) @ inside
        change = (q @ np.linalg.eigh(outside)[1][:, :, :1])[:, :, 0]
        weight = weight / np.where(np.abs(change) < 1e-12, 1e-12, change)
        weight /= np.abs(weight).max(axis=1, keepdims=True)
    q = np.linalg.qr(weight[:, :, None] * basis)[0]
    return q @ (q.conj().swapaxes(1, 2) @ s), weight


def _smooth_slots(s: Complexes, position: Reals, variance: Reals, entries: int) -> Complexes:
    """Each slot gets the degree that explains it best, or stays as it is if none gets down to the noise."""
    values = entries * len(position)
    result, weight = s.copy(), np.ones(s.shape[:2], dtype=np.complex128)
    best, fits = np.full(len(s), np.inf), np.zeros(len(s), dtype=bool)
    active = np.arange(len(s))
    for degree in _DEGREES:
        if not len(active) or _POINTS_PER_COEFFICIENT * (degree + 1) > len(position):
            break
        basis = np.polynomial.chebyshev.chebvander(position, degree).astype(np.float64)
        curves, weight[active] = _rational(s[active], basis, weight[active])
        unknowns = (entries + 1) * (degree + 1)
        residual = np.sum(np.abs(curves - s[active]) ** 2, axis=(1, 2)) + 1e-300
        score = np.log(residual) + 2 * _PENALTY * unknowns / (values - unknowns)
        is_better = (score < best[active]) & (residual / (values - unknowns) < _LARGEST_RESIDUAL * variance[active])
        better = active[is_better]
        result[better], best[better], fits[better] = curves[is_better], score[is_better], True
        active = active[is_better | ~fits[active]]
    return result


def smoothed(frequency: Reals, s: Complexes, variance: Reals, is_reciprocal: bool) -> Complexes:
    """`s`, of shape (F, slots, 2, 2), along rational curves. `variance` is that of each slot's noise."""
    if len(frequency) < _POINTS_PER_COEFFICIENT * (_DEGREES[0] + 1):
        return s
    position = 2 * (frequency - frequency[0]) / (frequency[-1] - frequency[0]) - 1
    by_slot = s.reshape(len(frequency), -1, 4).swapaxes(0, 1)
    result = np.empty_like(s)
    width = max(_VALUES_AT_ONCE // len(frequency), 1)
    for first in range(0, len(by_slot), width):
        part = slice(first, first + width)
        curves = _smooth_slots(np.ascontiguousarray(by_slot[part]), position, variance[part], 3 if is_reciprocal else 4)
        result[:, part] = curves.swapaxes(0, 1).reshape(len(frequency), -1, 2, 2)
    return result


def made_passive(s: Complexes, noise: float) -> Complexes:
    """The nearest passive two-ports, where noise can explain the gain. A truly active one stays as it is."""
    # The largest singular value in closed form spares most matrices their decomposition.
    excess = twoport.largest_gain(s) - 1
    has_gain = (excess > 0) & (excess < _NOISE_PEAK * noise)
    left, gains, right = np.linalg.svd(s[has_gain])
    corrected = s.copy()
    corrected[has_gain] = (left * np.minimum(gains, 1)[:, None, :]) @ right
    return corrected
