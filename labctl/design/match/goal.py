"""What a ladder costs by each criterion. Part values are given as their logarithms."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from labctl.design.match.ladder import Terminations, Topology
from labctl.design.match.request import Criterion
from labctl.design.minimax import Terms
from labctl.design.over_band import band_weights, phase_departure
from labctl.rf.arrays import Reals, chunks

TIE = 1e-4
"""Costs this close are equal, and the simpler network wins."""

_SOFTEST = 0.01  # Bounds the step along a value that changes nothing.


class Candidate(NamedTuple):
    topology: Topology
    values: Reals
    cost: float


@dataclass(frozen=True)
class Goal:
    ends: Terminations
    criterion: Criterion
    floor: float | None = None

    def thinned(self, points: int) -> "Goal":
        return replace(self, ends=self.ends.thinned(points))

    def terms(self, topology: Topology, logs: Reals) -> Terms:
        through = self.ends.transmission(topology, np.exp(logs))
        level = 2 * np.log(np.abs(through))
        if self.criterion == "maximin":
            peaks = [-level]
        elif self.criterion == "flat":
            peaks = [level, -level]
        elif self.criterion == "mean":
            peaks = [-np.log(np.exp(level) @ band_weights(self.ends.frequency))[:, None]]
        else:
            departure = phase_departure(self.ends.frequency, through)
            peaks = [departure, -departure]
        return Terms(peaks, None if self.floor is None else np.log(self.floor) - 1e-12 - level)

    def axes(self, topology: Topology, logs: Reals) -> Reals:
        """Steps in the values that each change the transmission about equally. At high Q, some must be tiny."""
        step = 1e-8
        through = self.ends.transmission(topology, np.exp(logs + step * np.eye(len(logs) + 1, len(logs))))
        slopes = (through[:-1] / through[-1] - 1) / step
        strengths, directions = np.linalg.eigh((slopes @ slopes.conj().T).real / slopes.shape[1])
        return np.asarray(directions.T / np.sqrt(np.abs(strengths) + _SOFTEST)[:, None])

    def costs(self, topology: Topology, logs: Reals) -> Reals:
        rows = chunks(len(logs), len(self.ends.frequency))
        return np.concatenate([self.terms(topology, logs[some]).cost for some in rows])

    def best(self, topology: Topology, values: Reals) -> Candidate:
        costs = self.costs(topology, np.log(values))
        return Candidate(topology, values[costs.argmin()], float(costs.min()))
