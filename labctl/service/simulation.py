"""The simulated bench's antenna and radio, as the dashboard's user may change them."""

import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from labctl.config.simulation_file import Doublet, FixedImpedance, SeriesRlc
from labctl.errors import InputError
from labctl.experiment.bench_access import BenchOnSimulator
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.units import format_impedance, parse_impedance
from labctl.sim.antenna import Antenna, load_antenna

_AS_CONFIGURED = "as configured"
_LARGEST_IMPEDANCE = 1e9


@dataclass(frozen=True)
class DriftingAntenna:
    """An antenna whose reflection turns steadily, as if its feed line grew."""

    antenna: Antenna
    degrees_per_second: float = 0.0
    first_angle: float = 0.0
    started: float = field(default_factory=time.monotonic)

    @property
    def span(self) -> tuple[float, float]:
        return self.antenna.span

    @property
    def angle(self) -> float:
        return self.first_angle + math.radians(self.degrees_per_second) * (time.monotonic() - self.started)

    def reflection(self, frequency: Reals) -> Complexes:
        return np.asarray(self.antenna.reflection(frequency) * np.exp(-1j * self.angle))


class SimulationControls:
    def __init__(self, bench: BenchOnSimulator) -> None:
        self._world, self._radio = bench.world, bench.radio
        self._antennas = {
            "27 m doublet": load_antenna(Doublet(length=27, feed_length=9)),
            "coax-fed 20 m dipole": load_antenna(Doublet(length=20, feed_length=0, balun=1, coax_length=25)),
            "loaded vertical": load_antenna(SeriesRlc(resistance=22, inductance=6e-6, capacitance=80e-12)),
            "dummy load": load_antenna(FixedImpedance(impedance=50)),
            "shorted feed line": load_antenna("short"),
            "open feed line": load_antenna("open"),
        }
        self._configured = bench.world.antennas.copy()
        self._changed: dict[str | None, tuple[str, DriftingAntenna]] = {}

    @property
    def _present(self) -> tuple[str, DriftingAntenna]:
        """The name of what stands in for the selected antenna, and that itself."""
        selected = self._world.selected
        return self._changed.get(selected) or (_AS_CONFIGURED, DriftingAntenna(self._configured[selected]))

    def _named(self, name: str) -> tuple[str, Antenna]:
        """Never a file: a request must not make the service read one."""
        if name == _AS_CONFIGURED:
            return name, self._configured[self._world.selected]
        if name in self._antennas:
            return name, self._antennas[name]
        try:
            impedance = parse_impedance(name)
        except InputError:
            impedance = 0
        if not (impedance.real > 0 and max(impedance.real, abs(impedance.imag)) < _LARGEST_IMPEDANCE):
            raise InputError(
                f"{name!r} is not an antenna; give an impedance with a resistance above 0, such as 25-50j, "
                f"or one of: {_AS_CONFIGURED}, {', '.join(self._antennas)}"
            )
        return format_impedance(impedance), load_antenna(impedance)

    def change(
        self, antenna: str | None, drift: float | None, frequency: float | None, transmitting: bool | None
    ) -> None:
        """What is None stays as it is."""
        if self._radio is None and (frequency is not None or transmitting is not None):
            raise InputError("this bench has no simulated radio; give the bench file a `rig` without a `resource`")
        if antenna is not None or drift is not None:
            name, now = self._present
            source, angle = now.antenna, now.angle
            if antenna is not None:
                (name, source), angle = self._named(antenna), 0.0
            now = DriftingAntenna(source, now.degrees_per_second if drift is None else drift, angle)
            self._changed[self._world.selected] = name, now
            self._world.antenna = now if now.degrees_per_second or angle else source
        if self._radio and frequency is not None:
            self._radio.frequency = frequency
        if self._radio and transmitting is not None:
            self._radio.transmitting = transmitting

    def as_dict(self) -> dict[str, Any]:
        return {
            "antenna": self._present[0],
            "antennas": [_AS_CONFIGURED, *self._antennas],
            "drift": self._present[1].degrees_per_second,
            "has_radio": self._radio is not None,
        }
