"""The points that a sweep visits, one for each row of its cube."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from labctl.bench.relays import Relays
from labctl.bench.retry import Setter
from labctl.rf.arrays import Integers, Reals
from labctl.tuner.description import Tuner


class Subject(NamedTuple):
    """The switched network that the codes are for, and its relays."""

    tuner: Tuner
    switch: Relays


@dataclass(frozen=True)
class Points:
    """A column for each coordinate. The code is the innermost, and `outer` has the others, outermost first."""

    subject: Subject
    codes: Integers
    outer: Mapping[Setter, Reals] = field(default_factory=dict)

    def at(self, row: int) -> tuple[int, dict[Setter, float]]:
        return int(self.codes[row]), {setter: float(values[row]) for setter, values in self.outer.items()}
