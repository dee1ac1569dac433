"""The networks that meet a request, ranked."""

import itertools

import numpy as np

from labctl.design.base import UnreachableError
from labctl.design.match.goal import TIE, Candidate, Goal
from labctl.design.match.ladder import Terminations
from labctl.design.match.optimiser import Optimiser
from labctl.design.match.parameters import EndsAt, ParameterOptimiser
from labctl.design.match.request import MatchRequest
from labctl.design.minimax import is_feasible

# Of the best worst-case gain. Flatness alone would reward a network that passes nothing.
_USUAL_FLOOR = 0.99
_PART_ERRORS = (0.98, 1.02)
_LIMITING = {"shapes", "parts", "series", "min_l", "max_l", "min_c", "max_c", "k", "phi", "design_frequency"}


def _ranked(ends: Terminations, candidates: list[Candidate]) -> list[Candidate]:
    """By cost; among equals, the fewest parts first, then the least harmed by errors in them."""

    def merit(candidate: Candidate) -> tuple[int, float]:
        corners = np.array(list(itertools.product(_PART_ERRORS, repeat=len(candidate.topology))))
        return len(candidate.topology), -float(ends.gain(candidate.topology, candidate.values * corners).min())

    left, ranked = sorted(candidates, key=lambda each: each.cost), list[Candidate]()
    while left:
        equals = sum(each.cost <= left[0].cost + TIE for each in left)
        ranked += sorted(left[:equals], key=merit)
        left = left[equals:]
    return ranked


def _floor(request: MatchRequest, reachable: float) -> float | None:
    """The gain to keep, given the best worst-case gain of any network."""
    if request.min_gain is None:
        return _USUAL_FLOOR * reachable if request.criterion in ("flat", "phase") else None
    if request.min_gain > reachable * (1 + 1e-9):
        limited = request.model_fields_set & _LIMITING
        raise UnreachableError(
            f"no network of up to three parts keeps a gain of {request.min_gain:g} over this band: the best keeps "
            f"{np.floor(reachable * 1e4) / 1e4:.4f}. Lower the least gain or narrow the band"
            + (f", or relax {', '.join(sorted(limited))}" if limited else "")
        )
    return min(request.min_gain, reachable)


def search(ends: Terminations, request: MatchRequest, ends_at: EndsAt) -> tuple[list[Candidate], float | None]:
    """The networks that meet the request, best first, and the floor on gain that they keep.

    The best worst-case gain is always sought first: it shows which topologies can keep the floor.
    """
    optimiser = ParameterOptimiser(ends, request, ends_at) if request.has_parameters else Optimiser(ends, request)
    safest = Goal(ends, "maximin")
    exact = optimiser.optimise(safest)
    found = optimiser.buildable(safest, optimiser.without_idle_parts(safest, exact))
    floor = _floor(request, float(np.exp(-min(each.cost for each in found))))
    found = [each for each in found if np.exp(-each.cost) >= (floor or 0)]
    if request.criterion != "maximin":
        goal = Goal(ends, request.criterion, floor)
        able = {topology: each for topology, each in exact.items() if np.exp(-each.cost) >= (floor or 0) * (1 - 1e-9)}
        best = {each.topology: goal.best(each.topology, each.values[None]) for each in found}
        for each in optimiser.buildable(goal, optimiser.without_idle_parts(goal, optimiser.optimise(goal, able))):
            if each.topology not in best or each.cost < best[each.topology].cost:
                best[each.topology] = each
        found = [each for each in best.values() if is_feasible(each.cost)]
    return _ranked(ends, found), floor
