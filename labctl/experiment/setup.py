"""The part of an experiment file that is not its steps: the tuner, the bench and their settings."""

from typing import Literal

from pydantic import Field, StrictBool, StrictInt, ValidationInfo, field_validator

from labctl.bench.bench import Bench
from labctl.config.bench_file import NO_BENCH, BenchFile
from labctl.errors import InputError, LabctlError
from labctl.experiment.sweep_settings import NO_SWEEP, SweepSettings
from labctl.io.run_record import Record
from labctl.rf.paths import TUNER
from labctl.rf.quantities import Duration, Frequency
from labctl.rf.twoport import Z0
from labctl.schema import Name, Section, Version
from labctl.sim.bench import SimulatedBench
from labctl.tuner.description import NO_TUNER, Tuner
from labctl.tuner.selection import TuningSettings
from labctl_drivers.interfaces import Vna
from labctl_drivers.registry import load_driver

# For forecasts: a relay card's own switching time, and a VNA's time beyond 1 / IF bandwidth for each point.
_SWITCHING_SECONDS = 0.01
_SWEEP_OVERHEAD = 1.2

_ANY_RESOURCE = "TCPIP::127.0.0.1::1::SOCKET"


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
    record: Record = Field({}, description="what the run is of, such as a serial number; `ask` prompts for a value")
    tuner: Tuner = Field(default_factory=lambda: NO_TUNER, description="a tuner file, or its contents")
    bench: BenchFile = Field(default_factory=lambda: NO_BENCH, description="a bench file, or its contents")
    sweep: SweepSettings = Field(default_factory=lambda: NO_SWEEP)
    tuning: TuningSettings = Field(TuningSettings(), validate_default=True)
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
            if bench.park is not None and tuner.banks:
                tuner.check_code(bench.park)
            stand_ins = dict.fromkeys(bench.by_role, _ANY_RESOURCE) | bench.real_resources
            # Constructing these touches no instrument, and finds wrong drivers, options and resources.
            Bench(tuner, bench, stand_ins if bench.simulate else None)
            if bench.simulate:
                SimulatedBench(tuner, bench)
        except LabctlError as error:
            raise ValueError(str(error)) from error
        return bench

    @field_validator("tuning")
    @classmethod
    def _tuning_suits_the_bench(cls, tuning: TuningSettings, info: ValidationInfo) -> TuningSettings:
        if (bench := info.data.get("bench")) is None:
            return tuning
        if tuning.antenna and tuning.antenna not in bench.antennas:
            raise ValueError(
                f"the bench has no antenna {tuning.antenna!r}; it lists {', '.join(bench.antennas) or 'none'}"
            )
        if bench.meter and (tuning.whole_band or tuning.generator != Z0):
            raise ValueError("an SWR meter reads one frequency at 50 ohm; remove `whole_band` and `generator`")
        if bench.meter and bench.meter.limit <= tuning.vswr:
            raise ValueError(f"the meter stops at {bench.meter.limit:g}, so `vswr` must be less than that")
        return tuning

    def require(self, user: str, *sections: str) -> None:
        """Raise InputError unless the experiment has these of "tuner", "bench" and "sweep"."""
        given = {"tuner": self.tuner.banks, "bench": self.bench.vna or self.bench.meter, "sweep": self.sweep.points}
        if "sweep" in sections and self.bench.meter:
            raise InputError(f"{user} needs a `vna`; a bench with a `meter` can only tune")
        if missing := [f"`{section}`" for section in sections if not given[section]]:
            names = " and ".join(filter(None, [", ".join(missing[:-1]), missing[-1]]))
            raise InputError(
                f"{user} needs {names}, which the experiment lacks; add {'it' if len(missing) == 1 else 'them'}"
            )

    @property
    def paths(self) -> tuple[str, ...]:
        """Those that need no person."""
        return tuple(self.bench.paths) or (TUNER,)

    @property
    def most_ports(self) -> Literal[1, 2]:
        """How many ports the VNA can measure."""
        return 1 if load_driver(self.bench.vna.driver, Vna).one_port_only else 2

    def check_path(self, path: str) -> None:
        if path not in self.bench.reachable_paths:
            raise InputError(f"the bench has no path {path!r}; add it to `paths` in the bench file")

    def seconds_per_reading(self, points: int, ports: int) -> float:
        """About how long it takes to set a code and sweep once."""
        switching = self.bench.settle + _SWITCHING_SECONDS
        if self.bench.simulate:
            return switching + self.sweep.averages * self.bench.simulate.sweep_time
        return switching + self.sweep.averages * _SWEEP_OVERHEAD * points * ports / self.sweep.if_bandwidth
