"""A divider's isolation resistors as a network of their own, between the far ends of the forks' arms."""

from dataclasses import dataclass

import numpy as np

from labctl.rf.arrays import Complexes, Integers, Reals


@dataclass(frozen=True, eq=False)
class Resistors:
    """A node is the top of the branch with that number. The centres of the stars follow the last branch."""

    names: tuple[str, ...]
    forks: Integers
    ends: Integers
    """(2, resistors): the nodes that each one joins."""
    ohms: Reals
    nodes: int
    length: float
    """In wavelengths. A resistor with a length is a line of `impedance`, with its resistance spread along it."""
    impedance: float

    def admittances(self, exponent: Complexes) -> tuple[Complexes, Complexes]:
        """Each resistor's Pi equivalent at each frequency: between its ends, and from either end to ground."""
        ohms, angle = self.ohms[:, None], self.length * exponent
        if not self.length:
            across = np.broadcast_to(1 / ohms + 0j, (len(ohms), len(exponent)))
            return across, np.broadcast_to(0j, across.shape)
        series, shunt = ohms + angle * self.impedance, angle / self.impedance
        whole = np.sqrt(series * shunt) + 1e-30
        return np.asarray(whole / np.sinh(whole) / series), np.asarray(shunt * np.tanh(whole / 2) / whole)

    def matrix(self, exponent: Complexes, branches: int) -> Complexes:
        """The admittance matrix among the branches' tops, with the shape (frequencies, branches, branches)."""
        (one, two), (across, shunt) = self.ends, self.admittances(exponent)
        y = np.zeros((self.nodes, self.nodes, len(exponent)), dtype=np.complex128)
        for near, far in ((one, two), (two, one)):
            np.add.at(y, (near, near), across + shunt)
            np.add.at(y, (near, far), -across)
        y = np.moveaxis(y, -1, 0)
        spokes, centres = y[:, :branches, branches:], np.einsum("fii->fi", y)[:, None, branches:]
        return np.asarray(y[:, :branches, :branches] - (spokes / centres) @ spokes.transpose(0, 2, 1))

    def state(self, voltage: Complexes, exponent: Complexes) -> tuple[Complexes, Reals]:
        """From the rms voltage at each branch's top: the current drawn there, and the power in each resistor."""
        (one, two), (across, shunt), branches = self.ends, self.admittances(exponent), len(voltage)
        driven, loading = np.zeros((2, self.nodes, len(exponent)), dtype=np.complex128)
        np.add.at(driven, two, across * voltage[one])
        np.add.at(loading, two, across + shunt)
        voltage = np.concatenate([voltage, driven[branches:] / loading[branches:]])
        drop, drawn = voltage[one] - voltage[two], np.zeros_like(voltage)
        np.add.at(drawn, one, across * drop + shunt * voltage[one])
        np.add.at(drawn, two, shunt * voltage[two] - across * drop)
        power = across.real * np.abs(drop) ** 2 + shunt.real * (np.abs(voltage[self.ends]) ** 2).sum(axis=0)
        return drawn[:branches], np.asarray(power)
