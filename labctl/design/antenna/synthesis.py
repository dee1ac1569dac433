"""Structural synthesis: which of the candidate places need a switch, and which can be whole wire or a cut."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from labctl.design.antenna.genetic import genetic_search
from labctl.design.antenna.goals import AntennaState, Judge, check_limit
from labctl.design.antenna.optimise import USUAL_BUDGET, Method, check_search
from labctl.design.antenna.solution import Frequencies, frequencies_of
from labctl.design.antenna.structure import Antenna, Direction, Polarisation
from labctl.design.antenna.system import System
from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Flags, Integers, Reals

MOST_ENUMERATED = 16

# Of the layouts with one number of switches, this many are compared for their margin.
_LAYOUTS_COMPARED = 500
# A shortfall of this many dB in gain counts as much as one of 1 in reflection.
_DECIBELS_PER_UNIT = 20.0


@dataclass(frozen=True)
class AntennaGoal:
    """At all of these frequencies, a VSWR within a limit, or a least gain towards (theta, phi), or both."""

    frequencies: Frequencies
    vswr: float | None = None
    direction: Direction | None = None
    gain_dbi: float | None = None
    polarisation: Polarisation = "total"


@dataclass(frozen=True)
class Synthesis:
    switches: tuple[str, ...]
    joined: tuple[str, ...]
    """The places that are left as whole wire."""
    cut: tuple[str, ...]
    states: tuple[AntennaState, ...]
    """One for each goal, with a bit for every candidate place."""
    met: tuple[bool, ...]
    method: Method

    @property
    def served(self) -> bool:
        return all(self.met)

    def as_dict(self) -> dict[str, Any]:
        """The keys that `labctl antenna optimise --serve ... --json` prints."""
        goals = [state.as_dict() | {"met": met} for state, met in zip(self.states, self.met, strict=True)]
        layout = {"switches": self.switches, "joined": self.joined, "cut": self.cut}
        return {"served": self.served, **layout, "goals": goals, "method": self.method}


class _Target:
    def __init__(self, system: System, goal: AntennaGoal, frequencies: list[float]) -> None:
        check_limit(goal.vswr)
        if (goal.direction is None) != (goal.gain_dbi is None) or not math.isfinite(goal.gain_dbi or 0):
            raise InputError("a goal with a direction needs a least gain in dBi, and one with a gain needs a direction")
        if goal.vswr is None and goal.direction is None:
            raise InputError("a goal needs a VSWR limit, or a direction and a least gain")
        self._goal = goal
        self.judge = Judge(system, frequencies, goal.direction, goal.polarisation)

    def shortfall(self, states: Integers, plain: Integers) -> Reals:
        """At most 0 where the goal is met."""
        goal, (reflection, gain) = self._goal, self.judge.figures(states, plain)
        mismatch = -np.inf if goal.vswr is None else reflection - twoport.reflection_limit(goal.vswr)
        weakness = -np.inf if goal.gain_dbi is None else (goal.gain_dbi - gain) / _DECIBELS_PER_UNIT
        return np.asarray(np.maximum(mismatch, weakness).max(axis=0))


def _layouts(good: Flags, free: int, below: int, mask: int = 0) -> Iterator[tuple[int, int]]:
    """Masks of `free` more switches, each with settings of the other places that leave every goal a good state.

    `good` has an axis for the goals, then one for each place from the last to the first.
    """
    if free:
        for bit in range(free - 1, below):
            yield from _layouts(np.asarray(good.any(axis=-1 - bit, keepdims=True)), free - 1, bit, mask | 1 << bit)
    elif (common := good.all(axis=0)).any():
        for settings in np.argwhere(common)[:, ::-1]:
            yield mask, int(settings @ (1 << np.arange(len(settings))))


def _best_states(targets: Sequence[_Target], bits: int, mask: int, fixed: int) -> tuple[float, list[int]]:
    """The worst goal's shortfall with switches only at `mask`, and each goal's state."""
    states = np.array([fixed])
    for bit in range(bits):
        if mask >> bit & 1:
            states = np.append(states, states | 1 << bit)
    shortfalls = np.array([target.shortfall(states, np.full(len(states), ~mask)) for target in targets])
    return float(shortfalls.min(axis=1).max()), states[shortfalls.argmin(axis=1)].tolist()


def _enumerate(targets: Sequence[_Target], bits: int) -> list[int] | None:
    # A state is a candidate if it is good with switches at every place or at none; its layout is then checked.
    every = np.arange(1 << bits)
    good = np.array([np.minimum(*(t.shortfall(every, 0 * every + plain) for plain in (0, -1))) <= 0 for t in targets])
    if good.any(axis=1).all():
        for count in range(bits + 1):
            layouts = _layouts(good.reshape(-1, *[2] * bits), count, bits)
            passed = (found for layout in layouts if (found := _best_states(targets, bits, *layout))[0] <= 0)
            if best := min(islice(passed, _LAYOUTS_COMPARED), default=None):
                return best[1]
    return None


def _differing(states: Integers) -> Integers:
    return np.asarray(np.bitwise_or.reduce(states ^ states[..., :1], axis=-1))


def _evolve(targets: Sequence[_Target], bits: int, budget: int, seed: int) -> list[int]:
    """A genome is a mask of switches, the settings of the other places, and a state for each goal."""

    def states_of(genomes: Integers) -> Integers:
        mask, fixed = genomes[:, :1], genomes[:, 1:2]
        return np.asarray(genomes[:, 2:] & mask | fixed & ~mask)

    def cost(genomes: Integers) -> Reals:
        states = states_of(genomes)
        mask = _differing(states)
        shortfalls = np.array([target.shortfall(states[:, i], ~mask) for i, target in enumerate(targets)])
        missed, count = np.maximum(shortfalls, 0).sum(axis=0), (mask[:, None] >> np.arange(bits) & 1).sum(axis=1)
        return np.asarray(np.where(missed > 0, bits + 1 + missed, count + np.tanh(shortfalls.max(axis=0)) / 2))

    genomes, costs = genetic_search(cost, words=len(targets) + 2, bits=bits, budget=budget, seed=seed)
    return [int(state) for state in states_of(genomes)[costs.argmin()]]


def synthesise_antenna(
    antenna: Antenna, goals: Sequence[AntennaGoal], *, method: Method = "auto", seed: int = 0, budget: int | None = None
) -> Synthesis:
    """The fewest of the antenna's switches with which each goal has a state. If none serve, the nearest miss."""
    check_search(antenna, method, seed, budget)
    if not goals:
        raise InputError("give at least one goal to serve")
    bits, bands = len(antenna.switches), [frequencies_of(antenna, goal.frequencies) for goal in goals]
    if method == "exhaustive" and bits > MOST_ENUMERATED:
        raise InputError(f"{bits} places are too many to try every layout (at most {MOST_ENUMERATED}); use genetic")
    system = System(antenna, [frequency for band in bands for frequency in band])
    targets = [_Target(system, goal, band) for goal, band in zip(goals, bands, strict=True)]
    exact = _enumerate(targets, bits) if method != "genetic" and bits <= MOST_ENUMERATED else None
    states = exact or _evolve(targets, bits, budget or min(USUAL_BUDGET, 1000 * bits * len(goals)), seed)
    mask = int(_differing(np.array(states)))
    chosen = list(zip(targets, states, strict=True))
    return Synthesis(
        tuple(antenna.closed(mask)),
        tuple(antenna.closed(states[0] & ~mask)),
        tuple(antenna.closed(~states[0] & ~mask)),
        tuple(target.judge.describe(state, ~mask) for target, state in chosen),
        tuple(bool(target.shortfall(np.array([state]), np.array([~mask]))[0] <= 0) for target, state in chosen),
        "exhaustive" if exact else "genetic",
    )
