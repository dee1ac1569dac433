"""The simulated bench's antenna: a measured file, a formula or solved wires."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np

from labctl.config.simulation_file import (
    AntennaFormula,
    Coax,
    Doublet,
    FixedImpedance,
    SeriesRlc,
    Wires,
    read_antenna_source,
)
from labctl.io.networks.loads import read_load
from labctl.rf import lines
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.nodal import SPEED_OF_LIGHT
from labctl.rf.twoport import Z0, reflection

_WIRE_RADIUS = 0.001
_END_EFFECT = 1.03  # Insulators and end capacitance make a wire act this much longer.
_WIRE_AND_GROUND_LOSS = 2.0  # ohm, at the current maximum

_LOSS_STATED_AT = 10e6
# Velocity factor, and matched loss in dB for each 100 m at that frequency.
_OPEN_WIRE = (0.91, 0.4)
_COAX = (0.66, 2.0)

# Directions over which the radiated power is summed: enough for a wire eight wavelengths long.
_COSINES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


@runtime_checkable
class Antenna(Protocol):
    @property
    def span(self) -> tuple[float, float]:
        """The frequencies between which the reflection is known; 0 to infinity for a formula."""

    def reflection(self, frequency: Reals) -> Complexes:
        """Referred to 50 ohm."""


@runtime_checkable
class SwitchedAntenna(Protocol):
    @property
    def switches(self) -> int: ...

    def in_state(self, state: int) -> Antenna:
        """Bits beyond its switches do nothing."""


AntennaSource: TypeAlias = Antenna | AntennaFormula | Path | str | complex | None


class FileAntenna:
    """A measured antenna. Outside its span it holds the value at the nearer end."""

    def __init__(self, path: Path) -> None:
        self._load = read_load(path)
        self.span: tuple[float, float] = self._load.span

    def reflection(self, frequency: Reals) -> Complexes:
        return np.asarray(self._load.reflection(np.clip(frequency, *self.span)), dtype=np.complex128)


@dataclass(frozen=True)
class FormulaAntenna:
    impedance: Callable[[Reals], Complexes]
    span: tuple[float, float] = (0.0, math.inf)

    def reflection(self, frequency: Reals) -> Complexes:
        return reflection(self.impedance(np.asarray(frequency, dtype=np.float64)))


@dataclass(frozen=True)
class CoaxAntenna:
    """Works in reflections, since an open end has no finite impedance."""

    coax: Coax
    span: tuple[float, float] = (0.0, math.inf)

    def reflection(self, frequency: Reals) -> Complexes:
        grid = np.asarray(frequency, dtype=np.float64)
        velocity_factor, loss = _COAX
        nepers = loss / 100 * math.log(10) / 20 * np.sqrt(grid / _LOSS_STATED_AT)
        radians = 2 * np.pi * grid / (velocity_factor * SPEED_OF_LIGHT)
        end = 1 if self.coax.end == "open" else -1
        return np.asarray(end * np.exp(-2 * self.coax.length * (nepers + 1j * radians)))


def load_antenna(source: AntennaSource = None) -> Antenna:
    """The antenna of a Touchstone file, an impedance, a formula or wires; for None, the built-in doublet."""
    if isinstance(source, Antenna):
        return source
    match Doublet() if source is None else read_antenna_source(source):
        case FixedImpedance(impedance=impedance):
            return FormulaAntenna(partial(np.full_like, fill_value=impedance, dtype=np.complex128))
        case SeriesRlc() as rlc:
            return FormulaAntenna(partial(_series_rlc, rlc))
        case Doublet() as doublet:
            return FormulaAntenna(partial(_doublet, doublet))
        case Coax() as coax:
            return CoaxAntenna(coax)
        case Wires() as wires:
            from labctl.sim.wire_antenna import load_wire_antenna

            return load_wire_antenna(wires)
        case path:
            return FileAntenna(path)


def _series_rlc(rlc: SeriesRlc, frequency: Reals) -> Complexes:
    omega = 2 * np.pi * frequency
    reactance = omega * rlc.inductance - (1 / (omega * rlc.capacitance) if rlc.capacitance else 0)
    return np.asarray(rlc.resistance + 1j * reactance)


def _doublet(doublet: Doublet, frequency: Reals) -> Complexes:
    """The wire is an open line whose loss is its radiation, so it is passive and finite at every length."""
    angle = np.pi * frequency * doublet.length * _END_EFFECT / SPEED_OF_LIGHT
    surge = 120 * (math.log(doublet.length / _WIRE_RADIUS) - 1)
    loss = (_radiation_resistance(angle) + _WIRE_AND_GROUND_LOSS) / surge
    centre = np.asarray(surge / np.tanh(loss + 1j * angle), dtype=np.complex128)
    balanced = _down_line(centre, frequency, doublet.feed_length, doublet.feed_impedance, *_OPEN_WIRE)
    return _down_line(balanced / doublet.balun, frequency, doublet.coax_length, Z0, *_COAX)


def _radiation_resistance(angle: Reals) -> Reals:
    """At the current maximum of a thin dipole in free space, each arm `angle` radians long."""
    field = np.cos(angle[..., None] * _COSINES) - np.cos(angle[..., None])
    return np.asarray(60 * field**2 @ (_WEIGHTS / (1 - _COSINES**2)))


def _down_line(
    load: Complexes, frequency: Reals, length: float, impedance: float, velocity_factor: float, loss: float
) -> Complexes:
    """The impedance seen through a line whose loss grows as the root of the frequency."""
    wavelength = lines.metres(1, _LOSS_STATED_AT, velocity_factor)
    exponent = lines.propagation(frequency / _LOSS_STATED_AT, loss / 100 * wavelength)
    back = lines.Line(impedance, -length / wavelength)
    voltage, current = lines.moved_along(load, np.ones_like(load), back, exponent)
    return voltage / current
