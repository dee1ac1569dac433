"""Structural synthesis: which of the candidate places need a switch, and which can be whole wire or a cut."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from labctl.design.antenna.genetic import genetic_search
from labctl.design.antenna.goals import AntennaState, Figures, Judge, check_limit
from labctl.design.antenna.optimise import Method, check_search, check_work
from labctl.design.antenna.solution import Frequencies, frequencies_of
from labctl.design.antenna.structure import Antenna, Direction, Lumped, Polarisation
from labctl.design.antenna.system import System
from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Flags, Integers, Reals

_MOST_ENUMERATED = 16
_USUAL_BUDGET = 25_000  # For each goal.
_NO_PLACE, _EVERY_PLACE = 0, -1  # As masks.
# Of the layouts with one number of switches, this many are compared for their margin.
_LAYOUTS_COMPARED = 500
_LAYOUTS_PRUNED = 12
_SWITCHES_VARIED = 10
# A shortfall of this many dB in gain counts as much as one of 1 in reflection.
_DECIBELS_PER_UNIT = 20.0


@dataclass(frozen=True)
class AntennaGoal:
    """What one state must achieve for `synthesise_antenna`: a VSWR limit, a minimum gain, or both.

    Attributes:
        frequencies: The goal must be met at all of these. In Hz, or as text such as "7.1MHz".
        vswr: The highest VSWR allowed, at 50 ohm.
        direction: (theta, phi) of the gain, in degrees.
        gain_dbi: The lowest gain allowed in that direction.
        polarisation: Of the gain: "total", "theta", "phi", "right" or "left".
    """

    frequencies: Frequencies
    vswr: float | None = None
    direction: Direction | None = None
    gain_dbi: float | None = None
    polarisation: Polarisation = "total"


@dataclass(frozen=True)
class AntennaSynthesis:
    """The result of `synthesise_antenna`.

    Attributes:
        switches: The places that need a switch.
        joined: The places that become continuous wire.
        cut: The places that become a permanent gap.
        states: The state for each goal, with a bit for every candidate place.
        met: Whether each goal is met.
        method: "exhaustive" or "genetic".
    """

    switches: tuple[str, ...]
    joined: tuple[str, ...]
    cut: tuple[str, ...]
    states: tuple[AntennaState, ...] = field(repr=False)
    met: tuple[bool, ...]
    method: Method

    @property
    def served(self) -> bool:
        """Whether every goal is met."""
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
            raise InputError("a goal with a direction needs a minimum gain in dBi, and the reverse")
        if goal.vswr is None and goal.direction is None:
            raise InputError("a goal needs a VSWR limit, or a direction and a minimum gain")
        self._goal = goal
        self.judge = Judge(system, frequencies, goal.direction, goal.polarisation)

    def shortfall(self, states: Integers, plain: int) -> Reals:
        """At most 0 where the goal is met."""
        return self.judge.costs(self._worst_shortfall, states, plain)

    def _worst_shortfall(self, figures: Figures) -> Reals:
        goal, (reflection, gain) = self._goal, figures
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


class _Layout(NamedTuple):
    """Switches at `mask`, and each goal's state. Less is better."""

    missed: int
    switches: int
    shortfall: float
    mask: int
    states: tuple[int, ...]


def _count_bits(words: Integers) -> Integers:
    return np.asarray(np.unpackbits(words[:, None].view(np.uint8), axis=1).sum(axis=1), dtype=np.int64)


def _try_layout(targets: Sequence[_Target], mask: int, near: Sequence[int], varied: int = _SWITCHES_VARIED) -> _Layout:
    """The places outside `mask` are plain, and stay as in `near`. The first few switches try all their states."""
    flips = np.zeros(1, dtype=np.int64)
    for bit in [bit for bit in range(mask.bit_length()) if mask >> bit & 1][:varied]:
        flips = np.append(flips, flips | 1 << bit)
    shortfalls = np.array([t.shortfall(state ^ flips, ~mask) for t, state in zip(targets, near, strict=True)])
    least, states = shortfalls.min(axis=1), np.array(near) ^ flips[shortfalls.argmin(axis=1)]
    return _Layout(int((least > 0).sum()), mask.bit_count(), float(least.max()), mask, tuple(states.tolist()))


def _enumerate(targets: Sequence[_Target], bits: int) -> _Layout | None:
    """The fewest switches that serve all the goals that any state serves."""
    # A state is a candidate if it is good with switches at every place or at none; its layout is then checked.
    every = np.arange(1 << bits)
    good = np.array([(t.shortfall(every, _NO_PLACE) <= 0) | (t.shortfall(every, _EVERY_PLACE) <= 0) for t in targets])
    hopeless = ~good.any(axis=1)
    good[hopeless] = True
    for count in range(bits + 1):
        candidates = _layouts(good.reshape(-1, *[2] * bits), count, bits)
        tried = (_try_layout(targets, mask, [fixed] * len(targets), bits) for mask, fixed in candidates)
        passed = (layout for layout in tried if layout.missed <= hopeless.sum())
        if best := min(islice(passed, _LAYOUTS_COMPARED), default=None):
            return best
    return None


def _good_states(target: _Target, plain: int, bits: int, budget: int, seed: int) -> Integers:
    """Those that a genetic search finds; failing that, the nearest."""
    states, shortfalls = genetic_search(partial(target.shortfall, plain=plain), bits, budget, seed)
    return np.asarray(states[shortfalls <= max(shortfalls.min(), 0)])


def _pruned(targets: Sequence[_Target], layout: _Layout) -> _Layout:
    """Takes switches away for as long as the others can make up for them."""
    for bit in (1 << bit for bit in range(layout.mask.bit_length())):
        if layout.mask & bit:
            settings = ([state & ~bit | fixed for state in layout.states] for fixed in (0, bit))
            layout = min(layout, *(_try_layout(targets, layout.mask & ~bit, near) for near in settings))
    return layout


def _evolve(targets: Sequence[_Target], plain: int, bits: int, budget: int, seed: int) -> _Layout:
    """Finds good states for each goal, gathers those that differ in the fewest places, and prunes the result."""
    good = [_good_states(target, plain, bits, budget, seed) for target in targets]
    rarest, *others = sorted(range(len(good)), key=lambda goal: len(good[goal]))
    gathered = {}
    for first in np.random.default_rng(seed).permutation(good[rarest])[:_LAYOUTS_COMPARED].tolist():
        mask, states = 0, [first] * len(good)
        for goal in others:
            states[goal] = int(good[goal][_count_bits(good[goal] ^ first | mask).argmin()])
            mask |= states[goal] ^ first
        gathered[mask] = states
    masks = sorted(gathered, key=int.bit_count)[:_LAYOUTS_PRUNED]
    # With a switch at every place each state is as it was judged, however the switches leak.
    gathered[everywhere := (1 << bits) - 1] = gathered[masks[0]]
    return min(_pruned(targets, _try_layout(targets, mask, gathered[mask])) for mask in (*masks, everywhere))


def synthesise_antenna(
    antenna: Antenna, goals: Sequence[AntennaGoal], *, method: Method = "auto", seed: int = 0, budget: int | None = None
) -> AntennaSynthesis:
    """Find the fewest switches with which an antenna has a state for each goal.

    Args:
        antenna: From `read_antenna`. Its switches are the candidate places.
        goals: What the antenna must do, with one state for each goal.
        method: "exhaustive" (up to 16 places), "genetic", or "auto" to choose by the number of places.
        seed: Of the genetic search. The same seed gives the same result.
        budget: States that the genetic search evaluates for each goal; 25,000 by default.

    Returns:
        The layout. A goal that no state meets is marked in `met`.

    Raises:
        InputError: There are no switches or no goals, a goal is incomplete, or the search would take too long.
    """
    check_search(antenna, method, seed, budget)
    if not goals:
        raise InputError("give at least one goal to serve")
    bits, bands = len(antenna.switches), [frequencies_of(antenna, goal.frequencies) for goal in goals]
    if method == "exhaustive" and bits > _MOST_ENUMERATED:
        raise InputError(f"{bits} places are too many to try every layout (at most {_MOST_ENUMERATED}); use genetic")
    enumerates, budget = method != "genetic" and bits <= _MOST_ENUMERATED, budget or _USUAL_BUDGET
    check_work(1 << bits if enumerates else min(budget, 1 << bits), sum(map(len, bands)))
    system = System(antenna, [frequency for band in bands for frequency in band])
    targets = [_Target(system, goal, band) for goal, band in zip(goals, bands, strict=True)]
    exact = _enumerate(targets, bits) if enumerates else None
    # Switches that are not ideal are searched both as they are and as the plain wire that most will become.
    are_ideal = all(switch.closed == Lumped() and not switch.open for switch in antenna.switches)
    plains = (_NO_PLACE,) if are_ideal else (_NO_PLACE, _EVERY_PLACE)
    *_, mask, states = exact or min(_evolve(targets, plain, bits, budget, seed) for plain in plains)
    chosen = list(zip(targets, states, strict=True))
    return AntennaSynthesis(
        tuple(antenna.closed(mask)),
        tuple(antenna.closed(states[0] & ~mask)),
        tuple(antenna.closed(~states[0] & ~mask)),
        tuple(target.judge.describe(state, ~mask) for target, state in chosen),
        tuple(bool(target.shortfall(np.array([state]), ~mask)[0] <= 0) for target, state in chosen),
        "exhaustive" if exact else "genetic",
    )
