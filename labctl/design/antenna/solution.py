"""An antenna solved in one state over some frequencies."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labctl.design.antenna.mesh import Mesh
from labctl.design.antenna.radiation import Peak, Radiation, gain_dbi, parts_of
from labctl.design.antenna.structure import MAX_FREQUENCIES, Antenna, Direction, Polarisation
from labctl.design.antenna.switch_reduction import Switched
from labctl.design.antenna.system import FREE_SPACE_IMPEDANCE, Ports, System, on_all_cores, wavenumber
from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.units import parse_quantity
from labctl.schema import one_or_many

Frequencies = Iterable[float | str] | float | str


def frequencies_of(antenna: Antenna, given: Frequencies | None) -> list[float]:
    """In Hz, rising and without repeats; the antenna's own if none are given."""
    if given is None:
        given = antenna.frequencies
    hertz = sorted({parse_quantity(each, "Hz") for each in one_or_many(given)})
    if not 0 < len(hertz) <= MAX_FREQUENCIES or hertz[0] <= 0:
        raise InputError(f"{antenna.name}: give from 1 to {MAX_FREQUENCIES} frequencies above 0 Hz, such as 7.1MHz")
    return hertz


@dataclass(frozen=True)
class SolvedPoint:
    """One frequency, with the sources at their own voltages. Voltages and currents are peak values."""

    frequency: float
    source_impedances: tuple[complex, ...]
    """With all the sources driven."""
    power: float
    """Into the sources."""
    efficiency: float
    _feed_current: complex = field(repr=False)
    _radiation: Radiation = field(repr=False)

    @property
    def impedance(self) -> complex:
        """At the first source."""
        return self.source_impedances[0]

    @property
    def vswr(self) -> float:
        return float(twoport.vswr(twoport.reflection(self.impedance)))

    @property
    def currents(self) -> Complexes:
        """(pieces, 2): along the wire at both ends of each piece."""
        return self._radiation.halves.reshape(-1, 2)

    @cached_property
    def peak(self) -> Peak:
        return self._radiation.peak(self.power)

    def far_field(self, theta: ArrayLike, phi: ArrayLike) -> Complexes:
        """E times distance; its theta and phi parts are in the last axis."""
        return self._radiation.field(theta, phi)

    def gain_dbi(self, theta: ArrayLike, phi: ArrayLike, polarisation: Polarisation = "total") -> Reals:
        """Counts the antenna's losses, and not its mismatch."""
        return gain_dbi(self.far_field(theta, phi), self.power, polarisation)

    def radiated_power(self) -> float:
        """From the pattern alone, so it checks `power * efficiency`."""
        return self._radiation.power()

    def received_voltage(
        self, theta: ArrayLike, phi: ArrayLike, e_theta: complex = 1.0, e_phi: complex = 0.0
    ) -> Complexes:
        """Across the open feed, from a plane wave that comes from this direction with these V/m at the origin."""
        if len(self.source_impedances) > 1:
            raise InputError("the received voltage needs an antenna with a single feed")
        return np.asarray(self._effective_length(theta, phi) @ np.array([e_theta, e_phi]))

    def _effective_length(self, theta: ArrayLike, phi: ArrayLike) -> Complexes:
        scale = 4 * math.pi / (1j * wavenumber(self.frequency) * FREE_SPACE_IMPEDANCE * self._feed_current)
        return scale * self.far_field(theta, phi)

    def as_dict(self, direction: Direction | None = None, polarisation: Polarisation = "total") -> dict[str, Any]:
        impedances = [{"resistance": z.real, "reactance": z.imag} for z in self.source_impedances]
        document: dict[str, Any] = {
            "frequency": self.frequency,
            "impedance": impedances[0],
            "vswr": self.vswr,
            "peak_gain_dbi": self.peak.gain_dbi,
            "peak_direction": {"theta": self.peak.theta, "phi": self.peak.phi},
            "efficiency": self.efficiency,
        }
        if len(impedances) > 1:
            document["source_impedances"] = impedances
        if direction is not None:
            document["gain_dbi"] = float(self.gain_dbi(*direction, polarisation))
            if len(impedances) == 1:
                document["received_voltage"] = float(parts_of(self._effective_length(*direction), polarisation))
        return document


@dataclass(frozen=True)
class Solution:
    antenna: Antenna
    state: int
    points: tuple[SolvedPoint, ...]
    _mesh: Mesh = field(repr=False)

    @property
    def unknowns(self) -> int:
        return self._mesh.unknowns

    @property
    def pieces(self) -> Reals:
        """(pieces, 2, 3): both ends of each piece into which the wires were cut."""
        return np.stack([self._mesh.starts, self._mesh.starts + self._mesh.steps], axis=1)

    @property
    def frequency(self) -> Reals:
        return np.array([point.frequency for point in self.points])

    @property
    def impedance(self) -> Complexes:
        return np.array([point.impedance for point in self.points])

    def as_dict(self, direction: Direction | None = None, polarisation: Polarisation = "total") -> dict[str, Any]:
        """The keys that `labctl antenna solve --json` prints."""
        self.antenna.check_aim(direction, polarisation)
        return {
            "antenna": self.antenna.name,
            "ground": self.antenna.ground,
            "unknowns": self.unknowns,
            "state": self.state,
            "closed": self.antenna.closed(self.state),
            "points": on_all_cores(lambda point: point.as_dict(direction, polarisation), self.points),
        }


def _drive(mesh: Mesh, state: int, ports: Ports) -> SolvedPoint:
    antenna = mesh.antenna
    voltages = np.array([source.voltage for source in antenna.sources], dtype=np.complex128)
    if antenna.switches:
        switched = Switched(antenna, ports)
        (impedance,), (per_ampere,) = switched.solve([state])
        currents, efficiency = per_ampere * voltages[0] / impedance, switched.efficiency([state])[0]
    else:
        currents = np.linalg.solve(ports.impedance, voltages)
        efficiency = 1 - np.vdot(currents, ports.heat @ currents).real / np.vdot(currents, voltages).real
    fed = currents[: len(voltages)]
    return SolvedPoint(
        ports.frequency,
        tuple((voltages / fed).tolist()),
        float(np.vdot(fed, voltages).real / 2),
        float(efficiency),
        complex(fed[0]),
        Radiation(mesh, ports.frequency, ports.currents @ currents),
    )


def solve_antenna(
    antenna: Antenna, frequencies: Frequencies | None = None, *, state: int = 0, refine: int = 1
) -> Solution:
    """Solve at the antenna's own frequencies, or at these. `refine` cuts the wires that many times finer."""
    antenna.check_state(state)
    hertz = frequencies_of(antenna, frequencies)
    system = System(antenna, hertz, refine)
    return Solution(antenna, state, tuple(system.sweep(hertz, partial(_drive, system.mesh, state))), system.mesh)
