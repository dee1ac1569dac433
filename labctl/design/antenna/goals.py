"""What a state is judged by: its worst VSWR and gain over some frequencies."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from labctl.design.antenna.radiation import gain_dbi
from labctl.design.antenna.structure import Direction, Polarisation
from labctl.design.antenna.switch_reduction import Switched
from labctl.design.antenna.system import Ports, System
from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Integers, Reals

# Stands for the gain in a null, so that costs stay finite.
_LEAST_GAIN = -300.0
# These bound the working memory: states, and states times frequencies.
_STATES_AT_ONCE, _FIGURES_AT_ONCE = 4096, 1 << 20


def check_limit(vswr: float | None) -> None:
    if vswr is not None and not 1 <= vswr < math.inf:
        raise InputError(f"the VSWR limit must be 1 or more, not {vswr:g}")


class Figures(NamedTuple):
    """Each is (frequencies, states)."""

    reflection: Reals
    gain: Reals
    """In dBi; 0 without a direction."""


@dataclass(frozen=True)
class AntennaState:
    """A state of the switches, with its worst figures over the frequencies of a search.

    Attributes:
        state: Bit 0 is the first switch, and a set bit closes it.
        closed: The names of the closed switches.
        vswr: At 50 ohm.
        efficiency: The part of the power into the feed that is radiated, from 0 to 1.
        gain_dbi: In the direction of the search, or None if it had none.
        realised_gain_dbi: That gain less the mismatch loss at 50 ohm.
    """

    state: int
    closed: tuple[str, ...]
    vswr: float
    efficiency: float
    gain_dbi: float | None
    realised_gain_dbi: float | None

    def as_dict(self) -> dict[str, Any]:
        """The attributes, as the command prints them with `--json`."""
        return dict(vars(self))


def mismatch_db(reflection: Reals) -> Reals:
    return np.minimum(twoport.loss_db(1 - reflection**2), -_LEAST_GAIN)


class Judge:
    """Reduces the antenna, and its field in one direction, to the ports once for each frequency."""

    def __init__(
        self, system: System, frequencies: list[float], direction: Direction | None, polarisation: Polarisation
    ) -> None:
        system.antenna.check_aim(direction, polarisation)
        self._system, self._direction, self._polarisation = system, direction, polarisation
        self._points = system.sweep(frequencies, self._prepare)

    def _prepare(self, ports: Ports) -> tuple[Switched, Complexes | None]:
        switched = Switched(self._system.antenna, ports)
        if self._direction is None:
            return switched, None
        sources = map(ports.radiation, np.eye(len(ports.impedance), dtype=np.complex128))
        return switched, np.array([source.field(*self._direction) for source in sources])

    def figures(self, states: Integers, plain: int = 0) -> Figures:
        reflection, gain = np.zeros((2, len(self._points), len(states)))
        for row, (switched, fields) in enumerate(self._points):
            if fields is None:
                impedance = switched.impedance(states, plain)
            else:
                impedance, currents = switched.solve(states, plain)
                gain[row] = gain_dbi(currents @ fields, impedance.real / 2, self._polarisation)
            reflection[row] = np.abs(twoport.reflection(impedance))
        return Figures(np.fmin(reflection, 1.0), np.fmax(gain, _LEAST_GAIN))

    def costs(self, cost: Callable[[Figures], Reals], states: Integers, plain: int = 0) -> Reals:
        """What `cost` makes of each state's figures, which are worked out a few states at a time."""
        costs, step = np.empty(len(states)), min(_STATES_AT_ONCE, _FIGURES_AT_ONCE // len(self._points))
        for first in range(0, len(states), step):
            costs[first : first + step] = cost(self.figures(states[first : first + step], plain))
        return costs

    def describe(self, state: int, plain: int = 0) -> AntennaState:
        reflection, gain = self.figures(np.array([state]), plain)
        aimed = self._direction is not None
        return AntennaState(
            state,
            tuple(self._system.antenna.closed(state & ~plain)),
            float(twoport.vswr(reflection.max())),
            min(float(switched.efficiency([state], plain)[0]) for switched, _ in self._points),
            float(gain.min()) if aimed else None,
            float((gain - mismatch_db(reflection)).min()) if aimed else None,
        )
