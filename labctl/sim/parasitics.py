"""A tuner with the effects of a real layout, which neither its file nor any fitted circuit describes.

Cores relax with frequency, windings have skin effect, tracks are transmission lines, and banks couple to each other.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labctl.errors import InputError
from labctl.rf.arrays import Complexes
from labctl.rf.nodal import GROUND, Multiport, Netlist, Node, frequency_grid
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.description import Bank, Tuner

_SOLUTIONS_KEPT = 8
_TRACK_OHMS, _TRACK_VELOCITY, _TRACK_Q = (55.0, 85.0), 0.6, 200.0
_MODE_OHMS = 0.04
_STATED_AT = 2 * np.pi * 7e6  # A file's Q is taken to hold here.
# Each relaxation is a share of the inductance with a resistor across it: (share of 1 / Q, corner in Hz).
_RELAXATIONS = ((0.55, 1.2e6), (0.45, 7e6), (2.2, 60e6))


class _Layout:
    """One bank's parts, which are the same in every mode."""

    def __init__(self, netlist: Netlist, tuner: Tuner, bank: Bank, shift: int, random: np.random.Generator) -> None:
        self._netlist, self._relay, self._bank, self._random = netlist, tuner.relay, bank, random
        self._parts: list[tuple[int | None, float]] = [*enumerate(bank.values, shift)]
        self._parts += [(None, bank.fixed)] if bank.fixed else []
        self._parts = self._parts[:: random.choice([1, -1])]  # The smallest part may be at either end.
        self.nodes: list[Node] = []
        """Those inside it, which other banks can couple to."""
        self.start, a, b, self.end = object(), object(), object(), object()
        for outer, inner in ((self.start, a), (self.end, b)):
            netlist.coil(outer, inner, bank.lead / 2)
            netlist.capacitor(inner, GROUND, bank.stray / 4)
        if bank.kind == "shunt_c":
            netlist.wire(self._along_a_track(a), b)
        elif bank.kind == "series_c":
            self._between_tracks(a, b)
        elif bank.kind == "shunt_l":
            netlist.wire(a, b)
            self._chain(a, GROUND)
        else:
            self._chain(a, b)
        for node in self.nodes:
            netlist.capacitor(node, GROUND, (bank.stray / 2 / len(self.nodes) + 0.15e-12) * random.uniform(0.5, 1.5))

    def _track(self, a: Node) -> Node:
        self.nodes.append(b := object())
        length, impedance = self._random.uniform(0.005, 0.02), self._random.uniform(*_TRACK_OHMS)
        self._netlist.line(a, b, length, impedance, _TRACK_VELOCITY, _TRACK_Q)
        return b

    def _contact(self, a: Node, b: Node, bit: int, *, closed_when_set: bool) -> None:
        """With the inductance of the relay's own leads."""
        self._netlist.coil(a, inner := object(), self._random.uniform(3e-9, 9e-9))
        resistance, capacitance = self._random.uniform(0.7, 1.3, 2) * [self._relay.resistance, self._relay.capacitance]
        self._netlist.switch(
            inner, b, bit, closed_when_set=closed_when_set, resistance=resistance, capacitance=capacitance
        )

    def _capacitor(self, a: Node, b: Node, bit: int | None, value: float) -> None:
        plate = b if bit is None else object()
        self._netlist.capacitor(a, plate, value, self._bank.q and self._bank.q * self._random.uniform(0.6, 1.6))
        if bit is not None:
            self._netlist.capacitor(plate, GROUND, self._random.uniform(0.1e-12, 0.4e-12))
            self._contact(plate, b, bit, closed_when_set=True)

    def _along_a_track(self, node: Node) -> Node:
        for bit, value in self._parts:
            self._capacitor(node := self._track(node), GROUND, bit, value)
        return node

    def _between_tracks(self, a: Node, b: Node) -> None:
        for bit, value in self._parts:
            self._capacitor(a := self._track(a), b := self._track(b), bit, value)

    def _coil(self, a: Node, b: Node, value: float) -> int:
        loss = self._random.uniform(0.7, 1.4) / (self._bank.q or 1e9)
        self._netlist.capacitor(a, b, self._random.uniform(0.3e-12, 1e-12))
        rest = value
        for share, corner in _RELAXATIONS:
            omega, inductance = 2 * np.pi * corner * self._random.uniform(0.7, 1.4), 2 * share * loss * value
            self._netlist.coil(a, after := object(), inductance)
            self._netlist.resistor(a, after, omega * inductance)
            a, rest = after, rest - inductance / (1 + (_STATED_AT / omega) ** 2)
        return self._netlist.coil(a, b, rest)

    def _chain(self, a: Node, end: Node) -> None:
        coils = []
        for bit, value in self._parts:
            after = object()
            if self._bank.kind == "bypassed_c":
                self._netlist.capacitor(a, after, value, self._bank.q)
            else:
                coils.append(self._coil(a, after, value))
            if bit is not None:
                self._contact(a, after, bit, closed_when_set=False)
            a = self._track(after)
        self._netlist.wire(a, end)
        for (near, first), (far, second) in combinations(enumerate(coils), 2):
            coupling = (self._bank.coupling or 0.02) * self._random.uniform(0.7, 1.3) / (far - near) ** 3
            self._netlist.couple(first, second, coupling)


def laid_out(tuner: Tuner, mode: int, seed: int) -> Netlist:
    netlist, random = Netlist(), np.random.default_rng([seed, 12])
    netlist.port(first := object())
    netlist.port(last := object())
    netlist.capacitor(first, last, tuner.bridge)
    ends = object(), object()
    for port, inner in zip((first, last), ends, strict=True):
        netlist.line(port, inner, random.uniform(0.03, 0.08), random.uniform(*_TRACK_OHMS), _TRACK_VELOCITY, _TRACK_Q)
    banks = {
        field: _Layout(netlist, tuner, bank, field.shift, np.random.default_rng([seed, 13, field.shift]))
        for bank, field in zip(tuner.banks, tuner.fields, strict=True)
        if field in tuner.stages(mode)
    }
    for one, other in combinations(banks.values(), 2):
        a, b = (bank.nodes[random.integers(len(bank.nodes))] for bank in (one, other))
        netlist.capacitor(a, b, random.uniform(0.05e-12, 0.15e-12))
    node = ends[0]
    for field in tuner.stages(mode):
        netlist.wire(node, banks[field].start)
        node = banks[field].end
    netlist.resistor(node, ends[1], _MODE_OHMS * len(tuner.modes))
    return netlist


class ParasiticCircuit(TunerCircuit):
    def __init__(self, built: TunerCircuit, seed: int) -> None:
        if type(built) is not TunerCircuit or any(bank.kind == "line" for bank in built.tuner.banks):
            raise InputError("`parasitics` needs a tuner of coils and capacitors, with no opaque part; remove it")
        super().__init__(built.tuner)
        self.seed = seed
        self._solved = lru_cache(_SOLUTIONS_KEPT)(
            lambda grid, mode: laid_out(self.tuner, mode, seed).solve(np.frombuffer(grid))
        )

    def multiport(self, frequency: ArrayLike, code: int = 0) -> Multiport:
        return self._solved(frequency_grid(frequency).tobytes(), code & self.tuner.mode_field.mask)

    def s(self, codes: Sequence[int] | NDArray[Any], frequency: ArrayLike) -> Complexes:
        checked, grid = self.tuner.checked_codes(codes), frequency_grid(frequency)
        result = np.empty((len(checked), len(grid), 2, 2), dtype=np.complex128)
        modes = checked & self.tuner.mode_field.mask
        for mode in set(modes.tolist()):
            result[modes == mode] = self.multiport(grid, mode).terminate(checked[modes == mode])
        return result
