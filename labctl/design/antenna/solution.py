"""An antenna solved in one state over some frequencies."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labctl.design.antenna.convergence import Convergence, settle
from labctl.design.antenna.mesh import Mesh
from labctl.design.antenna.radiation import Lobe, Peak, Radiation, gain_dbi, parts_of, wave_voltages
from labctl.design.antenna.structure import MAX_FREQUENCIES, Antenna, Direction, Polarisation
from labctl.design.antenna.switch_reduction import Switched
from labctl.design.antenna.system import Ports, System
from labctl.design.antenna.waves import FREE_SPACE_IMPEDANCE, on_all_cores, wavenumber
from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.units import parse_quantity
from labctl.schema import one_or_many

Frequencies = Iterable[float | str] | float | str


def frequencies_of(antenna: Antenna, given: Frequencies | None) -> list[float]:
    """In Hz, rising and without repeats; the antenna's own if none are given."""
    given = antenna.frequencies if given is None else given
    hertz = sorted({parse_quantity(each, "Hz") for each in one_or_many(given)})
    if not 0 < len(hertz) <= MAX_FREQUENCIES or hertz[0] <= 0:
        raise InputError(f"{antenna.name}: give from 1 to {MAX_FREQUENCIES} frequencies above 0 Hz, such as 7.1MHz")
    return hertz


@dataclass(frozen=True)
class AntennaPoint:
    """A solved antenna at one frequency. Voltages and currents are peak values.

    Attributes:
        frequency: In Hz.
        source_impedances: In ohm, at each source while all are driven.
        power: In W, into the sources at their own voltages (1 V in an antenna file).
        efficiency: The part of that power that is radiated, from 0 to 1. Over lossy ground, only the sky counts.
    """

    frequency: float
    source_impedances: tuple[complex, ...]
    power: float
    efficiency: float
    _feed_current: complex = field(repr=False)
    _radiation: Radiation = field(repr=False)
    _system: System = field(repr=False)
    _state: int = field(repr=False)

    @property
    def impedance(self) -> complex:
        """At the feed (the first source), or at the far end of its feed line, in ohm."""
        return self.source_impedances[0]

    @property
    def vswr(self) -> float:
        """At the feed, in a 50 ohm system."""
        return float(twoport.vswr(twoport.reflection(self.impedance)))

    @property
    def currents(self) -> Complexes:
        """In A, at both ends of each of the solution's `pieces`; the shape is (pieces, 2)."""
        return self._radiation.halves.reshape(-1, 2)

    @cached_property
    def peak(self) -> Peak:
        """The highest gain in any direction: `gain_dbi`, with `theta` and `phi` in degrees."""
        return self._radiation.peak(self.power)

    @cached_property
    def lobe(self) -> Lobe:
        """The main lobe's `front_to_back_db`, `beamwidth`, `elevation_beamwidth` and `takeoff_angle`, in degrees."""
        return self._radiation.lobe(self.peak)

    def far_field(self, theta: ArrayLike, phi: ArrayLike) -> Complexes:
        """The electric field far away, times the distance.

        Args:
            theta: Degrees from straight up.
            phi: Degrees from x towards y. Arrays of theta and phi are broadcast together.

        Returns:
            Volts, with the theta and phi components in a last axis of length 2.
        """
        return self._radiation.field(theta, phi)

    def gain_dbi(self, theta: ArrayLike, phi: ArrayLike, polarisation: Polarisation = "total") -> Reals:
        """The gain in some directions. It includes the antenna's losses, but not its mismatch.

        Args:
            theta: Degrees from straight up.
            phi: Degrees from x towards y. Arrays of theta and phi are broadcast together.
            polarisation: "total", "theta", "phi", "right" or "left"; or an angle in degrees.

        Returns:
            The gain in dBi, which is minus infinity in a null.

        Raises:
            InputError: The polarisation is unknown.
        """
        return gain_dbi(self.far_field(theta, phi), self.power, polarisation)

    def radiated_power(self) -> float:
        """The pattern integrated over all directions, in W. It is a check on `power * efficiency`."""
        return self._radiation.power()

    def received_voltage(
        self, theta: ArrayLike, phi: ArrayLike, e_theta: complex = 1.0, e_phi: complex = 0.0
    ) -> Complexes:
        """The voltage that a plane wave from some direction induces across the open feed.

        Args:
            theta: Degrees from straight up.
            phi: Degrees from x towards y. Arrays of theta and phi are broadcast together.
            e_theta: The theta component of the wave at the origin, in V/m.
            e_phi: Its phi component, in V/m.

        Returns:
            The complex voltage, in V.

        Raises:
            InputError: The antenna has several sources.
        """
        if len(self.source_impedances) > 1:
            raise InputError("the received voltage needs an antenna with a single feed")
        return np.asarray(self._effective_length(theta, phi) @ np.array([e_theta, e_phi]))

    def received_currents(
        self, theta: float, phi: float, e_theta: complex = 1.0, e_phi: complex = 0.0, load: complex = twoport.Z0
    ) -> Complexes:
        """The currents that a plane wave induces in the wires, with a receiver in the place of each source.

        Args:
            theta: Where the wave comes from, in degrees from straight up.
            phi: Degrees from x towards y.
            e_theta: The theta component of the wave at the origin, in V/m.
            e_phi: Its phi component, in V/m.
            load: The receiver's impedance, in ohm.

        Returns:
            As `currents`.

        Raises:
            InputError: The direction is below the ground.
        """
        antenna, mesh = self._system.antenna, self._system.mesh
        antenna.check_aim((theta, phi), "total")
        contacts = [each.closed if self._state >> bit & 1 else each.open for bit, each in enumerate(antenna.switches)]
        loads = [load] * len(antenna.sources) + [part.impedance(self.frequency) if part else None for part in contacts]
        wave = wave_voltages(mesh, self.frequency, theta, phi, np.array([e_theta, e_phi], dtype=np.complex128))
        return np.asarray(mesh.incidence @ self._system.receive(self.frequency, wave, loads)).reshape(-1, 2)

    def _effective_length(self, theta: ArrayLike, phi: ArrayLike) -> Complexes:
        scale = 4 * math.pi / (1j * wavenumber(self.frequency) * FREE_SPACE_IMPEDANCE * self._feed_current)
        return scale * self.far_field(theta, phi)

    def as_dict(self, direction: Direction | None = None, polarisation: Polarisation = "total") -> dict[str, Any]:
        """One entry of `points` in `AntennaSolution.as_dict`, which describes the arguments."""
        impedances = [{"resistance": z.real, "reactance": z.imag} for z in self.source_impedances]
        document: dict[str, Any] = {
            "frequency": self.frequency,
            "impedance": impedances[0],
            "vswr": self.vswr,
            "peak_gain_dbi": self.peak.gain_dbi,
            "peak_direction": {"theta": self.peak.theta, "phi": self.peak.phi},
            "efficiency": self.efficiency,
            **self.lobe._asdict(),
        }
        if len(impedances) > 1:
            document["source_impedances"] = impedances
        if direction is not None:
            document["gain_dbi"] = float(self.gain_dbi(*direction, polarisation))
            if len(impedances) == 1:
                document["received_voltage"] = volts = float(parts_of(self._effective_length(*direction), polarisation))
                document["received_current"] = volts / abs(self.impedance + twoport.Z0)
        return document


@dataclass(frozen=True)
class AntennaSolution:
    """The result of `solve_antenna`.

    Attributes:
        antenna: The antenna that was solved.
        state: The state of its switches.
        points: The result at each frequency, from the lowest up.
        convergence: The `refine` that was used, and the estimated errors: `impedance_error` as a share of the
            impedance, and `gain_error_db`. Those are None if the antenna is too large to check.
    """

    antenna: Antenna
    state: int
    points: tuple[AntennaPoint, ...] = field(repr=False)
    _mesh: Mesh = field(repr=False)
    convergence: Convergence = field(repr=False)

    @property
    def unknowns(self) -> int:
        """The number of basis functions, which is the size of the matrix."""
        return self._mesh.unknowns

    @property
    def pieces(self) -> Reals:
        """Both ends of each piece into which the wires were divided, in metres; the shape is (pieces, 2, 3)."""
        return np.stack([self._mesh.starts, self._mesh.starts + self._mesh.steps], axis=1)

    @property
    def frequency(self) -> Reals:
        """The frequency of each point, in Hz."""
        return np.array([point.frequency for point in self.points])

    @property
    def impedance(self) -> Complexes:
        """The feed impedance at each frequency, in ohm."""
        return np.array([point.impedance for point in self.points])

    def as_dict(self, direction: Direction | None = None, polarisation: Polarisation = "total") -> dict[str, Any]:
        """The document that `labctl antenna solve --json` prints.

        Args:
            direction: (theta, phi) in degrees. It adds `gain_dbi` and `received_voltage` to each point.
            polarisation: Of those two figures: "total", "theta", "phi", "right" or "left"; or an angle in degrees.

        Raises:
            InputError: The direction is below the ground, or the polarisation is unknown.
        """
        self.antenna.check_aim(direction, polarisation)
        soil = self.antenna.soil
        return {
            "antenna": self.antenna.name,
            "ground": self.antenna.ground,
            "soil": soil
            and {
                "permittivity": soil.permittivity,
                "conductivity": soil.conductivity,
                "far_field_only": not self._mesh.soil,
            },
            "unknowns": self.unknowns,
            "convergence": self.convergence._asdict(),
            "state": self.state,
            "closed": self.antenna.closed(self.state),
            "points": on_all_cores(lambda point: point.as_dict(direction, polarisation), self.points),
        }


def _drive(system: System, state: int, ports: Ports) -> AntennaPoint:
    antenna = system.antenna
    drive = np.array([source.voltage for source in antenna.sources], dtype=np.complex128)
    if antenna.switches:
        switched = Switched(antenna, ports)
        (impedance,), (per_ampere,) = switched.solve([state])
        currents, voltages, efficiency = per_ampere * drive[0] / impedance, drive, switched.efficiency([state])[0]
    else:
        currents = drive if antenna.current_fed else np.linalg.solve(ports.impedance, drive)
        voltages = ports.impedance @ drive if antenna.current_fed else drive
        efficiency = 1 - np.vdot(currents, ports.heat @ currents).real / np.vdot(currents, voltages).real
    fed = currents[: len(drive)]
    figures = tuple((voltages / fed).tolist()), float(np.vdot(fed, voltages).real / 2), float(efficiency)
    return AntennaPoint(ports.frequency, *figures, complex(fed[0]), ports.radiation(currents), system, state)


def solve_antenna(
    antenna: Antenna, frequencies: Frequencies | None = None, *, state: int = 0, refine: int | None = None
) -> AntennaSolution:
    """Find an antenna's impedance, currents and pattern at each frequency. It warns unless the result has converged.

    Args:
        antenna: From `read_antenna`.
        frequencies: One or several, in Hz or as text such as "7.1MHz". The default is the antenna's own.
        state: Of the switches. Bit 0 is the first switch, and a set bit closes it.
        refine: Divide the wires this many times more finely, from 1 to 64. By default 1, or more if that is too coarse.

    Returns:
        The solution, with one point for each frequency.

    Raises:
        InputError: An argument is out of range, wires overlap, or the antenna is too large to solve.
    """
    antenna.check_state(state)
    hertz = frequencies_of(antenna, frequencies)

    def solve(system: System, at: list[float]) -> list[AntennaPoint]:
        return system.sweep(at, partial(_drive, system, state))

    system, points, convergence = settle(antenna, hertz, refine, solve)
    return AntennaSolution(antenna, state, tuple(points), system.mesh, convergence)
