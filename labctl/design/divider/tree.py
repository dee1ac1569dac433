"""A divider as a tree of forks."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from labctl.design.divider.resistors import Resistors
from labctl.errors import InputError
from labctl.rf.arrays import Integers, Reals
from labctl.rf.lines import Line

MOST_WIDE_OUTPUTS = 64
"""Of a tree with a star or a polygon."""
NO_LENGTH = Line(50.0, 0.0)


class Branch(NamedTuple):
    """The lines from one fork to the next, or to an output. It is named by the outputs that it feeds."""

    first: int
    last: int
    """Outputs count from 1."""
    lines: tuple[Line, ...]
    """From the input's side. After a fork the first is its arm, and the fork's resistor joins the arms' far ends."""
    resistor: float | None = None
    """That of the two-way fork in which this branch ends."""
    star: tuple[float, ...] = ()
    """Or a resistor from each of the fork's arms to a common point."""
    polygon: tuple[float, ...] = ()
    """Or one between each pair of arms: the first with the second, the first with the third, and so on."""

    @property
    def name(self) -> str:
        return _branch_name(self.first, self.last)


def _branch_name(first: int, last: int) -> str:
    return str(first) if first == last else f"{first}-{last}"


def _with_every_resistor(branch: Branch, ways: int) -> Branch:
    """One value stands for all of a star or a polygon."""
    given = [key for key in ("resistor", "star", "polygon") if getattr(branch, key)]
    if given and not ways:
        raise InputError(f"output {branch.name} has no fork, and so no resistor; remove it")
    if len(given) > 1:
        raise InputError(f"branch {branch.name} has both `{given[0]}` and `{given[1]}`; give one")
    if branch.resistor and ways > 2:
        raise InputError(f"branch {branch.name} forks {ways} ways; write `star` or `polygon` in place of `resistor`")
    if not (values := branch.star or branch.polygon):
        return branch
    count = ways if branch.star else ways * (ways - 1) // 2
    if len(values) not in (1, count):
        raise InputError(f"the {given[0]} of branch {branch.name} has {count} resistors; give one value, or {count}")
    values *= count // len(values)
    return branch._replace(star=values) if branch.star else branch._replace(polygon=values)


@dataclass(frozen=True, eq=False)
class Tree:
    """Branches in rows, from the input. Fork f is at the end of branch `stems[f]`, and feeds the branches `fed[f]`."""

    branches: tuple[Branch, ...]
    stems: Integers
    fed: tuple[range, ...]
    rows: tuple[slice, ...]
    """The forks of each row."""
    resistor_line: Line = NO_LENGTH
    """The line along which each resistor is spread."""

    @classmethod
    def of(cls, branches: Iterable[Branch]) -> "Tree":
        """From branches in any order."""
        # In this order a branch is followed by the first of those that it feeds.
        given = sorted(branches, key=lambda branch: (branch.first, -branch.last))
        places = {branch[:2]: place for place, branch in enumerate(given)}
        if len(places) < len(given):
            twice = next(branch for place, branch in enumerate(given) if places[branch[:2]] != place)
            raise InputError(f"the branch for outputs {twice.name} is given twice")
        count = max(branch.last for branch in given)
        if count < 2 or given[0][:2] != (1, count):
            raise InputError(f"the input's branch, for outputs 1-{max(count, 2)}, is missing; add it")
        # The widest branch that starts at each output.
        widest = {branch.first: branch for branch in reversed(given)}
        ordered, stems, fed, rows, done = [given[0]], list[int](), list[range](), list[slice](), 0
        while done < len(ordered):
            row, forks_before = range(done, len(ordered)), len(stems)
            for number in row:
                branch, parts = ordered[number], list[Branch]()
                if branch.first < branch.last:
                    after = places[branch[:2]] + 1
                    part = given[after] if after < len(given) and given[after].first == branch.first else None
                    while part and part.last <= branch.last:
                        parts.append(part)
                        part = widest.get(part.last + 1)
                    if not parts or parts[-1].last != branch.last:
                        raise InputError(
                            f"branch {branch.name} must fork into two or more that share its outputs; add them"
                            + (f", or remove {part.name}" if part else "")
                        )
                    stems.append(number)
                    fed.append(range(len(ordered), len(ordered) + len(parts)))
                if len(parts) != 2 or branch.star or branch.polygon:
                    ordered[number] = _with_every_resistor(branch, len(parts))
                ordered += parts
            if len(stems) > forks_before:
                rows.append(slice(forks_before, len(stems)))
            done = row.stop
        if stray := places.keys() - {branch[:2] for branch in ordered}:
            raise InputError(f"no fork feeds branch {_branch_name(*min(stray))}; remove it")
        if bare := [branch for branch in ordered[1:] if not branch.lines]:
            raise InputError(f"branch {bare[0].name} needs at least one line, its fork's arm")
        tree = cls(tuple(ordered), np.array(stems, dtype=np.int64), tuple(fed), tuple(rows))
        if count > MOST_WIDE_OUTPUTS and not tree.is_binary:
            raise InputError(
                f"a tree with a star or a polygon has up to {MOST_WIDE_OUTPUTS} outputs; use two-way forks"
            )
        return tree

    @cached_property
    def is_binary(self) -> bool:
        """Whether every fork has two arms and at most one resistor. Fork f then feeds 2f + 1 and 2f + 2."""
        return len(self.branches) == 2 * len(self.stems) + 1 and not any(b.star or b.polygon for b in self.branches)

    @cached_property
    def forks(self) -> Integers:
        """The fork that feeds each branch; -1 for the input's."""
        return np.asarray(np.r_[-1, np.repeat(np.arange(len(self.fed)), list(map(len, self.fed)))])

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
        for stem, fed in zip(self.stems.tolist(), self.fed, strict=True):
            lengths[fed.start : fed.stop] += lengths[stem]
        return np.asarray(lengths[self.leaves])

    @cached_property
    def resistors(self) -> Resistors:
        """Each is named by the branch that its fork ends, and in a star or a polygon also by the arms that it joins."""
        rows, nodes = list[tuple[str, int, int, int, float]](), len(self.branches)
        for fork, (stem, fed) in enumerate(zip(self.stems.tolist(), self.fed, strict=True)):
            branch = self.branches[stem]
            if branch.resistor:
                rows.append((branch.name, fork, fed[0], fed[1], branch.resistor))
            for arm, ohms in zip(fed, branch.star, strict=False):
                rows.append((f"{branch.name}:{self.branches[arm].name}", fork, arm, nodes, ohms))
            nodes += bool(branch.star)
            for (one, two), ohms in zip(itertools.combinations(fed, 2), branch.polygon, strict=False):
                rows.append(
                    (f"{branch.name}:{self.branches[one].name}/{self.branches[two].name}", fork, one, two, ohms)
                )
        numbers = np.array([row[1:4] for row in rows], dtype=np.int64).reshape(-1, 3).T
        names, values, line = tuple(row[0] for row in rows), np.array([row[4] for row in rows]), self.resistor_line
        return Resistors(names, numbers[0], numbers[1:], values, nodes, line.length, line.impedance)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {branch.name: number for number, branch in enumerate(self.branches)}

    def find(self, name: str) -> int:
        if name not in self._numbers:
            some = ", ".join(branch.name for branch in self.branches[:7])
            raise InputError(f"there is no branch {name!r}; a branch is named by its outputs, such as {some}")
        return self._numbers[name]

    def path(self, branch: int) -> list[int]:
        """The branches from the input's down to this one."""
        path = [branch]
        while path[-1]:
            path.append(int(self.stems[self.forks[path[-1]]]))
        return path[::-1]

    def check_outputs(self, outputs: Iterable[int]) -> None:
        for output in outputs:
            if not (isinstance(output, int | np.integer) and 1 <= output <= self.outputs):
                raise InputError(f"there is no output {output!r}; they count from 1 to {self.outputs}")


def fed_by(forks: slice) -> tuple[slice, slice]:
    """The first and the second branches of a row of two-way forks."""
    return slice(2 * forks.start + 1, 2 * forks.stop + 1, 2), slice(2 * forks.start + 2, 2 * forks.stop + 1, 2)
