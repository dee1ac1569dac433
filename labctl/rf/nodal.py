"""Modified nodal analysis of a linear circuit with switches, at many frequencies at once.

Each switch is solved as one more 50 ohm port. Any state of the switches then follows from that one
solution, by terminating those ports, and ideal opens and shorts need no special case.
"""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Integers, Reals, chunks
from labctl.rf.twoport import Z0, reflection

Node: TypeAlias = Hashable
GROUND: Node = 0
SPEED_OF_LIGHT = 299_792_458.0

# Ideal switches can leave a node floating or close a loop of shorts. This trace of loss in each switch
# keeps such a state solvable. No port sees the trapped wave, so the error is of the same order.
_SWITCH_LOSS = 1e-13


class _Part(NamedTuple):
    a: Node
    b: Node
    value: float
    loss: float = 0.0  # 1 / Q


class _Line(NamedTuple):
    a: Node
    b: Node
    delay: float
    impedance: float
    loss: float


class _Switch(NamedTuple):
    a: Node
    b: Node
    bit: int
    closed_when_set: bool
    resistance: float
    capacitance: float


def frequency_grid(frequency: ArrayLike) -> Reals:
    """One frequency or several, as a checked one-dimensional array."""
    grid = np.atleast_1d(np.asarray(frequency, dtype=np.float64))
    if grid.ndim != 1 or not np.all((grid > 0) & np.isfinite(grid)):
        raise InputError("a circuit is solved at one frequency or a list of them, each finite and above 0 Hz")
    return grid


@dataclass(frozen=True)
class Multiport:
    """A solved circuit with P ports and K switches, at F frequencies."""

    s: Complexes
    """(F, P + K, P + K), at 50 ohm: the ports, then the switches, each in the order they were added."""
    bits: Integers
    """(K,): the bit of the code that moves each switch."""
    when_set: Complexes
    """(F, K): each switch's reflection while its bit is set."""
    when_clear: Complexes
    """(F, K): and while it is clear."""

    @property
    def ports(self) -> int:
        return int(self.s.shape[-1]) - len(self.bits)

    def terminate(self, codes: ArrayLike) -> Complexes:
        """The S-parameters (len(codes), F, P, P) with the switches as each code puts them."""
        is_set = (np.atleast_1d(np.asarray(codes, dtype=np.int64)) >> self.bits[:, None] & 1).astype(bool)
        count, points, size = is_set.shape[1], len(self.s), self.s.shape[-1]
        result = np.empty((count, points, self.ports, self.ports), dtype=np.complex128)
        for band in chunks(points, size * size):
            for rows in chunks(count, self.s[band].size):
                # The matrix axes go first, so that NumPy's inner loops run over codes and frequencies.
                s = self.s[band].transpose(1, 2, 0)[:, :, None]
                for switch in reversed(range(len(self.bits))):
                    gamma = (1 - _SWITCH_LOSS) * np.where(
                        is_set[switch, rows, None], self.when_set[band, switch], self.when_clear[band, switch]
                    )
                    s = s[:-1, :-1] + s[:-1, -1:] * (s[-1:, :-1] * (gamma / (1 - gamma * s[-1, -1])))
                result[rows, band] = s.transpose(2, 3, 0, 1)
        return result


class Netlist:
    """A circuit, built part by part. A node is any hashable name, and `GROUND` is 0.

    A part's `q` holds at every frequency; without it the part is lossless.
    """

    def __init__(self) -> None:
        self._ports: list[tuple[Node, Node]] = []
        self._wires: list[tuple[Node, Node]] = []
        self._resistors: list[_Part] = []
        self._capacitors: list[_Part] = []
        self._coils: list[_Part] = []
        self._couplings: list[tuple[int, int, float]] = []
        self._lines: list[_Line] = []
        self._switches: list[_Switch] = []

    def port(self, a: Node, b: Node = GROUND) -> None:
        self._ports.append((a, b))

    def wire(self, a: Node, b: Node) -> None:
        self._wires.append((a, b))

    def resistor(self, a: Node, b: Node, resistance: float) -> None:
        if resistance:
            self._resistors.append(_Part(a, b, resistance))
        else:
            self.wire(a, b)

    def capacitor(self, a: Node, b: Node, capacitance: float, q: float | None = None) -> None:
        if capacitance:
            self._capacitors.append(_Part(a, b, capacitance, 1 / q if q else 0.0))

    def coil(self, a: Node, b: Node, inductance: float, q: float | None = None) -> int:
        """Adds a coil with its dot at `a`, and returns its number for `couple`."""
        self._coils.append(_Part(a, b, inductance, 1 / q if q else 0.0))
        if not inductance:
            self.wire(a, b)
        return len(self._coils) - 1

    def couple(self, first: int, second: int, coefficient: float) -> None:
        self._couplings.append((first, second, coefficient))

    def line(
        self,
        a: Node,
        b: Node,
        length: float,
        impedance: float = Z0,
        velocity_factor: float = 1.0,
        q: float | None = None,
    ) -> None:
        """A transmission line over ground. It loses 1 / (2 q) neper for each radian of length."""
        delay = length / (velocity_factor * SPEED_OF_LIGHT)
        self._lines.append(_Line(a, b, delay, impedance, 1 / q if q else 0.0))

    def switch(
        self,
        a: Node,
        b: Node,
        bit: int,
        *,
        closed_when_set: bool = True,
        resistance: float = 0.0,
        capacitance: float = 0.0,
    ) -> None:
        """A contact moved by one bit of a code: a resistance when closed and a capacitance when open."""
        self._switches.append(_Switch(a, b, bit, closed_when_set, resistance, capacitance))

    def solve(self, frequency: ArrayLike) -> Multiport:
        omega = 2 * np.pi * frequency_grid(frequency)
        equations = _Equations(self)
        size = len(self._ports) + len(self._switches)
        s = np.empty((len(omega), size, size), dtype=np.complex128)
        for band in chunks(len(omega), equations.size**2):
            s[band] = equations.scattering(omega[band])

        closed = reflection([switch.resistance for switch in self._switches])
        admittance = 1j * Z0 * np.outer(omega, [switch.capacitance for switch in self._switches])
        opened = (1 - admittance) / (1 + admittance)
        makes = np.array([switch.closed_when_set for switch in self._switches], dtype=bool)
        bits = np.array([switch.bit for switch in self._switches], dtype=np.int64)
        return Multiport(s, bits, np.where(makes, closed, opened), np.where(makes, opened, closed))


def _groups(links: Iterable[tuple[Node, Node]]) -> dict[Node, Node]:
    """For each node, one node that stands for all those linked to it; ground stands for its own group."""
    leader: dict[Node, Node] = {GROUND: GROUND}
    for a, b in links:
        kept, dropped = leader.setdefault(a, a), leader.setdefault(b, b)
        if dropped == GROUND:
            kept, dropped = dropped, kept
        leader.update({node: kept for node, old in leader.items() if old == dropped})
    return leader


class _Equations:
    """A netlist's equations with 50 ohm across each port and switch, in impedances scaled to 50 ohm.

    The unknowns are the node voltages, then the currents of resistors, coils and the ends of lines.
    """

    def __init__(self, netlist: Netlist) -> None:
        ports = netlist._ports + [switch[:2] for switch in netlist._switches]
        coils = {number: coil for number, coil in enumerate(netlist._coils) if coil.value}
        branches = [part[:2] for part in (*netlist._resistors, *coils.values())]
        branches += [(end, GROUND) for line in netlist._lines for end in line[:2]]
        links = ports + branches + [part[:2] for part in netlist._capacitors]
        self._number_nodes(netlist._wires, links)
        nodes = len(self._rows)
        self.size = nodes + len(branches)
        self._ports = np.array([self._across(*port) for port in ports]).reshape(len(ports), self.size).T

        # The matrix is constant + j omega reactive + the lines' delayed terms.
        self._constant = (self._ports @ self._ports.T).astype(np.complex128)
        self._reactive = np.zeros_like(self._constant)
        self._delayed: list[tuple[int, complex, Reals]] = []
        for part in netlist._capacitors:
            across = self._across(part.a, part.b)
            self._reactive += np.outer(across, across) * Z0 * part.value * (1 - 1j * part.loss)
        for row, branch in enumerate(branches, nodes):
            self._constant[row] = self._constant[:, row] = self._across(*branch)
        for row, part in enumerate(netlist._resistors, nodes):
            self._constant[row, row] = -part.value / Z0
        coil_rows = {number: row for row, number in enumerate(coils, nodes + len(netlist._resistors))}
        for number, row in coil_rows.items():
            self._reactive[row, row] = -coils[number].value * (1 - 1j * coils[number].loss) / Z0
        for first, second, coefficient in netlist._couplings:
            if first in coils and second in coils:
                pair = [coil_rows[first], coil_rows[second]]
                mutual = coefficient * math.sqrt(coils[first].value * coils[second].value)
                self._reactive[pair, pair[::-1]] -= mutual / Z0
        for number, line in enumerate(netlist._lines):
            self._add_line(line, self.size - 2 * (len(netlist._lines) - number))

    def _number_nodes(self, wires: list[tuple[Node, Node]], links: list[tuple[Node, Node]]) -> None:
        """Wired nodes share a voltage. An island with no way to ground has one node held at 0 V."""
        self._wired = _groups(wires)
        islands = _groups((self._wired.get(a, a), self._wired.get(b, b)) for a, b in links)
        free = [node for node, leader in islands.items() if node != leader]
        self._rows = {node: row for row, node in enumerate(free)}

    def _across(self, a: Node, b: Node) -> Reals:
        """The weights of the unknowns that give the voltage from a to b."""
        weights = np.zeros(self.size)
        for node, sign in ((a, 1), (b, -1)):
            if (row := self._rows.get(self._wired.get(node, node))) is not None:
                weights[row] += sign
        return weights

    def _add_line(self, line: _Line, row: int) -> None:
        """The wave leaving each end is the one that entered the other. This holds at half-wave lengths."""
        for near, far, far_node in ((row, row + 1, line.b), (row + 1, row, line.a)):
            self._constant[near, near] = -line.impedance / Z0
            entering = self._across(far_node, GROUND)
            entering[far] = line.impedance / Z0
            self._delayed.append((near, line.delay * (1j + line.loss / 2), entering))

    def scattering(self, omega: Reals) -> Complexes:
        matrix = self._constant + 1j * omega[:, None, None] * self._reactive
        for row, exponent, entering in self._delayed:
            matrix[:, row] -= np.outer(np.exp(-exponent * omega), entering)
        voltages = self._ports.T @ np.linalg.solve(matrix, self._ports)
        return np.asarray(2 * voltages - np.eye(self._ports.shape[1]), dtype=np.complex128)
