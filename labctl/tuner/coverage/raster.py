"""A square grid of loads over a disc of the Smith chart, and the runs of its cells that circles hold."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Flags, Integers, Reals

MAX_POINTS = 4096

# Items in one working array: small enough to stay in the processor's cache.
_BATCH = 1 << 15


class Circles(NamedTuple):
    centre: Complexes
    radius: Reals
    inside_out: Flags

    def reach(self, disc: float) -> Flags:
        """Whether each region holds any point within `disc` of the origin. False where a model has no numbers."""
        distance = np.abs(self.centre)
        return np.where(self.inside_out, distance + disc >= self.radius, distance - disc <= self.radius)


class Runs(NamedTuple):
    """Neighbouring cells of a row, from column `start` to before `stop`, that the circle `owner` holds."""

    owner: Integers
    row: Integers
    start: Integers
    stop: Integers


def unrolled(first: Integers, counts: Integers) -> Iterator[tuple[Integers, Integers]]:
    """The ranges from `first[i]`, of `counts[i]` numbers each, in batches: each number's i, and the number."""
    ends = np.cumsum(counts)
    if not len(ends) or not ends[-1]:
        return
    cuts = np.searchsorted(ends, np.arange(0, ends[-1], _BATCH), side="right")
    for low, high in pairwise([*dict.fromkeys(cuts.tolist()), len(counts)]):
        item = np.repeat(np.arange(low, high), counts[low:high])
        shift = first[low:high] - ends[low:high] + counts[low:high]
        yield item, np.arange(ends[low] - counts[low], ends[high - 1]) + np.repeat(shift, counts[low:high])


@dataclass(frozen=True)
class Raster:
    """Cells are indexed [row, column], from the lower left, and each stands for the load at its middle."""

    radius: float
    points: int

    def __post_init__(self) -> None:
        if not (isinstance(self.points, int | np.integer) and 8 <= self.points <= MAX_POINTS):
            raise InputError(f"the resolution must be from 8 to {MAX_POINTS} loads across, not {self.points}")

    @property
    def step(self) -> float:
        return 2 * self.radius / self.points

    @cached_property
    def axis(self) -> Reals:
        return (np.arange(self.points, dtype=np.float64) + 0.5) * self.step - self.radius

    @cached_property
    def loads(self) -> Complexes:
        loads = np.asarray(self.axis + 1j * self.axis[:, None])
        loads.flags.writeable = False  # Many results share it.
        return loads

    @cached_property
    def in_disc(self) -> Flags:
        return np.asarray(np.abs(self.loads) < self.radius)

    def place(self, coordinate: Reals) -> Reals:
        """In cells, from the middle of the first."""
        return (coordinate + self.radius) / self.step - 0.5

    def nearest(self, coordinate: Reals) -> Integers:
        return np.clip(self.place(coordinate) + 0.5, 0, self.points - 1).astype(np.int64)

    def _next(self, place: Reals) -> Integers:
        return np.asarray(np.clip(np.ceil(place), 0, self.points).astype(np.int64))

    def runs(self, circles: Circles, chosen: Integers) -> Iterator[Runs]:
        """Those of the chosen circles, in batches. Some are empty."""
        for inside_out in (False, True):
            owners = chosen[circles.inside_out[chosen] == inside_out]
            centre, radius = circles.centre[owners], circles.radius[owners] / self.step
            x, y = self.place(centre.real), self.place(centre.imag)
            height = np.inf if inside_out else radius
            first = self._next(y - height)
            for item, row in unrolled(first, self._next(y + height) - first):
                half = np.sqrt(np.maximum(radius[item] ** 2 - (row - y[item]) ** 2, 0))
                owner, middle = owners[item], x[item]
                left, right = self._next(middle - half), self._next(middle + half)
                if inside_out:
                    yield Runs(owner, row, np.zeros_like(left), left)
                    yield Runs(owner, row, right, np.full_like(right, self.points))
                else:
                    yield Runs(owner, row, left, right)


@lru_cache(4)
def shared_raster(radius: float, points: int) -> Raster:
    """So that the results of many frequencies hold one grid between them."""
    return Raster(radius, points)
