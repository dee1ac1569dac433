"""The conditions that a cube's rows were measured under, and choosing among them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from labctl.errors import InputError
from labctl.rf.arrays import Reals
from labctl.rf.units import parse_quantity
from labctl.schema import one_or_many

REPEAT = "repeat"
"""The axis that counts the cycles of a repeated plan, from 1. It is no condition: its rows may be used together."""
TERMINATION = "termination"
"""The axis of what is on the tuner's port 2 while S11 is read, as its nominal reflection. A fit wants all its rows."""
TERMINATIONS = {"load": 0.0, "short": -1.0, "open": 1.0}
_SHOWN = 8

Where: TypeAlias = Mapping[str, Any]
"""For some axes, a value, a list of values, or "all"."""


@dataclass(frozen=True)
class Column:
    """A number that each row has. One with `points` is an axis, and any other is logged."""

    name: str
    unit: str = ""
    points: tuple[float, ...] = ()

    def text(self, values: Sequence[float]) -> str:
        shown = ", ".join(f"{value:.10g}" for value in values[:_SHOWN]) + ", ..." * (len(values) > _SHOWN)
        return f"{shown} {self.unit}".rstrip()

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


def grid_of(columns: Sequence[Column], codes: int) -> Reals:
    """A row for each point of the axes, the first outermost, and each of so many codes. Logged values are NaN."""
    sizes = [len(column.points) for column in columns if column.points]
    grid = np.full((*sizes, codes, len(columns)), np.nan)
    for index, column in enumerate(columns[: len(sizes)]):
        grid[..., index] = np.reshape(column.points, (-1, *[1] * (len(sizes) - index)))
    return grid.reshape(math.prod(sizes) * codes, len(columns))


def _is_among(value: float, values: Sequence[float]) -> bool:
    return any(math.isclose(value, other) for other in values)


def chosen(columns: Sequence[Column], where: Where | None, what: object) -> dict[str, tuple[float, ...]]:
    """The points that `where` leaves of each axis that it names."""
    axes, found = {column.name: column for column in columns if column.points}, {}
    for name, wanted in (where or {}).items():
        if name not in axes:
            fix = f"its axes are {', '.join(axes)}" if axes else "it was not swept `over` anything, so remove `where`"
            raise InputError(f"{what} has no axis {name!r}; {fix}")
        axis = axes[name]
        is_all = isinstance(wanted, str) and wanted == "all"
        numbers = axis.points if is_all else [parse_quantity(value, axis.unit) for value in one_or_many(wanted)]
        absent = [] if is_all else [number for number in numbers if not _is_among(number, axis.points)]
        if absent or not numbers:
            at = axis.text(absent) if absent else "no value"
            raise InputError(f"{what} has no rows with {name} at {at}; it has {axis.text(axis.points)}")
        found[name] = tuple(point for point in axis.points if is_all or _is_among(point, numbers))
    return found


def for_a_fit(columns: Sequence[Column], where: Where | None) -> Where:
    return {column.name: "all" for column in columns if column.name == TERMINATION} | dict(where or {})


def mixed_axes(columns: Sequence[Column], where: Where | None = None) -> list[Column]:
    """Those with several values, of which `where` says nothing."""
    return [each for each in columns if len(set(each.points)) > 1 and each.name not in (REPEAT, *(where or ()))]


def check_unmixed(columns: Sequence[Column], where: Where | None, what: object) -> None:
    if mixed := mixed_axes(columns, where):
        axis = mixed[0]
        raise InputError(
            f"{what} holds rows at several values of {axis.name} ({axis.text(axis.points)}); choose one with "
            f"`where: {{{axis.name}: {axis.points[0]:g}}}` or --where {axis.name}={axis.points[0]:g}, or mix them "
            "with the value `all`"
        )
