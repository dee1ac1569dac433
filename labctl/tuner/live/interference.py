"""Readings of one frequency or one band, with the points that a station has corrupted replaced by estimates.

A point that is out of line with its neighbours may be a station, or the resonance of a narrow-band antenna. More
sweeps tell which: a station is not locked to the VNA, so it reads differently each time.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from labctl.rf.arrays import Complexes, Reals
from labctl.tuner.live.verdict import detuning
from labctl_drivers.interfaces import Sweep

# Neighbours on each side. They are some IF bandwidths apart, so that one carrier does not reach them all.
_NEIGHBOURS, _BANDWIDTHS_APART, _LEAST_STEP, _LARGEST_STEP = 4, 3, 5e3, 100e3
_MOST_ADDED = 40
# Sweeps that tell whether a point is steady. As many again are taken if one is not.
_SWEEPS = 4
# In reflection: ripple that is no disturbance, and the most by which a usable reading may be uncertain.
_RIPPLE, _LARGEST_ERROR = 0.001, 0.02
_SIGMAS = 5
# A resonance shows at its neighbours too. A point this many times further out of line than they are is a spur.
_SPUR = 200
# The terms of the numerator, and whether there is a pole. The simplest curve that fits is used.
_CURVES = ((2, False), (3, False), (2, True), (3, True), (4, True))


class Window(NamedTuple):
    """The sweep that is read in place of the one asked for."""

    sweep: Sweep
    wanted: slice
    width: int
    """How many points make up a neighbourhood."""


class Reading(NamedTuple):
    reflection: Complexes
    error: float = 0.0
    """The rms uncertainty, beyond the VNA's usual noise."""
    disturbed: int | None = None
    """The wanted point that was disturbed most, if any was."""
    slope: float = math.inf
    """The `detuning` for each hertz, from the ends of the wanted points to their neighbours."""

    @property
    def is_reliable(self) -> bool:
        return self.error <= _LARGEST_ERROR


def window_around(sweep: Sweep, span: tuple[float, float]) -> Window:
    """The sweep with neighbours added, within `span`. What does not fit on one side goes on the other."""
    step = round(min(max(_BANDWIDTHS_APART * sweep.if_bandwidth, _LEAST_STEP), _LARGEST_STEP))
    spacing = (sweep.stop - sweep.start) / (sweep.points - 1) if sweep.points > 1 else step
    side = min(max(math.ceil(_NEIGHBOURS * step / spacing), _NEIGHBOURS), _MOST_ADDED)
    added = max(2 * side + 1 - sweep.points, 0)
    room_below, room_above = (max(int(room // spacing), 0) for room in (sweep.start - span[0], span[1] - sweep.stop))
    above = min(max(added // 2, added - room_below), room_above)
    below = min(added - above, room_below)
    start, stop = sweep.start - below * spacing, sweep.stop + above * spacing
    wide = replace(sweep, start=start, stop=stop, points=sweep.points + below + above)
    return Window(wide, slice(below, below + sweep.points), min(2 * side + 1, wide.points))


def screened(read: Callable[[], Complexes], window: Window, noise: float) -> Reading:
    """The wanted points, from one sweep if that is smooth and otherwise from several. `noise` is the usual rms."""
    first, wanted, noise = read(), window.wanted, max(noise, _RIPPLE)
    if window.width > _NEIGHBOURS + 1:
        roughness = np.abs(_roughness(len(first), window.width)[wanted] @ first)
        if roughness.max() <= _SIGMAS * noise:
            return Reading(first[wanted], slope=_slope(first, window))
    sweeps = [first]
    for count in (_SWEEPS, 2 * _SWEEPS):
        sweeps += [read() for _ in range(count - len(sweeps))]
        mean, scatter = np.mean(sweeps, axis=0), np.std(sweeps, axis=0, ddof=1)
        floor = max(noise, float(np.quantile(scatter, 0.25)))
        is_unsteady = scatter > min(_SIGMAS * floor, 2 * _LARGEST_ERROR)
        if not is_unsteady[wanted].any():
            break
    errors = np.maximum(scatter, floor) / math.sqrt(len(sweeps))
    result, error, disturbance = mean.copy(), errors.copy(), np.zeros(len(mean))
    for point in range(len(mean))[wanted]:
        near = _neighbourhood(point, len(mean), window.width)
        near = near[near != point]
        offsets = (near - point) / window.width
        if is_unsteady[point]:
            # A weak station averages out.
            estimate = _estimate(offsets, mean[near], errors[near])
            if estimate and estimate[1] < error[point]:
                result[point], error[point] = estimate
            disturbance[point] = scatter[point]
        elif len(near) > _NEIGHBOURS:
            value, misfit, spread = _fit(offsets, mean[near], errors[near], 3, has_pole=False)
            if abs(mean[point] - value) > _SPUR * max(misfit, 1) * errors[point]:
                result[point], error[point], disturbance[point] = value, spread, abs(mean[point] - value)
    disturbed = int(disturbance[wanted].argmax()) if disturbance.any() else None
    return Reading(result[wanted], float(error[wanted].max()), disturbed, _slope(result, window))


def _slope(readings: Complexes, window: Window) -> float:
    sweep, first, last = window.sweep, window.wanted.start, window.wanted.stop - 1
    pairs = [readings[low : low + 2].tolist() for low in (first - 1, last) if 0 <= low < sweep.points - 1]
    return (
        max(detuning(*pair) for pair in pairs) * (sweep.points - 1) / (sweep.stop - sweep.start) if pairs else math.inf
    )


def _neighbourhood(point: int, points: int, width: int) -> np.ndarray:
    return np.arange(width) + min(max(point - width // 2, 0), points - width)


@lru_cache(maxsize=16)
def _roughness(points: int, width: int) -> Reals:
    """The matrix that gives each point's distance from a cubic through its neighbourhood, with the noise of one."""
    powers = np.vander(np.linspace(-1, 1, width), 4)
    residuals = np.eye(width) - powers @ np.linalg.pinv(powers)
    matrix = np.zeros((points, points))
    for point in range(points):
        near = _neighbourhood(point, points, width)
        row = residuals[point - near[0]]
        matrix[point, near] = row / np.linalg.norm(row)
    return matrix


def _estimate(offsets: Reals, values: Complexes, errors: Reals) -> tuple[complex, float] | None:
    """The value at offset 0 and its rms error; None if no curve fits the neighbours."""
    for terms, has_pole in _CURVES:
        if len(offsets) > terms + has_pole:
            value, misfit, spread = _fit(offsets, values, errors, terms, has_pole=has_pole)
            if misfit <= _SIGMAS / 2:
                return value, spread * max(misfit, 1)
    return None


def _fit(
    offsets: Reals, values: Complexes, errors: Reals, terms: int, *, has_pole: bool
) -> tuple[complex, float, float]:
    """A polynomial, over 1 + cx if it has a pole: its value at 0, its misfit in units of `errors`, and its error."""
    columns = np.vander(offsets, terms, increasing=True).astype(np.complex128)
    if has_pole:
        columns = np.column_stack([columns, -offsets * values])
    weights = 1 / errors
    for _ in range(3 if has_pole else 1):
        used, solver = weights, np.linalg.pinv(columns * weights[:, None])
        solution = solver @ (values * used)
        # Multiplying through by the denominator has scaled each point's error by it.
        weights = 1 / (errors * np.abs(1 + has_pole * solution[-1] * offsets))
    misfit = np.linalg.norm((columns @ solution - values) * weights) / math.sqrt(len(offsets) - len(solution))
    return complex(solution[0]), float(misfit), float(np.linalg.norm(solver[0] * used / weights))
