"""A tuner as a cascade of stages, with a delay at each port and a stray from input to output."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.tuner.circuit import bridged
from labctl.tuner.description import BitField, Tuner
from labctl.tuner.models.circuit.banks import BankStage, Unknowns, end_stages
from labctl.tuner.models.circuit.stage import DEGREES, Stage

LAYOUT = 1
"""Counts the changes to the meaning of the unknowns, which model files hold."""
_DELAY, _BRIDGE = 0.5e-9, 3e-12
_LEAST_SPAN = 4.0  # Over a narrower sweep, parts change less with frequency.


def obstacle(tuner: Tuner) -> str | None:
    """Why the tuner can have no circuit; None if it can."""
    if names := tuner.opaque_names:
        return f"a circuit needs the kind and the values of every part, and {names[0]!r} is opaque"
    if names := [bank.name for bank in tuner.banks if bank.kind == "line"]:
        return f"a circuit has coils and capacitors only, and {names[0]!r} is a bank of lines"
    return None


class Placed(NamedTuple):
    """A stage in one mode, for some codes."""

    stage: Stage
    field: BitField | None
    values: Complexes
    settings: Integers
    currents: Complexes
    """(codes, F, branches, 2): for a unit wave into each port of the tuner."""


class Circuit:
    """`x` is always a vector of its `size` unknowns, all 0 for the tuner as its file describes it."""

    def __init__(self, tuner: Tuner, span: tuple[float, float]) -> None:
        self.tuner, self.span, unknowns = tuner, span, Unknowns()
        self.banks = {f: BankStage(b, tuner.relay, unknowns) for b, f in zip(tuner.banks, tuner.fields, strict=True)}
        self._ends = [end_stages(unknowns, tuner.mode_field.size) for _ in range(2)]
        self.size = unknowns.count + 3
        self._delays, self.bridge_unknown = slice(self.size - 3, self.size - 1), self.size - 1

    def bridge(self, x: Reals) -> float:
        """In farads."""
        return self.tuner.bridge + _BRIDGE * float(x[self.bridge_unknown])

    def without_bridge(self, x: Reals) -> Reals:
        return np.append(x[:-1], -self.tuner.bridge / _BRIDGE)

    def _basis(self, frequency: Reals) -> Complexes:
        low, high = np.log(self.span)
        place = (2 * np.log(frequency) - low - high) / max(high - low, np.log(_LEAST_SPAN))
        polynomials = chebvander(place, DEGREES - 1)
        return np.hstack([polynomials, 2j * np.pi * frequency[:, None] * polynomials])

    def _stages(self, mode: int) -> list[tuple[Stage, BitField | None]]:
        first, last = (ends[self.tuner.mode_field.of(mode)] for ends in self._ends)
        return [(first, None), *((self.banks[field].stage, field) for field in self.tuner.stages(mode)), (last, None)]

    def _modes(self, codes: Integers) -> Iterator[tuple[int, Integers]]:
        modes = codes & self.tuner.mode_field.mask
        return ((mode, np.flatnonzero(modes == mode)) for mode in np.unique(modes).tolist())

    def _turns(self, x: Reals, frequency: Reals) -> Complexes:
        """(F, 2): what a wave is multiplied by between each port and the stages."""
        return np.exp(-2j * np.pi * frequency[:, None] * _DELAY * x[self._delays])

    def _chain(
        self, x: Reals, codes: Integers, basis: Complexes, with_currents: bool
    ) -> tuple[list[Complexes], list[Placed]]:
        """Of codes in one mode: each stage's S, and its currents for waves into its own ports."""
        matrices, placed = [], []
        for stage, field in self._stages(int(codes[0])):
            settings, values = field.of(codes) if field else codes * 0, stage.values(x, basis)
            distinct, where = np.unique(settings, return_inverse=True)
            s, currents = stage.solve(values, distinct, with_currents=with_currents)
            matrices.append(s[where])
            placed.append(Placed(stage, field, values, settings, currents[where]))
        matrices[-1] = matrices[-1][..., ::-1, ::-1]
        placed[-1] = placed[-1]._replace(currents=placed[-1].currents[..., ::-1])
        return matrices, placed

    def s(self, x: Reals, codes: Integers, frequency: Reals) -> Complexes:
        """(codes, F, 2, 2)"""
        s, basis = np.empty((len(codes), len(frequency), 2, 2), np.complex128), self._basis(frequency)
        for _, rows in self._modes(codes):
            s[rows] = twoport.cascade(*self._chain(x, codes[rows], basis, False)[0])
        turns = self._turns(x, frequency)
        s *= turns[:, :, None] * turns[:, None, :]
        return bridged(s, frequency, self.bridge(x)) if self.bridge(x) else s

    def solved(self, x: Reals, codes: Integers, frequency: Reals) -> Iterator[tuple[Integers, Complexes, list[Placed]]]:
        """For the rows of each mode: their S, and each stage with its currents."""
        basis, turns = self._basis(frequency), self._turns(x, frequency)
        admittance = 2j * np.pi * frequency * self.bridge(x) * twoport.Z0
        for _, rows in self._modes(codes):
            matrices, placed = self._chain(x, codes[rows], basis, True)
            s = twoport.cascade(*matrices) * turns[:, :, None] * turns[:, None, :]
            s = bridged(s, frequency, self.bridge(x))
            # The bridge's current acts as further waves into the ports.
            across = s[..., 0, :] - s[..., 1, :] + [1, -1]
            entering = turns[:, :, None] * (np.eye(2) - admittance[:, None, None] / 2 * _outer([1, -1], across))
            forward = _incident(matrices)
            backward = _incident([each[..., ::-1, ::-1] for each in reversed(matrices)])[::-1]
            waves = (np.stack([f, b[..., ::-1]], axis=-1) @ entering for f, b in zip(forward, backward, strict=True))
            yield (
                rows,
                s,
                [own._replace(currents=_mixed(own.currents, w)) for own, w in zip(placed, waves, strict=True)],
            )

    def slopes(self, x: Reals, codes: Integers, frequency: Reals, first: Complexes, second: Complexes) -> Complexes:
        """The derivatives of first . S . second, for waves of the shape (codes, F, responses, 2).

        The result has the shape (codes, F, responses, unknowns).
        """
        slopes, basis = np.zeros((*first.shape[:3], self.size), np.complex128), self._basis(frequency)
        jw = 2j * np.pi * frequency[:, None]
        for rows, s, placed in self.solved(x, codes, frequency):
            waves, own = np.array([first[rows], second[rows]]), np.zeros_like(slopes[: len(rows)])
            for stage, _, values, settings, currents in placed:
                pairs = waves[..., :1] * currents[:, :, None, :, 0] + waves[..., 1:] * currents[:, :, None, :, 1]
                own[..., stage.unknowns] += stage.slopes(values, basis, settings, pairs)
            leaving = waves @ s
            across = (waves + leaving) @ [1, -1]
            own[..., self.bridge_unknown] = -across[0] * across[1] / 2 * jw * _BRIDGE * twoport.Z0
            # A length of line at a port, behind the bridge's connection, changes both waves there.
            through = (jw * self.bridge(x) * twoport.Z0 / 2 * across)[..., None] * [1, -1]
            inward, outward = waves - through, leaving + through
            own[..., self._delays] = -_DELAY * jw[..., None] * (inward[0] * outward[1] + inward[1] * outward[0])
            slopes[rows] = own
        return slopes


def _outer(column: list[int], rows: Complexes) -> Complexes:
    return np.asarray(np.array(column)[:, None] * rows[..., None, :])


def _mixed(currents: Complexes, waves: Complexes) -> Complexes:
    """`currents @ waves`, which NumPy is slow at for so many small matrices."""
    return currents[..., :1] * waves[..., None, 0, :] + currents[..., 1:] * waves[..., None, 1, :]


def _incident(matrices: list[Complexes]) -> list[Complexes]:
    """The waves into both ports of each stage, (..., 2), for a unit wave into the first and a matched last."""
    beyond = [np.zeros(matrices[0].shape[:-2], np.complex128)]
    for s in matrices[:0:-1]:
        beyond.insert(0, twoport.input_reflection(s, beyond[0]))
    waves, entering = [], np.ones_like(beyond[0])
    for s, load in zip(matrices, beyond, strict=True):
        leaving = s[..., 1, 0] * entering / (1 - s[..., 1, 1] * load)
        waves.append(np.stack([entering, load * leaving], axis=-1))
        entering = leaving
    return waves
