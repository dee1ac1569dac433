"""The best part values of each topology, from many starts, within the limits on the parts."""

import itertools
from collections.abc import Container
from functools import partial

import numpy as np

from labctl.design.base import UnreachableError
from labctl.design.match.goal import TIE, Candidate, Goal
from labctl.design.match.ladder import Kind, Terminations, Topology, is_coil, is_line, is_series, shape_of
from labctl.design.match.request import MatchRequest
from labctl.design.match.seeds import completed, seeds, topologies
from labctl.design.minimax import is_feasible, refine
from labctl.rf.arrays import Reals
from labctl.rf.preferred import preferred_values

_SCREENING_POINTS, _COARSE_POINTS = 9, 25
_FINALISTS = 6
_STARTS, _MOST_STARTS = 3, 6
_UNLIKE = 0.3  # In transmission, as a share of it: chiefly its phase, in radians.
_POOR_GAIN = 0.3
_REACH = 1e5  # Beyond this many times the circuit's own impedances, a part is an open or a short.
_ROUGH, _FINE = 1e-5, 1e-9
_NEIGHBOURS = 4  # Preferred values tried on each side of an exact one.
_SHORTEST, _LONGEST = 1e-7, 0.5  # Wavelengths. Half a wave more does the same at one frequency, over a narrower band.


def _without(candidate: Candidate, place: int, known: Container[Topology]) -> tuple[Topology, Reals]:
    """Without its middle, a Pi or T has two parts side by side: alike ones are one, and the order is `known`'s."""
    rest, values = candidate.topology[:place] + candidate.topology[place + 1 :], np.delete(candidate.values, place)
    if len(rest) < 2 or rest in known:
        return rest, values
    if rest[0] != rest[1]:
        return rest[::-1], values[::-1]
    power = 1 if is_line(rest[0]) or is_coil(rest[0]) == is_series(rest[0]) else -1
    return rest[:1], np.array([np.sum(values**power) ** power])


class Optimiser:
    def __init__(self, ends: Terminations, request: MatchRequest) -> None:
        self.request, self._ends = request, ends
        both = np.r_[ends.source, ends.load]
        self._omega = 2 * np.pi * float(np.sqrt(ends.frequency[0] * ends.frequency[-1]))
        self._ohms = np.array([both.real.min(), (np.abs(both) ** 2 / both.real).max()])
        self._topologies = topologies(request.kinds)
        wanted = [topology for topology in self._topologies if shape_of(topology) in request.shapes]
        if not wanted:
            raise UnreachableError("a Pi or T needs both series and shunt parts; add to `parts`, or allow the shape l")
        exact = seeds(ends, wanted)
        self.starts = {topology: self._starts(topology, exact.get(topology)) for topology in wanted}

    def _values(self, kind: Kind, ohms: Reals) -> Reals:
        if is_line(kind):
            return np.asarray((np.arange(len(ohms)) + 0.5) / len(ohms) * _LONGEST * self._ends.parts.wavelength)
        return np.sort(ohms / self._omega if is_coil(kind) else 1 / (ohms * self._omega))

    def _limits(self, kind: Kind) -> tuple[float, float]:
        request, wavelength = self.request, self._ends.parts.wavelength
        if is_line(kind):
            return _SHORTEST * wavelength, _LONGEST * wavelength
        low, high = (request.min_l, request.max_l) if is_coil(kind) else (request.min_c, request.max_c)
        least, most = self._values(kind, self._ohms * [1 / _REACH, _REACH])
        return low or min(least, (high or np.inf) / 10), high or max(most, (low or 0) * 10)

    def _bounds(self, topology: Topology) -> tuple[Reals, Reals]:
        low, high = np.array([self._limits(kind) for kind in topology]).reshape(-1, 2).T
        return low, high

    def _starts(self, topology: Topology, exact: Reals | None) -> Reals:
        """Where limits or a wide band forbid a match, the best network lies far from any exact one."""

        def grid(kinds: Topology, points: int) -> Reals:
            ohms = np.geomspace(self._ohms[0] / 5, self._ohms[1] * 5, points)
            return np.array(list(itertools.product(*(self._values(kind, ohms) for kind in kinds))))

        starts = [*([] if exact is None else [exact]), grid(topology, 7 if len(topology) == 3 else 15)]
        if "series_line" in topology[1:]:  # The method has no closed form for these.
            starts.append(completed(self._ends, topology, grid(topology[1:], 48 if len(topology) == 3 else 400)))
        return np.asarray(np.clip(np.vstack(starts), *self._bounds(topology)))

    def _refined(self, goal: Goal, topology: Topology, start: Reals, precision: float) -> Reals:
        (low, high), logs = self._bounds(topology), np.log(start)
        logs = refine(
            partial(goal.terms, topology), logs, np.log(low), np.log(high), goal.axes(topology, logs), precision
        )
        return np.clip(np.exp(logs), low, high)

    def _spread_starts(self, goal: Goal, topology: Topology) -> list[Reals]:
        """The best start, then the best that act unlike those before them.

        Values are no guide to that: a part that does next to nothing can change tenfold, and leave the same network.
        """
        starts, screen = self.starts[topology], goal.thinned(_SCREENING_POINTS)
        starts = starts[np.argsort(screen.costs(topology, np.log(starts)))]
        through, chosen = screen.ends.transmission(topology, starts), list[Reals]()
        while len(starts) and len(chosen) < _MOST_STARTS:
            chosen.append(starts[0])
            unlike = np.abs(through / through[0] - 1).max(axis=1) > _UNLIKE
            starts, through = starts[unlike], through[unlike]
        return chosen

    def optimise(self, goal: Goal, known: dict[Topology, Candidate] | None = None) -> dict[Topology, Candidate]:
        """With `known`, only those topologies are searched, and from those values too."""
        coarse = goal.thinned(_COARSE_POINTS)
        starts = {topology: self._spread_starts(goal, topology) for topology in known or self.starts}
        found: dict[Topology, Candidate] = {}

        def attempt(on: Goal, topology: Topology, start: Reals) -> None:
            trials = [start, self._refined(on, topology, start, _FINE if on is goal else _ROUGH)]
            trials += [found[topology].values] if topology in found else []
            found[topology] = goal.best(topology, np.array(trials))

        for topology, (first, *_) in starts.items():
            attempt(coarse, topology, first)
            if known:
                attempt(coarse, topology, known[topology].values)
        count = max(_FINALISTS, self.request.alternatives, self.request.pick)
        # A load that cannot be matched well has many rival compromises.
        leader = min(found.values(), key=lambda each: each.cost)
        is_hard = goal.ends.gain(leader.topology, leader.values).min() < _POOR_GAIN
        for rank, topology in enumerate(sorted(found, key=lambda each: found[each].cost)):
            # Every Pi and T gets a second start: its first often shrinks to an L, which says nothing of its merit.
            tries = _MOST_STARTS if is_hard else _STARTS if rank < 2 * count else len(topology) - 1
            for start in starts[topology][1:tries]:
                attempt(coarse, topology, start)
        finished = 0
        for topology in sorted(found, key=lambda each: found[each].cost):
            if finished < count:
                attempt(goal, topology, found[topology].values)
            finished += self._simpler(goal, found[topology]) is None
        return found

    def without_idle_parts(self, goal: Goal, optimised: dict[Topology, Candidate]) -> list[Candidate]:
        """A network with a part that does nothing is listed as the smaller one that it is."""
        found = dict(optimised)
        for topology in self._topologies:
            if topology in found and (simpler := self._simpler(goal, found[topology])):
                del found[topology]
                rest, values, cost = simpler
                if rest not in found or cost < found[rest].cost + TIE:
                    trials = [self._refined(goal, rest, values, _FINE), found.get(rest, simpler).values]
                    found[rest] = goal.best(rest, np.array(trials))
        return list(found.values())

    def _simpler(self, goal: Goal, candidate: Candidate) -> Candidate | None:
        """The same network without a part that does nothing."""
        for place in range(len(candidate.topology)):
            rest, values = _without(candidate, place, self._topologies)
            if rest in self.starts:
                without = goal.best(rest, np.clip(values, *self._bounds(rest))[None])
                if without.cost <= candidate.cost + TIE and is_feasible(without.cost):
                    return without
        return None

    def buildable(self, goal: Goal, candidates: list[Candidate]) -> list[Candidate]:
        """With a series, the best preferred values near each network: the nearest are often not the best."""
        if (series := self.request.series) is None:
            return candidates
        stock = {is_coil(kind): preferred_values(series, *self._limits(kind)) for kind in ("shunt_l", "shunt_c")}
        best: dict[Topology, Candidate] = {}
        for topology, values, _ in candidates:
            choices = []
            for kind, value in zip(topology, values, strict=True):
                at = int(np.searchsorted(stock[is_coil(kind)], value))
                near = stock[is_coil(kind)][max(0, at - _NEIGHBOURS) : at + _NEIGHBOURS]
                # A line is cut to length, so it can make up for the rounding of the other parts.
                choices.append(value * np.r_[1, np.linspace(0.9, 1.1, 40)] if is_line(kind) else near)
            if trials := list(itertools.product(*choices)):
                rounded = goal.best(topology, np.array(trials))
                if topology not in best or rounded.cost < best[topology].cost:
                    best[topology] = rounded
        if not best:
            raise UnreachableError(f"no {series} value lies within the limits on the parts; widen them")
        return list(best.values())
