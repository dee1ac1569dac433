"""The part of an experiment file that is not its steps: the tuner, the bench and their settings."""

from collections import defaultdict
from typing import Literal, Self

import numpy as np
from pydantic import Field, StrictBool, StrictInt, ValidationInfo, field_validator, model_validator

from labctl.bench.bench import Bench
from labctl.config.bench_file import BenchFile
from labctl.errors import InputError, LabctlError
from labctl.rf.arrays import Reals
from labctl.rf.bands import format_band
from labctl.rf.paths import TUNER
from labctl.rf.quantities import Duration, Frequency, Level
from labctl.schema import Name, Section, Version
from labctl.sim.bench import SimulatedBench
from labctl.tuner.description import Tuner
from labctl.tuner.selection import TuningSettings
from labctl_drivers.interfaces import Sweep

MAX_POINTS = 100_001
# Lower figures are megahertz that were typed without their unit.
_LOWEST_START, _LOWEST_STOP = 100, 1000

# For forecasts: a relay card's own switching time, and a VNA's time beyond 1 / IF bandwidth for each point.
_SWITCHING_SECONDS = 0.01
_SWEEP_OVERHEAD = 1.2

_ANY_RESOURCE = "TCPIP::127.0.0.1::1::SOCKET"


class SweepSettings(Section):
    """The `sweep` section: a linear sweep of the VNA."""

    start: Frequency
    stop: Frequency
    points: StrictInt = Field(ge=1, le=MAX_POINTS)
    if_bandwidth: Frequency = 10e3
    power: Level = Field(-10.0, ge=-100, le=30)

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.start < _LOWEST_START or self.stop < _LOWEST_STOP:
            raise ValueError(
                f"the sweep is {format_band((self.start, self.stop))}, and must start at {_LOWEST_START} Hz and reach "
                f"{_LOWEST_STOP} Hz at the least; give the units, as in 3.5MHz"
            )
        if self.points == 1 and self.start != self.stop:
            raise ValueError("with one point, `start` and `stop` must be equal")
        if self.points > 1 and self.start >= self.stop:
            raise ValueError("`start` must be below `stop`")
        return self

    @property
    def frequency(self) -> Reals:
        """As asked for; an instrument may round it."""
        return np.linspace(self.start, self.stop, self.points)

    def for_vna(self, ports: Literal[1, 2] = 2) -> Sweep:
        return Sweep(self.start, self.stop, self.points, self.if_bandwidth, self.power, ports)


class ServiceSettings(Section):
    """The `service` section: when `labctl serve` tunes by itself."""

    watch: Duration = Field(60.0, description="between checks of the match; 0 for none")
    hysteresis: float = Field(0.1, ge=0, le=10, description="in VSWR: how far the match must have moved to count")
    follow: StrictBool = Field(True, description="tune when the radio's frequency changes")
    step: Frequency = Field(10e3, description="the least change of frequency that is followed")
    hold_off: Duration = Field(1.0, description="PTT and the dial must have been still this long")
    poll: Duration = Field(0.2, ge=0.01, le=10, description="between readings of the radio")
    queue: StrictInt = Field(16, ge=1, le=32, description="requests that may wait for the bench")


class Setup(Section):
    version: Version = 1
    name: Name | None = Field(None, description="the file's own name if absent")
    tuner: Tuner = Field(description="a tuner file, or its contents")
    bench: BenchFile = Field(description="a bench file, or its contents")
    sweep: SweepSettings
    tuning: TuningSettings = TuningSettings()
    service: ServiceSettings = ServiceSettings()

    @field_validator("bench")
    @classmethod
    def _bench_suits_the_tuner(cls, bench: BenchFile, info: ValidationInfo) -> BenchFile:
        if (tuner := info.data.get("tuner")) is None:
            return bench
        if len(bench.bits) < tuner.bits:
            raise ValueError(
                f"{tuner.name} has {tuner.bits} bits, and the bench wires only {len(bench.bits)}; "
                "add channels to `bits`, where a range is written like r1:r16"
            )
        try:
            tuner.check_code(bench.park or 0)
            # Constructing these touches no instrument, and finds wrong drivers, options and resources.
            Bench(tuner, bench, defaultdict(lambda: _ANY_RESOURCE, bench.real_resources) if bench.simulate else None)
            if bench.simulate:
                SimulatedBench(tuner, bench)
        except LabctlError as error:
            raise ValueError(str(error)) from error
        return bench

    @property
    def paths(self) -> tuple[str, ...]:
        """Those that need no person."""
        return tuple(self.bench.paths) or (TUNER,)

    def check_path(self, path: str) -> None:
        if path not in self.bench.reachable_paths:
            raise InputError(f"the bench has no path {path!r}; add it to `paths` in the bench file")

    def seconds_per_reading(self, points: int, ports: int) -> float:
        """About how long it takes to set a code and sweep once."""
        switching = self.bench.settle + _SWITCHING_SECONDS
        if self.bench.simulate:
            return switching + self.bench.simulate.sweep_time
        return switching + _SWEEP_OVERHEAD * points * ports / self.sweep.if_bandwidth
