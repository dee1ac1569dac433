"""Transmission lines and two-ports between an antenna's gaps, and the feed line from its feed to the tuner."""

import cmath
import math
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from labctl.design.antenna.waves import wavenumber
from labctl.rf.arrays import Complexes

if TYPE_CHECKING:
    from labctl.design.antenna.structure import Antenna

_LOSS_STATED_AT = 10e6


class Line(NamedTuple):
    """A negative `impedance` is a crossed line. The `loss` is in dB for 100 m at 10 MHz, and is that of the metal."""

    impedance: float
    length: float
    velocity_factor: float = 1.0
    loss: float = 0.0

    def chain(self, frequency: float) -> Complexes:
        beta = wavenumber(frequency) / self.velocity_factor
        alpha = self.loss / 100 * math.log(10) / 20 * math.sqrt(frequency / _LOSS_STATED_AT)
        slowing = cmath.sqrt(1 - 2j * alpha / beta)  # The metal's resistance also makes the impedance complex.
        surge, exponent = abs(self.impedance) * slowing, 1j * beta * slowing * self.length
        cosh, sinh = cmath.cosh(exponent), cmath.sinh(exponent)
        return np.multiply([[cosh, surge * sinh], [sinh / surge, cosh]], math.copysign(1, self.impedance))


class Balun(NamedTuple):
    """An ideal transformer that lowers the impedance by `ratio`, with a magnetising inductance on the low side."""

    ratio: float
    inductance: float = math.inf
    q: float = math.inf

    def chain(self, frequency: float) -> Complexes:
        turns, shunt = math.sqrt(self.ratio), (1 / self.q - 1j) / (2 * math.pi * frequency * self.inductance)
        return np.array([[1 / turns, 0], [shunt / turns, turns]])


class Joined(NamedTuple):
    """Each has a column for 1 A into each source and switch with the others open, and then one for each wave."""

    terminals: Complexes
    """The voltages across the sources and the switches."""
    gaps: Complexes
    """Those across the antenna's `ports`."""
    heat: Complexes
    """A row for each column: as `Ports.heat`, in the networks."""


def join(antenna: "Antenna", frequency: float, shorted: Complexes) -> Joined:
    """`shorted` has the current in each shorted port for 1 V at each, and then for each wave.

    A line's two currents are unknowns beside the voltages, as it has no admittance matrix at whole half waves.
    """
    count, places = len(shorted), antenna.ports
    terminals = list(range(len(antenna.sources) + len(antenna.switches)))
    nodes = count + bool(antenna.feed_line)
    added, lines = np.zeros((nodes, nodes), dtype=np.complex128), list[tuple[int, int, Complexes]]()
    for network in antenna.networks:
        ends = [places.index(span) for span in network.ends]
        own, mutual, other = network.admittances
        np.add.at(added, np.ix_(ends, ends), [[own, mutual], [mutual, other]])
        lines += [(ends[0], ends[1], network.line.chain(frequency))] if network.line else []
    if antenna.feed_line:
        terminals[0] = count
        lines.append((count, 0, reduce(np.matmul, [part.chain(frequency) for part in antenna.feed_line[::-1]])))

    size = nodes + 2 * len(lines)
    drawn = np.zeros((nodes, size), dtype=np.complex128)  # The networks' currents, from the unknowns.
    drawn[:, :nodes], matrix = added, np.zeros((size, size), dtype=np.complex128)
    for row, (first, second, ((a, b), (c, d))) in zip(range(nodes, size, 2), lines, strict=True):
        drawn[first, row], drawn[second, row + 1] = 1, 1
        np.add.at(matrix[row], [first, second, row + 1], [1, -a, b])
        np.add.at(matrix[row + 1], [row, second, row + 1], [1, -c, d])
    matrix[:nodes] = drawn
    matrix[:count, :count] += shorted[:, :count]
    driven = np.zeros((size, len(terminals) + shorted.shape[1] - count), dtype=np.complex128)
    driven[terminals, range(len(terminals))], driven[:count, len(terminals) :] = 1, -shorted[:, count:]
    solved = np.linalg.solve(matrix, driven).astype(np.complex128)
    return Joined(solved[terminals], solved[:count], solved[:nodes].conj().T @ drawn @ solved)
