"""The points that a sweep visits, one for each row of its cube."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from labctl.bench.relays import Relays
from labctl.io.cube.axes import REPEAT, TERMINATION, TERMINATIONS, Column
from labctl.rf.arrays import Integers
from labctl.tuner.description import Tuner

MEASURED = ".measured"
"""Ends the name under which a parameter is logged if it is an axis too."""


class Subject(NamedTuple):
    """The switched network that the codes are for, and its relays."""

    tuner: Tuner
    switch: Relays


@dataclass(frozen=True)
class Points:
    """The plan's codes at each point of the axes, which come first in `columns`, outermost first."""

    subject: Subject
    plan: Integers
    columns: tuple[Column, ...] = ()

    @cached_property
    def _axes(self) -> list[Column]:
        return [column for column in self.columns if column.points]

    @cached_property
    def logged(self) -> list[str]:
        """The parameters to read for each row."""
        names = {axis.name + MEASURED: axis.name for axis in self._axes}
        return [names.get(column.name, column.name) for column in self.columns if not column.points]

    @cached_property
    def cycles(self) -> int:
        """How often the plan is run."""
        return prod(len(axis.points) for axis in self._axes)

    @cached_property
    def block(self) -> int:
        """The number of consecutive rows that share their set points."""
        return len(self.plan) * prod(len(axis.points) for axis in self._axes if axis.name == REPEAT)

    @property
    def codes(self) -> Integers:
        return np.tile(self.plan, self.cycles)

    @cached_property
    def terminations(self) -> list[str]:
        """By name. They are the outermost axis."""
        names = {point: name for name, point in TERMINATIONS.items()}
        return [names[point] for axis in self._axes if axis.name == TERMINATION for point in axis.points]

    def at(self, row: int) -> tuple[int, dict[str, float]]:
        """A row's code, and its set points, outermost first."""
        rest, place = divmod(row, len(self.plan))
        values = []
        for axis in reversed(self._axes):
            rest, index = divmod(rest, len(axis.points))
            values.append((axis.name, axis.points[index]))
        return int(self.plan[place]), {
            name: value for name, value in reversed(values) if name not in (REPEAT, TERMINATION)
        }
