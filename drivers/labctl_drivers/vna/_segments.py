"""Cuts the sweep that was asked for into sweeps that an instrument can take."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from labctl_drivers.errors import SettingError
from labctl_drivers.interfaces import Sweep

_MOST_POINTS = 1_000_001
_STRETCH = 0.01  # of the span: how far whole steps may move the last point


@dataclass(frozen=True)
class Limits:
    """What one sweep of an instrument can be."""

    lowest: float
    highest: float
    most_points: int
    spot_span: float | None = None  # of the two points that stand in for one; None if it can measure just one
    whole_hertz: Literal["ends", "steps"] | None = None  # what it takes only as whole numbers


class Segment(NamedTuple):
    sweep: Sweep
    wanted: slice  # of its points


def plan_segments(instrument: str, sweep: Sweep, limits: Limits) -> list[Segment]:
    """Segments of about equal length, from the lowest frequency up. SettingError if the sweep is impossible."""
    if problem := _problem(sweep, limits):
        raise SettingError(instrument, problem)
    grid = _grid(sweep, limits)
    if abs(grid[-1] - sweep.stop) > max(1.0, _STRETCH * (sweep.stop - sweep.start)):
        raise SettingError(
            instrument,
            f"it steps in whole hertz, so this sweep would end at {grid[-1]:.0f} Hz; "
            "choose the points so that the step is a whole number",
        )
    parts = np.array_split(grid, math.ceil(sweep.points / limits.most_points))
    return [_segment(replace(sweep, start=float(f[0]), stop=float(f[-1]), points=len(f)), limits) for f in parts]


def _problem(sweep: Sweep, limits: Limits) -> str | None:
    if not all(map(math.isfinite, (sweep.start, sweep.stop, sweep.if_bandwidth, sweep.power))):
        return "the sweep's settings must be finite numbers"
    if sweep.if_bandwidth <= 0:
        return "the IF bandwidth must be above 0 Hz"
    if sweep.ports not in (1, 2):
        return f"a sweep has 1 or 2 ports, not {sweep.ports}"
    if not 1 <= sweep.points <= _MOST_POINTS:
        return f"a sweep has 1 to {_MOST_POINTS} points, not {sweep.points}"
    if sweep.start > sweep.stop or (sweep.start == sweep.stop) != (sweep.points == 1):
        return "a sweep needs a start below its stop, or one point with the start equal to the stop"
    if sweep.start < limits.lowest or sweep.stop > limits.highest:
        outside = sweep.start if sweep.start < limits.lowest else sweep.stop
        return (
            f"{outside / 1e6:.10g} MHz is outside its range, {limits.lowest / 1e6:g} to {limits.highest / 1e6:g} MHz; "
            "keep the sweep within that"
        )
    if sweep.stop - sweep.start < sweep.points - 1:
        return "the points are less than 1 Hz apart; use fewer, or a wider sweep"
    return None


def _grid(sweep: Sweep, limits: Limits) -> NDArray[np.float64]:
    if limits.whole_hertz == "steps" and sweep.points > 1:
        start, steps = round(sweep.start), sweep.points - 1
        # Rounded up where the range allows, so that the sweep covers all that was asked.
        step = min(math.ceil((round(sweep.stop) - start) / steps), (limits.highest - start) // steps)
        return start + step * np.arange(sweep.points, dtype=np.float64)
    return np.floor(sweep.frequency + 0.5) if limits.whole_hertz else sweep.frequency


def _segment(sweep: Sweep, limits: Limits) -> Segment:
    if sweep.points > 1 or limits.spot_span is None:
        return Segment(sweep, slice(None))
    if sweep.stop + limits.spot_span <= limits.highest:
        return Segment(replace(sweep, stop=sweep.stop + limits.spot_span, points=2), slice(0, 1))
    return Segment(replace(sweep, start=sweep.start - limits.spot_span, points=2), slice(1, 2))
