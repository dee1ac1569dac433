"""Ladders of coils and capacitors between a source and a load."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self, TypeAlias, get_args

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Integers, Reals

Kind = Literal["series_l", "series_c", "shunt_l", "shunt_c"]
Topology: TypeAlias = tuple[Kind, ...]
"""From the source to the load."""


def is_series(kind: Kind) -> bool:
    return kind.startswith("series")


def is_coil(kind: Kind) -> bool:
    return kind.endswith("l")


def shape_of(topology: Topology) -> Literal["pi", "t", "l"]:
    """A network of fewer than three parts counts as an L."""
    return "l" if len(topology) < 3 else "t" if is_series(topology[0]) else "pi"


@dataclass(frozen=True)
class Losses:
    """1 / Q, which holds at every frequency."""

    coil: float = 0.0
    capacitor: float = 0.0

    def immittance(self, kind: Kind, value: Reals | float, omega: Reals) -> Complexes:
        """The impedance of a series part, or the admittance of a shunt one."""
        factor, size = 1j + (self.coil if is_coil(kind) else self.capacitor), value * omega
        return np.asarray(factor * size if is_coil(kind) == is_series(kind) else (1 / factor) * (1 / size))

    def s(self, topology: Topology, values: Reals, omega: Reals) -> Complexes:
        """At 50 ohm."""
        abcd = twoport.matrix(np.ones_like(omega), 0, 0, 1)
        for kind, value in zip(topology, values, strict=True):
            part = self.immittance(kind, value, omega)
            abcd = abcd @ (twoport.matrix(1, part, 0, 1) if is_series(kind) else twoport.matrix(1, 0, part, 1))
        s = twoport.abcd_to_s(abcd)
        s[..., 0, 1] = s[..., 1, 0]  # Far from the band, the determinant that gives S12 is lost in rounding.
        return s


@dataclass(frozen=True)
class Terminations:
    """The source and load impedances over the band, and the losses of the parts to go between them."""

    frequency: Reals
    source: Complexes
    load: Complexes
    losses: Losses

    def thinned(self, most: int) -> Self:
        if len(self.frequency) <= most:
            return self
        rows: Integers = np.rint(np.linspace(0, len(self.frequency) - 1, most)).astype(np.int64)
        return replace(self, frequency=self.frequency[rows], source=self.source[rows], load=self.load[rows])

    @cached_property
    def _parts(self) -> dict[Kind, tuple[bool, bool, Complexes]]:
        """Whether each kind is in series, whether its immittance grows with its value, and that of 1 H or 1 F."""
        omega = 2 * np.pi * self.frequency
        return {
            kind: (is_series(kind), is_coil(kind) == is_series(kind), self.losses.immittance(kind, 1.0, omega))
            for kind in get_args(Kind)
        }

    @cached_property
    def _matched_emf(self) -> Reals:
        return np.asarray(2 * np.sqrt(self.source.real * self.load.real))

    def _at_input(self, topology: Topology, values: Reals) -> tuple[Complexes, Complexes]:
        """The voltage and current that drive 1 A into the load. `values` has the shape (..., parts)."""
        current = np.ones((*values.shape[:-1], len(self.frequency)), dtype=np.complex128)
        voltage = self.load * current
        for place in reversed(range(len(topology))):
            in_series, grows, of_unit_value = self._parts[topology[place]]
            part = of_unit_value * (values[..., place, None] if grows else 1 / values[..., place, None])
            if in_series:
                voltage += part * current
            else:
                current += part * voltage
        return voltage, current

    def transmission(self, topology: Topology, values: Reals) -> Complexes:
        """Its square is the transducer gain, and its phase that of the load's current against the source's EMF."""
        voltage, current = self._at_input(topology, values)
        return np.asarray(self._matched_emf / (voltage + self.source * current))

    def gain(self, topology: Topology, values: Reals) -> Reals:
        return np.asarray(np.abs(self.transmission(topology, values)) ** 2)

    def reflection(self, topology: Topology, values: Reals) -> Complexes:
        """Zero at a conjugate match to the source."""
        voltage, current = self._at_input(topology, values)
        return twoport.reflection(voltage / current, self.source)
