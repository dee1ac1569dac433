"""The three numbers by which Onishchuk's method names a network: those of a network, and the networks of given ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from labctl.design.base import UnreachableError
from labctl.design.match.goal import Candidate, Goal
from labctl.design.match.ladder import Terminations, Topology
from labctl.design.match.optimiser import Optimiser
from labctl.design.match.request import MatchRequest
from labctl.design.match.seeds import matching_abcd, part_values, pi_and_t
from labctl.rf import twoport
from labctl.rf.arrays import Reals

EndsAt = Callable[[Reals], Terminations]

_REAL_ENOUGH = 1e-4  # Reactance over resistance.
_FIRST_GRID, _ZOOM_GRID, _ZOOMS = (41, 180, 15), 7, 22
_WIDEST_LOG_K = 3.0


class Parameters(NamedTuple):
    k: float
    """The input resistance is k squared times the source's."""
    phi: float
    """The lead of the input current over the load's, in degrees."""
    design_frequency: float
    """Where the input reactance cancels the source's, in Hz."""


def parameters_of(ends_at: EndsAt, request: MatchRequest, network: Candidate) -> Parameters | None:
    """For lossless parts. Of several design frequencies, that which fits the request; None if the band has none."""
    from scipy.optimize import brentq

    def loop(frequency: Reals | float) -> tuple[Reals, Reals, Reals]:
        ends = ends_at(np.atleast_1d(frequency))
        voltage, current = ends.lossless().at_input(network.topology, network.values)
        z = voltage / current
        return (z + ends.source).imag / z.real, np.sqrt(z.real / ends.source.real), np.angle(current, deg=True)

    near = request.design_frequency or sum(request.band) / 2
    grid = np.unique(np.r_[np.linspace(*request.band, 201), near])
    reactance = loop(grid)[0]
    crossings = np.flatnonzero(reactance[:-1] * reactance[1:] < 0)
    found = [brentq(lambda f: loop(f)[0][0], grid[at], grid[at + 1], xtol=1e-14 * near) for at in crossings]
    found += list(grid[np.abs(reactance) < (1e-9 if found else _REAL_ENOUGH)])
    if not found:
        return None
    _, k, phi = loop(np.array(found))
    distance = 1e-6 * np.abs(np.array(found) / near - 1) + np.abs(k - (request.k or k))
    if request.phi is not None:
        distance += np.abs(np.sin(np.radians(phi - request.phi) / 2))
    at = distance.argmin()
    return Parameters(float(k[at]), float(phi[at]), float(found[at]))


class ParameterOptimiser(Optimiser):
    """Searches only those of k, phi and the design frequency that the request leaves free."""

    def __init__(self, ends: Terminations, request: MatchRequest, ends_at: EndsAt) -> None:
        super().__init__(ends, request)
        self._ends_at = ends_at
        given = (request.k and np.log(request.k), request.phi, request.design_frequency)
        ranges = ((-_WIDEST_LOG_K, _WIDEST_LOG_K), (-181.0, 181.0), request.band)
        self._low, self._high = np.array(
            [free if fixed is None else (fixed, fixed) for fixed, free in zip(given, ranges, strict=True)]
        ).T

    def _best(self, goal: Goal, topology: Topology, axes: list[Reals]) -> tuple[Candidate, Reals] | None:
        points = np.stack(np.meshgrid(*map(np.unique, axes), indexing="ij"), axis=-1).reshape(-1, 3)
        ends = self._ends_at(points[:, 2])
        abcd = matching_abcd(ends.source, ends.load, np.exp(points[:, 0]), np.radians(points[:, 1]))
        values = part_values(topology, pi_and_t(twoport.entries(abcd)), ends.parts, ends.frequency)
        low, high = self._bounds(topology)
        usable = ((values >= low) & (values <= high)).all(axis=1)
        if not usable.any():
            return None
        costs = goal.costs(topology, np.log(values[usable]))
        at = np.flatnonzero(usable)[costs.argmin()]
        return Candidate(topology, values[at], float(costs.min())), points[at]

    def optimise(self, goal: Goal, known: dict[Topology, Candidate] | None = None) -> dict[Topology, Candidate]:
        found: dict[Topology, Candidate] = {}
        for topology in (each for each in known or self.starts if len(each) == 3):
            axes = list(map(np.linspace, self._low, self._high, _FIRST_GRID))
            reach = 2 * (self._high - self._low) / _FIRST_GRID
            best = self._best(goal.thinned(9), topology, axes)
            for _ in range(_ZOOMS if best else 0):
                assert best
                around = best[1][:, None] + reach[:, None] * np.linspace(-1, 1, _ZOOM_GRID)
                best = self._best(goal, topology, list(np.clip(around, self._low[:, None], self._high[:, None])))
                reach = 0.7 * reach
            if best:
                rivals = [best[0].values, *([known[topology].values] if known else [])]
                found[topology] = goal.best(topology, np.array(rivals))
        if not found:
            raise UnreachableError(
                "no Pi or T has this k, phi and design frequency with the parts allowed; "
                "change `phi`, or relax `shapes` and the limits on the parts"
            )
        return found

    def without_idle_parts(self, goal: Goal, optimised: dict[Topology, Candidate]) -> list[Candidate]:
        return list(optimised.values())
