"""A divider as a tree of two-way forks."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from labctl.errors import InputError
from labctl.rf.arrays import Integers, Reals
from labctl.rf.lines import Line


class Branch(NamedTuple):
    """The lines from one fork to the next, or to an output. It is named by the outputs that it feeds."""

    first: int
    last: int
    """Outputs count from 1."""
    lines: tuple[Line, ...]
    """From the input's side. After a fork the first is its arm, and the fork's resistor joins the arms' far ends."""
    resistor: float | None = None
    """That of the fork in which this branch ends."""

    @property
    def name(self) -> str:
        return _branch_name(self.first, self.last)


def _branch_name(first: int, last: int) -> str:
    return str(first) if first == last else f"{first}-{last}"


@dataclass(frozen=True, eq=False)
class Tree:
    """Branches in rows, from the input. Fork f is at the end of branch `stems[f]`, and feeds 2f + 1 and 2f + 2."""

    branches: tuple[Branch, ...]
    stems: Integers
    rows: tuple[slice, ...]
    """The forks of each row."""

    @classmethod
    def of(cls, branches: Iterable[Branch]) -> "Tree":
        """From branches in any order."""
        # In this order a branch is followed by the first of the two that it feeds.
        given = sorted(branches, key=lambda branch: (branch.first, -branch.last))
        places = {branch[:2]: place for place, branch in enumerate(given)}
        if len(places) < len(given):
            twice = next(branch for place, branch in enumerate(given) if places[branch[:2]] != place)
            raise InputError(f"the branch for outputs {twice.name} is given twice")
        count = max(branch.last for branch in given)
        if count < 2 or given[0][:2] != (1, count):
            raise InputError(f"the input's branch, for outputs 1-{max(count, 2)}, is missing; add it")
        ordered, stems, rows, done = [given[0]], list[int](), list[slice](), 0
        while done < len(ordered):
            row, forks_before = range(done, len(ordered)), len(stems)
            for number in row:
                branch = ordered[number]
                if branch.first == branch.last:
                    if branch.resistor is not None:
                        raise InputError(f"output {branch.name} has no fork, and so no resistor; remove it")
                    continue
                after = places[branch[:2]] + 1
                one = given[after] if after < len(given) and given[after].first == branch.first else None
                if one is None or (one.last + 1, branch.last) not in places:
                    raise InputError(f"branch {branch.name} must fork into two that share its outputs; add them")
                stems.append(number)
                ordered += [one, given[places[one.last + 1, branch.last]]]
            if len(stems) > forks_before:
                rows.append(slice(forks_before, len(stems)))
            done = row.stop
        if stray := places.keys() - {branch[:2] for branch in ordered}:
            raise InputError(f"no fork feeds branch {_branch_name(*min(stray))}; remove it")
        if bare := [branch for branch in ordered[1:] if not branch.lines]:
            raise InputError(f"branch {bare[0].name} needs at least one line, its fork's arm")
        return cls(tuple(ordered), np.array(stems, dtype=np.int64), tuple(rows))

    @property
    def outputs(self) -> int:
        return self.branches[0].last

    @cached_property
    def leaves(self) -> Integers:
        """The branch of each output."""
        leaves = np.empty(self.outputs, dtype=np.int64)
        for number, branch in enumerate(self.branches):
            if branch.first == branch.last:
                leaves[branch.first - 1] = number
        return leaves

    @cached_property
    def lines(self) -> tuple[Reals, Reals]:
        """Impedances and lengths, a row for each branch, padded with lines of no length. Column 0 holds the arms."""
        absent = (Line(1.0, 0.0),)
        runs = [absent + self.branches[0].lines, *(branch.lines for branch in self.branches[1:])]
        width = max(2, *map(len, runs))
        table = np.array([run + absent * (width - len(run)) for run in runs], dtype=np.float64)
        return table[..., 0], table[..., 1]

    @cached_property
    def path_lengths(self) -> Reals:
        """From the input to each output, in wavelengths."""
        lengths = self.lines[1].sum(axis=1)
        for fork, stem in enumerate(self.stems.tolist()):
            lengths[2 * fork + 1 : 2 * fork + 3] += lengths[stem]
        return np.asarray(lengths[self.leaves])

    @cached_property
    def conductances(self) -> Reals:
        """Of each fork's resistor."""
        return np.array([1 / (self.branches[stem].resistor or np.inf) for stem in self.stems])

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {branch.name: number for number, branch in enumerate(self.branches)}

    def find(self, name: str) -> int:
        if name not in self._numbers:
            some = ", ".join(branch.name for branch in self.branches[:7])
            raise InputError(f"there is no branch {name!r}; a branch is named by its outputs, such as {some}")
        return self._numbers[name]

    def check_outputs(self, outputs: Iterable[int]) -> None:
        for output in outputs:
            if not (isinstance(output, int | np.integer) and 1 <= output <= self.outputs):
                raise InputError(f"there is no output {output!r}; they count from 1 to {self.outputs}")


def fed_by(forks: slice) -> tuple[slice, slice]:
    """The first and the second branches of a row of forks."""
    return slice(2 * forks.start + 1, 2 * forks.stop + 1, 2), slice(2 * forks.start + 2, 2 * forks.stop + 1, 2)
