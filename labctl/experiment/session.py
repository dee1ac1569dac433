"""One run of an experiment: its folder, its bench, and what its steps have produced."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from labctl.bench.bench import Bench
from labctl.bench.cabling import Operator, Recabling
from labctl.bench.tuning import Tune
from labctl.experiment.setup import Setup
from labctl.files.bench_file import BenchFile
from labctl.files.calibration_settings import CalibrationSettings
from labctl.rf.bands import spots_within
from labctl.sim.bench import SimulatedBench
from labctl.sim.servers.rigctld import SimulatedRadio
from labctl.sim.servers.tcp import LineServer
from labctl.tuner.readings import Progress
from labctl.tuner.spec import Tuner

TaskProgress: TypeAlias = Callable[[str, int, int], None]
"""Told the name of the task in hand, how much of it is done, and of how much."""


class BenchOnSimulator(Bench):
    """The same bench and drivers, with the simulator's state at hand for tests. The simulator moves its own cables."""

    def __init__(
        self, setup: Setup, simulated: "Simulated", folder: Path | None = None, operator: Operator | None = None
    ) -> None:
        def recable(request: Recabling) -> None:
            if operator:
                operator(request)
            self.world.cables.recable(request.connection, request.port)

        simulator, self.resources, self.radio = simulated
        super().__init__(setup.tuner, setup.bench, self.resources, folder=folder, operator=recable)
        self.world = simulator.world
        self.faults = simulator.faults


class Simulated(NamedTuple):
    instruments: SimulatedBench
    resources: dict[str, str]
    radio: SimulatedRadio | None


@contextmanager
def simulated_instruments(tuner: Tuner, wiring: BenchFile, dial: float = 7.1e6) -> Iterator[Simulated]:
    with ExitStack() as stack:
        simulator = stack.enter_context(SimulatedBench(tuner, wiring))
        resources, radio, rig = dict(simulator.resources), None, wiring.rig
        if rig and rig.resource and wiring.simulate:  # A real radio beside a simulated tuner.
            resources["rig"] = rig.resource
        elif rig:
            radio = SimulatedRadio(dial)
            resources["rig"] = stack.enter_context(LineServer(radio)).resource
        yield Simulated(simulator, resources, radio)


@contextmanager
def opened_on_simulator(
    setup: Setup, folder: Path | None = None, operator: Operator | None = None
) -> Iterator[BenchOnSimulator]:
    if setup.bench.simulate is None:  # A real bench's calibration and fixtures say nothing of its stand-ins.
        setup = setup.model_copy(
            update={"bench": setup.bench.model_copy(update={"calibration": CalibrationSettings()})}
        )
    spots = spots_within(setup.sweep.start, setup.sweep.stop) or [setup.sweep.start]
    with (
        simulated_instruments(setup.tuner, setup.bench, spots[len(spots) // 2]) as simulated,
        BenchOnSimulator(setup, simulated, folder, operator) as bench,
    ):
        yield bench


def opened(setup: Setup, folder: Path | None = None, operator: Operator | None = None) -> AbstractContextManager[Bench]:
    """The experiment's bench, connected; on a simulator if its file says so."""
    if setup.bench.simulate:
        return opened_on_simulator(setup, folder, operator)
    return Bench(setup.tuner, setup.bench, folder=folder, operator=operator)


@dataclass
class RunResult:
    """What a run did."""

    out: Path
    simulated: bool
    steps: list[dict[str, Any]] = field(default_factory=list)
    """For each step, its name under "step" and its own figures."""
    files: list[Path] = field(default_factory=list)
    tunes: list[Tune] = field(default_factory=list)

    def as_dict(self) -> dict[str, Any]:
        return {
            "out": self.out,
            "simulated": self.simulated,
            "steps": self.steps,
            "files": self.files,
            "tunes": [tune.as_dict() for tune in self.tunes],
        }


class Session(ExitStack):
    """What a step can reach. The bench is opened when first needed, and closed with the session."""

    def __init__(
        self,
        setup: Setup,
        out: Path,
        given: Mapping[str, Any],
        progress: TaskProgress | None = None,
        stop: threading.Event | None = None,
        operator: Operator | None = None,
    ) -> None:
        super().__init__()
        self.setup = setup
        self.out = out
        self.given = given
        self.stop = stop
        self.started = datetime.now(UTC).isoformat()
        self.result = RunResult(out, simulated=setup.bench.simulate is not None)
        self._progress = progress
        self._operator = operator

    @cached_property
    def bench(self) -> Bench:
        return self.enter_context(opened(self.setup, self.out, self._operator))

    def stamp(self) -> dict[str, Any]:
        """What the record of tunes keeps beside each tune."""
        return {
            "time": datetime.now(UTC).isoformat(),
            "run": self.started,
            "simulated": self.result.simulated,
            "vswr_limit": self.setup.tuning.vswr,
        }

    def progress(self, task: str) -> Progress | None:
        return partial(self._progress, task) if self._progress else None
