"""The circuit that a tuner file describes, solved by nodal analysis."""

from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Integers, Reals, chunks
from labctl.rf.nodal import GROUND, Multiport, Netlist, Node, frequency_grid
from labctl.rf.twoport import Z0, cascade, matrix
from labctl.tuner.description import Bank, Relay, Tuner

_GRIDS_KEPT = 4

# A bank's solved settings are kept if settings x frequencies is at most this: 16 MB.
_LARGEST_TABLE = 1 << 18


class TunerCircuit:
    """The S-parameters of any code, from the parts, losses and strays in the tuner file."""

    def __init__(self, tuner: Tuner) -> None:
        if opaque := tuner.opaque_names:
            raise InputError(
                f"{tuner.name} has no nominal circuit, since {opaque[0]!r} is opaque; "
                "give its kind and parts in the tuner file, or use a model fitted to measurements"
            )
        self.tuner = tuner
        self._banks_at = lru_cache(_GRIDS_KEPT)(partial(_solve_banks, tuner))

    def s(self, codes: Sequence[int] | NDArray[Any], frequency: ArrayLike) -> Complexes:
        """Shape (len(codes), F, 2, 2).

        Banks meet at single nodes, so solving each alone and joining them is exact, and much quicker
        than terminating the whole `multiport`.
        """
        checked, grid = self.tuner.checked_codes(codes), frequency_grid(frequency)
        banks = self._banks_at(grid.tobytes())
        result = np.empty((len(checked), len(grid), 2, 2), dtype=np.complex128)
        modes = checked & self.tuner.mode_field.mask
        for mode in set(modes.tolist()):
            in_mode = np.flatnonzero(modes == mode)
            for chunk in chunks(len(in_mode), 4 * len(grid)):
                rows = in_mode[chunk]
                stages = [banks[field.shift].s(field.of(checked[rows])) for field in self.tuner.stages(mode)]
                s = cascade(*stages) if stages else matrix(0, 1, 1, 0)
                result[rows] = bridged(s, grid, self.tuner.bridge) if self.tuner.bridge else s
        return result

    def multiport(self, frequency: ArrayLike, code: int = 0) -> Multiport:
        """The whole circuit in the mode of `code`, with a port at each contact of the banks' relays.

        A line bank has three contacts for each bit, and every other kind has one.
        """
        self.tuner.check_range(code)
        banks = dict(zip(self.tuner.fields, self.tuner.banks, strict=True))
        stages = [(banks[field], field.shift) for field in self.tuner.stages(code)]
        return _netlist(stages, self.tuner.relay, self.tuner.bridge).solve(frequency)


def with_errors(tuner: Tuner, tolerance: float, seed: int) -> Tuner:
    """The tuner as built: each part is off by up to the fraction `tolerance`, uniformly at random."""
    if not 0 <= tolerance < 1:
        raise InputError(f"a tolerance of {tolerance} is not a fraction from 0 to below 1; write 5 % as 0.05")
    random = np.random.default_rng(seed)

    def off(value: float) -> float:
        return value * (1 + tolerance * random.uniform(-1, 1))

    banks = tuple(
        bank.model_copy(update={"values": tuple(map(off, bank.values)), "fixed": bank.fixed and off(bank.fixed)})
        for bank in tuner.banks
    )
    return tuner.model_copy(update={"banks": banks})


class _SolvedBank:
    """One bank on one frequency grid. Each setting is worked out when it is first asked for."""

    def __init__(self, bank: Bank, relay: Relay, grid: Reals) -> None:
        self._multiport = _netlist([(bank, 0)], relay).solve(grid)
        kept = 1 << bank.width if len(grid) << bank.width <= _LARGEST_TABLE else 0
        self._table = np.empty((kept, len(grid), 2, 2), dtype=np.complex128)
        self._known = np.zeros(kept, dtype=bool)

    def s(self, settings: Integers) -> Complexes:
        if not len(self._table):
            distinct, where = np.unique(settings, return_inverse=True)
            return self._multiport.terminate(distinct)[where]
        if len(missing := settings[~self._known[settings]]):
            missing = np.unique(missing)
            self._table[missing] = self._multiport.terminate(missing)
            self._known[missing] = True
        return self._table[settings]


def _solve_banks(tuner: Tuner, grid: bytes) -> dict[int, _SolvedBank]:
    """Each bank, by its first bit."""
    return {
        field.shift: _SolvedBank(bank, tuner.relay, np.frombuffer(grid))
        for bank, field in zip(tuner.banks, tuner.fields, strict=True)
    }


def bridged(s: Complexes, grid: Reals, capacitance: float) -> Complexes:
    """With a capacitor from port 1 to port 2: a rank-one change, which holds for opens and shorts too."""
    admittance = 2j * np.pi * grid * capacitance * Z0
    voltages = (s + np.eye(2)) / 2
    column, row = voltages[..., :, 0] - voltages[..., :, 1], voltages[..., 0, :] - voltages[..., 1, :]
    weight = 2 * admittance / (1 + admittance * (row[..., 0] - row[..., 1]))
    return np.asarray(s - weight[..., None, None] * column[..., :, None] * row[..., None, :])


def _netlist(stages: Sequence[tuple[Bank, int]], relay: Relay, bridge: float = 0.0) -> Netlist:
    """Banks, each with its first bit, in order from port 1 to port 2."""
    netlist = Netlist()
    joints = [object() for _ in range(len(stages) + 1)]
    netlist.port(joints[0])
    netlist.port(joints[-1])
    netlist.capacitor(joints[0], joints[-1], bridge)
    for (bank, shift), (start, end) in zip(stages, pairwise(joints), strict=True):
        _BankWiring(netlist, bank, shift, relay).connect(start, end)
    return netlist


class _BankWiring:
    """Adds one bank to a netlist."""

    def __init__(self, netlist: Netlist, bank: Bank, shift: int, relay: Relay) -> None:
        self._netlist, self._bank = netlist, bank
        self._parts = list(enumerate(bank.values, shift))
        self._contact = partial(netlist.switch, resistance=relay.resistance, capacitance=relay.capacitance)

    def connect(self, start: Node, end: Node) -> None:
        netlist, bank = self._netlist, self._bank
        a, b = object(), object()
        for outer, inner in ((start, a), (end, b)):
            netlist.coil(outer, inner, bank.lead / 2)
            netlist.capacitor(inner, GROUND, bank.stray / 2)
        if bank.kind in ("shunt_c", "shunt_l"):
            netlist.wire(a, b)
            self._add_parts(a, GROUND)
        else:
            self._add_parts(a, b)

    def _add_parts(self, a: Node, b: Node) -> None:
        if self._bank.kind in ("shunt_c", "series_c"):
            self._in_parallel(a, b)
        else:
            self._in_series(a, b)

    def _in_parallel(self, a: Node, b: Node) -> None:
        """Each capacitor has a contact in series with it."""
        for bit, value in self._parts:
            middle = object()
            self._netlist.capacitor(a, middle, value, self._bank.q)
            self._contact(middle, b, bit)
        self._netlist.capacitor(a, b, self._bank.fixed or 0.0, self._bank.q)

    def _in_series(self, a: Node, b: Node) -> None:
        """Each part has a contact across it, closed while its bit is clear."""
        coils = []
        for bit, value in self._parts:
            after = object()
            self._contact(a, after, bit, closed_when_set=False)
            ends: tuple[Node, Node] = (a, after)
            if self._bank.kind == "line":
                # A line that is only shorted across would still load the path as a stub.
                ends = (object(), object())
                self._contact(a, ends[0], bit)
                self._contact(ends[1], after, bit)
            if (coil := self._part(*ends, value)) is not None:
                coils.append(coil)
            a = after
        for first, second in pairwise(coils):
            self._netlist.couple(first, second, self._bank.coupling)
        if self._bank.fixed:
            self._part(a, b, self._bank.fixed)
        else:
            self._netlist.wire(a, b)

    def _part(self, a: Node, b: Node, value: float) -> int | None:
        """Adds one part of a chain, and returns its number if it is a coil."""
        bank = self._bank
        if bank.kind == "line":
            self._netlist.line(a, b, value, bank.impedance, bank.velocity_factor, bank.q)
        elif bank.kind == "bypassed_c":
            self._netlist.capacitor(a, b, value, bank.q)
        else:
            return self._netlist.coil(a, b, value, bank.q)
        return None
