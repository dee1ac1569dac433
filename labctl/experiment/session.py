"""One run of an experiment: its folder, its bench, and what its steps have produced."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeAlias

from labctl.bench.bench import Bench
from labctl.bench.tuning import Tune
from labctl.experiment.setup import Setup
from labctl.rf.bands import spots_within
from labctl.sim.bench import SimulatedBench
from labctl.sim.servers.rigctld import SimulatedRadio
from labctl.sim.servers.tcp import LineServer
from labctl.sim.world import World
from labctl.tuner.readings import Progress

TaskProgress: TypeAlias = Callable[[str, int, int], None]
"""Told the name of the task in hand, how much of it is done, and of how much."""


class BenchOnSimulator(Bench):
    """The same bench and drivers, with the simulator's state at hand for tests."""

    def __init__(self, setup: Setup, world: World, resources: dict[str, str], radio: SimulatedRadio | None) -> None:
        super().__init__(setup.tuner, setup.bench, resources)
        self.resources = resources
        self.world = world
        self.radio = radio


@contextmanager
def opened_on_simulator(setup: Setup) -> Iterator[BenchOnSimulator]:
    with ExitStack() as stack:
        simulator = stack.enter_context(SimulatedBench(setup.tuner, setup.bench))
        resources, radio, rig = dict(simulator.resources), None, setup.bench.rig
        if rig and rig.resource and setup.bench.simulate:  # A real radio beside a simulated tuner.
            resources["rig"] = rig.resource
        elif rig:
            spots = spots_within(setup.sweep.start, setup.sweep.stop) or [setup.sweep.start]
            radio = SimulatedRadio(spots[len(spots) // 2])
            resources["rig"] = stack.enter_context(LineServer(radio)).resource
        yield stack.enter_context(BenchOnSimulator(setup, simulator.world, resources, radio))


@contextmanager
def opened(setup: Setup) -> Iterator[Bench]:
    """The experiment's bench, connected; on a simulator if its file says so."""
    with opened_on_simulator(setup) if setup.bench.simulate else Bench(setup.tuner, setup.bench) as bench:
        yield bench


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
    ) -> None:
        super().__init__()
        self.setup = setup
        self.out = out
        self.given = given
        self.stop = stop
        self.started = datetime.now(UTC).isoformat()
        self.result = RunResult(out, simulated=setup.bench.simulate is not None)
        self._progress = progress

    @cached_property
    def bench(self) -> Bench:
        return self.enter_context(opened(self.setup))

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
