"""Ladders of coils, capacitors, lines and stubs between a source and a load."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self, TypeAlias, get_args

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.rf.lines import metres, propagated, propagation

Kind = Literal["series_l", "series_c", "series_line", "shunt_c", "shunt_l", "shunt_open", "shunt_short"]
_Pair: TypeAlias = tuple[Complexes, Complexes]
Topology: TypeAlias = tuple[Kind, ...]
"""From the source to the load."""


def is_series(kind: Kind) -> bool:
    return kind.startswith("series")


def is_coil(kind: Kind) -> bool:
    return kind.endswith("l")


def is_line(kind: Kind) -> bool:
    """A stub is a line too."""
    return kind[-2] != "_"


def shape_of(topology: Topology) -> Literal["pi", "t", "l"]:
    """A network of fewer than three parts counts as an L."""
    return "l" if len(topology) < 3 else "t" if is_series(topology[0]) else "pi"


@dataclass(frozen=True)
class Parts:
    """What the parts are made of. A value is in H or F, or is the length of a line or stub in m."""

    coil_loss: float = 0.0
    """1 / Q, which holds at every frequency."""
    capacitor_loss: float = 0.0
    line_impedance: float = twoport.Z0
    line_loss: float = 0.0
    """In dB per wavelength at `centre`."""
    velocity_factor: float = 1.0
    centre: float = 1.0

    @property
    def wavelength(self) -> float:
        """On the lines, at `centre`."""
        return metres(1.0, self.centre, self.velocity_factor)

    def per_unit(self, kind: Kind, frequency: Reals) -> Complexes:
        """The immittance of 1 H or 1 F, or the exponent of 1 m of line."""
        if is_line(kind):
            return propagation(frequency / self.centre, self.line_loss) / self.wavelength
        part = (1j + (self.coil_loss if is_coil(kind) else self.capacitor_loss)) * 2 * np.pi * frequency
        return np.asarray(part if is_coil(kind) == is_series(kind) else 1 / part)

    def before(self, kind: Kind, value: Reals, unit: Complexes, voltage: Complexes, current: Complexes) -> _Pair:
        """The voltage and current on the source's side of a part, from those on the load's side."""
        ohms = self.line_impedance
        if kind == "series_line":
            return propagated(voltage, current, ohms, -unit * value)
        if is_line(kind):
            part = np.tanh(unit * value) ** (1 if kind == "shunt_open" else -1) / ohms
        else:
            part = unit * (value if is_coil(kind) == is_series(kind) else 1 / value)
        return (voltage + part * current, current) if is_series(kind) else (voltage, current + part * voltage)

    def value_for(self, kind: Kind, wanted: Reals, frequency: Reals) -> Reals:
        """The lossless part with this series reactance or shunt susceptance. Negative or NaN if there is none."""
        if is_line(kind):
            turn = {"shunt_open": 0.0, "shunt_short": 0.25}.get(kind, np.nan)
            wavelengths = np.arctan(wanted * self.line_impedance) / (2 * np.pi) + turn
            return np.asarray(wavelengths % 0.5 * self.wavelength * self.centre / frequency)
        with np.errstate(divide="ignore"):
            return np.asarray((wanted if is_coil(kind) == is_series(kind) else -1 / wanted) / (2 * np.pi * frequency))

    def s(self, topology: Topology, values: Reals, frequency: Reals) -> Complexes:
        """At 50 ohm."""
        voltage, current = np.eye(2, dtype=np.complex128)[:, :, None] * np.ones(len(frequency))
        for kind, value in zip(topology[::-1], values[::-1], strict=True):
            voltage, current = self.before(kind, value, self.per_unit(kind, frequency), voltage, current)
        s = twoport.abcd_to_s(twoport.matrix(*voltage, *current))
        s[..., 0, 1] = s[..., 1, 0]  # Far from the band, the determinant that gives S12 is lost in rounding.
        return s


@dataclass(frozen=True)
class Terminations:
    """The source and load impedances over the band, and the parts to go between them."""

    frequency: Reals
    source: Complexes
    load: Complexes
    parts: Parts

    def thinned(self, most: int) -> Self:
        if len(self.frequency) <= most:
            return self
        rows: Integers = np.rint(np.linspace(0, len(self.frequency) - 1, most)).astype(np.int64)
        return replace(self, frequency=self.frequency[rows], source=self.source[rows], load=self.load[rows])

    def lossless(self) -> Self:
        return replace(self, parts=replace(self.parts, coil_loss=0.0, capacitor_loss=0.0, line_loss=0.0))

    @cached_property
    def _per_unit(self) -> dict[Kind, Complexes]:
        return {kind: self.parts.per_unit(kind, self.frequency) for kind in get_args(Kind)}

    @cached_property
    def _matched_emf(self) -> Reals:
        return np.asarray(2 * np.sqrt(self.source.real * self.load.real))

    def at_input(self, topology: Topology, values: Reals) -> tuple[Complexes, Complexes]:
        """The voltage and current that drive 1 A into the load. `values` has the shape (..., parts)."""
        current = np.ones((*values.shape[:-1], len(self.frequency)), dtype=np.complex128)
        voltage = self.load * current
        for place in reversed(range(len(topology))):
            kind, value = topology[place], values[..., place, None]
            voltage, current = self.parts.before(kind, value, self._per_unit[kind], voltage, current)
        return voltage, current

    def transmission(self, topology: Topology, values: Reals) -> Complexes:
        """Its square is the transducer gain, and its phase that of the load's current against the source's EMF."""
        voltage, current = self.at_input(topology, values)
        return np.asarray(self._matched_emf / (voltage + self.source * current))

    def gain(self, topology: Topology, values: Reals) -> Reals:
        return np.asarray(np.abs(self.transmission(topology, values)) ** 2)

    def reflection(self, topology: Topology, values: Reals) -> Complexes:
        """Zero at a conjugate match to the source."""
        voltage, current = self.at_input(topology, values)
        return twoport.reflection(voltage / current, self.source)
