"""The circuit that the simulator puts behind a tuner file, with stand-ins for what the file leaves opaque."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Integers
from labctl.rf.nodal import Multiport
from labctl.tuner.circuit import TunerCircuit, with_errors
from labctl.tuner.description import UNITS, Bank, Tuner

# The smallest part of a bank of up to 7 bits, and the parts' Q. Wider banks get finer steps.
_TYPICAL = {"shunt_c": (15e-12, 1000.0), "series_l": (0.08e-6, 150.0)}
_TYPICAL_WIDTH = 7


def true_circuit(tuner: Tuner, tolerance: float, seed: int, scales: Mapping[str, float] = {}) -> TunerCircuit:
    """The tuner as built, with each part off by up to `tolerance`, and then multiplied by the scale of its unit.

    An opaque bank becomes binary shunt capacitors, or series coils next to a shunt bank, of a seeded size
    that suits HF, and all out of circuit at the bank's `base`. An opaque mode becomes one shunt capacitor
    after the last bank.
    """
    if "opaque" in [bank.kind for bank in tuner.banks] + [mode.kind for mode in tuner.modes]:
        return StandIn(tuner, tolerance, seed, scales)
    return TunerCircuit(_scaled(with_errors(tuner, tolerance, seed), scales))


def _scaled(tuner: Tuner, scales: Mapping[str, float]) -> Tuner:
    banks = []
    for bank in tuner.banks:
        scale = scales.get(UNITS[bank.kind], 1.0)
        values = tuple(scale * value for value in bank.values)
        banks.append(bank.model_copy(update={"values": values, "fixed": bank.fixed and scale * bank.fixed}))
    return tuner.model_copy(update={"banks": tuple(banks)})


def _plausible_bank(name: str, kind: str, width: int, random: np.random.Generator) -> Bank:
    step, q = _TYPICAL[kind]
    step *= random.uniform(0.7, 1.3) / 2 ** max(0, width - _TYPICAL_WIDTH)
    values = [step * 2**bit for bit in range(width)]
    return Bank.model_validate({"name": name, "kind": kind, "values": values, "q": q})


class StandIn(TunerCircuit):
    """Takes the codes of the opaque tuner, and translates them to those of the stand-in, `self.tuner`."""

    def __init__(self, opaque: Tuner, tolerance: float, seed: int, scales: Mapping[str, float] = {}) -> None:
        random = np.random.default_rng([seed, 1])
        banks = list(opaque.banks)
        self._inverted = 0
        for index, (bank, field) in enumerate(zip(opaque.banks, opaque.fields, strict=True)):
            if bank.kind == "opaque":
                neighbour = banks[index - 1] if index else banks[min(1, len(banks) - 1)]
                kind = "series_l" if neighbour.kind.startswith("shunt") else "shunt_c"
                banks[index] = _plausible_bank(bank.name, kind, bank.width, random).model_copy(
                    update={"stray": bank.stray, "lead": bank.lead}
                )
                self._inverted |= bank.base_setting << field.shift if bank.select == "any" else 0

        # Banks' bits come before those of modes, so the modes that turn into banks move to the front.
        modes = sorted(enumerate(opaque.modes), key=lambda numbered: numbered[1].kind != "opaque")
        self._mode_order = [index for index, _ in modes]
        self._mode_field = opaque.mode_field
        banks += [_plausible_bank(m.name, "shunt_c", 1, random) for _, m in modes if m.kind == "opaque"]
        known = tuple(mode for _, mode in modes if mode.kind != "opaque")
        built = Tuner(name=opaque.name, banks=tuple(banks), modes=known, relay=opaque.relay, bridge=opaque.bridge)
        super().__init__(_scaled(with_errors(built, tolerance, seed), scales))

    def translated(self, codes: Sequence[int] | NDArray[Any]) -> Integers:
        checked = self.tuner.checked_codes(codes) ^ self._inverted
        modes = self._mode_field.of(checked)
        reordered = sum((modes >> old & 1) << new for new, old in enumerate(self._mode_order))
        return np.asarray(self._mode_field.put(checked, reordered))

    def s(self, codes: Sequence[int] | NDArray[Any], frequency: ArrayLike) -> Complexes:
        return super().s(self.translated(codes), frequency)

    def multiport(self, frequency: ArrayLike, code: int = 0) -> Multiport:
        raise InputError(f"{self.tuner.name} has opaque parts, so it has no circuit of known switches")
