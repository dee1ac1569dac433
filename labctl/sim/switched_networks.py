"""Attenuators and filter banks, for opaque banks that the `simulate` section describes."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labctl.config.simulation_file import SimulatedBank
from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.nodal import frequency_grid
from labctl.rf.twoport import Z0, abcd_to_s, cascade, matrix
from labctl.sim.error_boxes import cable
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.description import Bank, Tuner

# Each relay adds this in series, and this much delay.
_CONTACT_OHMS, _CONTACT_HENRIES, _RELAY_DELAY = 0.1, 5e-9, 0.2e-9
_FILTER_Q, _FILTER_WIDTH, _LEAST_WIDTH = 200.0, 2.0, 0.2


def _pad(decibels: float, grid: Reals) -> Complexes:
    return matrix(np.zeros(len(grid)), 10 ** (-decibels / 20), 10 ** (-decibels / 20), 0)


def _band_pass(band: tuple[float, float], error: float, grid: Reals) -> Complexes:
    """Three Butterworth resonators (shunt, series, shunt), twice as wide as the band."""
    centre = np.sqrt(band[0] * band[1]) * (1 + error / 10)
    width = max(_FILTER_WIDTH * (band[1] - band[0]) / centre, _LEAST_WIDTH)
    x = (1j * (grid / centre - centre / grid) + 1 / _FILTER_Q) / width
    shunt = matrix(1, 0, x / Z0, 1)
    return abcd_to_s(shunt @ matrix(1, 2 * x * Z0, 0, 1) @ shunt)


def _in_parallel(branches: Sequence[Complexes], points: int) -> Complexes:
    identity = np.eye(2)
    admittance = sum((np.linalg.solve(identity + s, identity - s) for s in branches), np.zeros((points, 2, 2), complex))
    return np.asarray(np.linalg.solve(identity + admittance, identity - admittance), np.complex128)


def _bank_s(bank: Bank, parts: Sequence[Callable[[Reals], Complexes]], setting: int, grid: Reals) -> Complexes:
    """A `select: one` bank has its parts side by side, and any other has them in a chain."""
    contact = matrix(1, _CONTACT_OHMS + 2j * np.pi * grid * _CONTACT_HENRIES, 0, 1)
    relay = cascade(abcd_to_s(contact), cable(grid, _RELAY_DELAY))
    stages = [cascade(relay, part(grid)) if setting >> bit & 1 else relay for bit, part in enumerate(parts)]
    if bank.select == "one":
        return _in_parallel([stage for bit, stage in enumerate(stages) if setting >> bit & 1], len(grid))
    return cascade(*stages)


class BankByBank(TunerCircuit):
    """The banks in cascade: those that are described, and the usual circuit of each of the others."""

    def __init__(
        self,
        tuner: Tuner,
        described: Mapping[str, SimulatedBank],
        usual: Callable[[Tuner], TunerCircuit],
        errors: Reals,
    ) -> None:
        """`errors` has a fraction for each bit."""
        self.tuner, self._banks = tuner, {}
        if unknown := described.keys() - {bank.name for bank in tuner.banks if bank.kind == "opaque"}:
            raise InputError(f"`simulate.banks` names {min(unknown)!r}, which is no opaque bank of {tuner.name}")
        for bank, field in zip(tuner.banks, tuner.fields, strict=True):
            if (given := described.get(bank.name)) is None:
                circuit = usual(Tuner(name=bank.name, banks=(bank,), relay=tuner.relay))
                self._banks[field] = partial(lambda own, setting, grid: own.s([setting], grid)[0], circuit)
                continue
            off = errors[field.shift :].tolist()
            parts = [partial(_pad, pad * (1 + error)) for pad, error in zip(given.pads, off, strict=False)]
            parts += [partial(_band_pass, band, error) for band, error in zip(given.filters, off, strict=False)]
            if len(given.pads + given.filters) != bank.width:
                raise InputError(
                    f"`simulate.banks` must give {bank.name} {bank.width} pads or filters, one for each bit"
                )
            self._banks[field] = partial(_bank_s, bank, parts)

    def s(self, codes: Sequence[int] | NDArray[Any], frequency: ArrayLike) -> Complexes:
        grid = frequency_grid(frequency)
        return np.array(
            [
                cascade(cable(grid, 0), *(self._banks[bank](bank.of(code), grid) for bank in self.tuner.stages(code)))
                for code in self.tuner.checked_codes(codes).tolist()
            ]
        )
