"""The voltages and currents of a model's codes, from its circuit or from one fitted to its predictions."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Flags, Integers, Reals, chunks
from labctl.tuner.description import Tuner
from labctl.tuner.diagnosis.sampling import spread
from labctl.tuner.models.circuit.fit import fit_circuit
from labctl.tuner.models.circuit.network import Circuit, Placed, obstacle
from labctl.tuner.models.circuit.plan import circuit_plan
from labctl.tuner.stress import QUANTITIES, Stress, places

if TYPE_CHECKING:
    from labctl.tuner.models.base import Model

_FREQUENCIES_FITTED, _MOST_LISTED = 32, 128
# A wave of 1 is a watt. These turn its voltages into peak volts, and its currents into rms amps.
_VOLTS, _AMPS = np.sqrt(2 * twoport.Z0), 1 / np.sqrt(twoport.Z0)
_EXPONENTS = np.array([0.5, 0.5, 1, 0.5, 0.5])
# Readings at the ports cannot show exactly how neighbouring parts share a voltage or a current.
_LEAST_UNCERTAINTY = 0.08


@dataclass(frozen=True)
class _Predictions:
    """A model's own, as rows to fit."""

    tuner: Tuner
    frequency: Reals
    codes: Integers
    done: Flags
    s: Complexes
    ports: int = 2

    def read(self, rows: ArrayLike | None = None, frequencies: slice = slice(None)) -> Complexes:
        return self.s[slice(None) if rows is None else np.asarray(rows), frequencies]


class AtOneWatt(NamedTuple):
    sizes: Reals
    """(codes, places, QUANTITIES)"""
    relay_watts: Reals
    uncertainty: Reals


class Stresses:
    def __init__(self, model: "Model", x: Reals | None = None) -> None:
        """`x` holds the unknowns of a circuit model."""
        if reason := obstacle(model.tuner):
            raise InputError(f"the stress on its parts is not known: {reason}")
        self._model, self._error = model, model.error or 0.0
        self.circuit, self.x = (Circuit(model.tuner, model.span), x) if x is not None else self._fitted()

    def _fitted(self) -> tuple[Circuit, Reals]:
        model = self._model
        codes = circuit_plan(model.tuner) if model.predicts or model.listed_codes is None else model.listed_codes
        codes = np.random.default_rng(0).permutation(codes)[:_MOST_LISTED] if len(codes) > _MOST_LISTED else codes
        frequency = model.frequency[model.frequency > 0]
        frequency = frequency[spread(len(frequency), _FREQUENCIES_FITTED)]
        rows = _Predictions(model.tuner, frequency, codes, np.ones(len(codes), bool), model.s(codes, frequency))
        fitted = fit_circuit(rows)
        self._error = float(np.sqrt(self._error**2 + fitted.errors.mean()))
        return fitted.circuit, fitted.x

    def _of_bank(self, placed: Placed, waves: Complexes, sizes: Reals) -> None:
        """Fills `sizes`, (codes, parts, QUANTITIES and then the relay's watts)."""
        assert placed.field
        currents = np.abs(placed.currents[:, 0] @ waves[..., None])[..., 0]
        impedances, present = placed.stage.impedances(placed.values)[0], placed.stage.present(placed.settings)
        last_of = {first: element for element, (first, second) in enumerate(placed.stage.between) if first == second}
        for own, part in zip(sizes.swapaxes(0, 1), self.circuit.banks[placed.field].parts, strict=True):
            # A coil's voltage includes what its neighbours induce, and its own capacitance has the same.
            branch, element = (part.branch, part.element) if part.shunt is None else (part.shunt, last_of[part.shunt])
            own[:, 0], own[:, 1] = (
                _VOLTS * currents[:, branch] * abs(impedances[element]),
                _AMPS * currents[:, part.branch],
            )
            own[:, 2] = currents[:, part.branch] ** 2 * max(impedances[part.element].real, 0)
            if part.relay is not None and part.contact is not None:
                states = [part.relay, part.relay + 1]
                contact, current = present[:, states] @ impedances[states], currents[:, part.contact]
                own[:, 3], own[:, 4] = _VOLTS * current * np.abs(contact), _AMPS * current
                own[:, 5] = current**2 * np.maximum(contact.real, 0)
                own[:, 2] += own[:, 5]

    def at_one_watt(self, codes: Integers, frequency: float, load: ArrayLike, generator: complex) -> AtOneWatt:
        """`load` is a reflection, or one for each code."""
        tuner, loads = self.circuit.tuner, np.broadcast_to(load, codes.shape)
        ends = np.cumsum([0, *(len(bank.parts) for bank in self.circuit.banks.values())])
        spans = dict(zip(self.circuit.banks, map(slice, ends, ends[1:]), strict=True))
        sizes = np.zeros((len(codes), ends[-1] + len(tuner.modes), len(QUANTITIES) + 1))
        modelled, uncertainty = self._model.s(codes, frequency), np.empty(len(codes))
        for rows, s, stages in self.circuit.solved(self.x, codes, np.array([frequency])):
            entering, leaving = _waves(s[:, 0], loads[rows], generator)
            own = np.zeros_like(sizes[: len(rows)])
            for placed in stages:
                if placed.field:
                    self._of_bank(placed, entering, own[:, spans[placed.field]])
            # How a mode's relay is wired is not known, so it gets the worst that the ports have.
            volts = (entering + leaving) @ np.array([[1, 0, 1], [0, 1, -1]])
            own[:, ends[-1] :, 3] = _VOLTS * np.abs(volts).max(axis=1)[:, None]
            own[:, ends[-1] :, 4] = _AMPS * np.abs(entering - leaving).max(axis=1)[:, None]
            # The model knows the total heat best, and the circuit how that is shared.
            into, out_of = _waves(modelled[rows], loads[rows], generator)
            heat = np.maximum(np.sum(np.abs(into) ** 2 - np.abs(out_of) ** 2, axis=1), 0)
            own[..., [2, 5]] *= (heat / np.maximum(own[..., 2].sum(axis=1), twoport.TINY))[:, None, None]
            sizes[rows] = own
            apart = np.abs(leaving - out_of).max(axis=1) / np.maximum(np.abs(out_of).max(axis=1), twoport.TINY)
            uncertainty[rows] = np.hypot(apart, 2 * self._error / np.abs(1 - s[:, 0, 1, 1] * loads[rows]))
        return AtOneWatt(sizes[..., :-1], sizes[..., -1], np.hypot(uncertainty, _LEAST_UNCERTAINTY))

    def _allowed(self, sizes: Reals) -> Reals:
        """The power at which each reaches its rating."""
        ratings = np.array([place.ratings for place in places(self._model.tuner)])
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(np.nan_to_num((ratings / sizes) ** (1 / _EXPONENTS), nan=0.0, posinf=np.inf))

    def safe_powers(self, codes: Integers, frequency: float, load: ArrayLike, generator: complex) -> Reals:
        loads, powers = np.broadcast_to(load, codes.shape), np.empty(len(codes))
        for some in chunks(len(codes), 100):
            sizes = self.at_one_watt(codes[some], frequency, loads[some], generator).sizes
            powers[some] = self._allowed(sizes).min(axis=(1, 2))
        return powers

    def of(self, code: int, frequency: float, load: complex, generator: complex, power: float) -> Stress:
        (sizes,), (relay_watts,), (uncertainty,) = self.at_one_watt(np.array([code]), frequency, load, generator)
        where, allowed = places(self._model.tuner), self._allowed(sizes)
        parts = [
            {"bit": place.bit, "bank": place.bank, "part": place.part}
            | dict(zip(QUANTITIES, (own * power**_EXPONENTS).tolist(), strict=True))
            | {"relay_watts": float(watts * power), "safe_power": float(most) if np.isfinite(most) else None}
            for place, own, watts, most in zip(where, sizes, relay_watts, allowed.min(axis=1), strict=True)
        ]
        place, quantity = divmod(int(allowed.argmin()), len(QUANTITIES))
        limit = where[place].limit(quantity) if np.isfinite(allowed.min()) else None
        return Stress(parts, power, float(allowed.min()), limit, float(uncertainty))


def _waves(s: Complexes, load: Complexes, generator: complex) -> tuple[Complexes, Complexes]:
    """Those into the two ports and those out of them, (codes, 2), for an available power of 1."""
    source = complex(twoport.reflection(generator))
    first = np.sqrt(1 - abs(source) ** 2) / (1 - source * twoport.input_reflection(s, load))
    entering = np.stack([first, load * s[:, 1, 0] * first / (1 - s[:, 1, 1] * load)], axis=-1)
    return entering, (s @ entering[..., None])[..., 0]
