"""One run of an experiment: its folder, its bench, and what its steps have produced."""

import math
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

from labctl.bench.bench import Bench
from labctl.bench.cable_requests import Operator
from labctl.errors import StoppedError, counted
from labctl.experiment.bench_access import opened
from labctl.experiment.setup import Setup
from labctl.io.cube.age import StoredReadings, stored_readings
from labctl.io.cube.reader import open_cube
from labctl.io.hdf5 import is_hdf5
from labctl.procedures.tune import Tune
from labctl.rf.units import format_frequency
from labctl.tuner.readings import Progress

TaskProgress: TypeAlias = Callable[[str, int, int], None]
"""Called with the current task's name, the amount done and the total."""


@dataclass
class RunResult:
    """What a run did.

    Attributes:
        out: The run's folder.
        simulated: Whether the bench was simulated.
        steps: For each step, its name under "step" and its own figures.
        files: The files of results.
        tunes: The tunes, in order.
        limits: "vswr_limit" and "loss_limit" (dB), by which the tunes were judged.
        record: What the run is of, such as a serial number, by key.
        checks: Each checked value, with its "step", "name", "value", "unit", "min", "max", "at" and "passed".
    """

    out: Path
    simulated: bool
    steps: list[dict[str, Any]] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    tunes: list[Tune] = field(default_factory=list)
    limits: dict[str, float] = field(default_factory=dict)
    record: dict[str, str] = field(default_factory=dict)
    checks: list[dict[str, Any]] = field(default_factory=list)

    def __repr__(self) -> str:
        tunes = f", {sum(tune.matched for tune in self.tunes)} of {counted(len(self.tunes), 'tune')} matched"
        return f"<RunResult in {self.out}: {counted(len(self.steps), 'step')}{tunes if self.tunes else ''}>"

    @property
    def verdict(self) -> str:
        """ "passed" or "failed"; or "completed" if nothing was checked."""
        return "completed" if not self.checks else "passed" if all(c["passed"] for c in self.checks) else "failed"

    @property
    def warnings(self) -> list[str]:
        """The warnings of all steps and tunes, without repeats."""
        of_steps = [step["warnings"] for step in self.steps if isinstance(step.get("warnings"), list)]
        return list(dict.fromkeys(map(str, chain(*of_steps, *(tune.warnings for tune in self.tunes)))))

    def as_dict(self) -> dict[str, Any]:
        """The keys that `labctl run --json` prints."""
        return {
            "out": self.out,
            "simulated": self.simulated,
            "steps": self.steps,
            "files": self.files,
            "tunes": [tune.as_dict() | self.limits for tune in self.tunes],
            "warnings": self.warnings,
            "record": self.record,
            "checks": self.checks,
            "verdict": self.verdict,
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
        limits = {"vswr_limit": setup.tuning.vswr, "loss_limit": setup.tuning.max_loss}
        self.result = RunResult(out, simulated=setup.bench.simulate is not None, limits=limits)
        self._progress = progress
        self._operator = operator
        self.step = ""
        """The name of the step in hand."""
        self.failures: list[str] = []
        """Reasons to fail the run once its other steps are done."""

    @cached_property
    def bench(self) -> Bench:
        """The connected bench."""
        return self.enter_context(opened(self.setup, self.out, self._operator))

    def stamp(self) -> dict[str, Any]:
        """What the record of tunes keeps beside each tune."""
        return {
            "time": datetime.now(UTC).isoformat(),
            "run": self.started,
            "simulated": self.result.simulated,
            **self.result.limits,
        }

    def check(
        self,
        name: str,
        value: float | str,
        *,
        min: float | None = None,
        max: float | None = None,
        unit: str = "",
        at: str = "",
        passed: bool | None = None,
    ) -> bool:
        """Record a value with its limits, and return whether it is within them. `passed` overrides that verdict."""
        if passed is None:
            passed = (-math.inf if min is None else min) <= float(value) <= (math.inf if max is None else max)
        limits = {"unit": unit, "min": min, "max": max, "at": at, "passed": bool(passed)}
        self.result.checks.append({"step": self.step, "name": name, "value": value, **limits})
        return bool(passed)

    def check_tune(self, tune: Tune) -> None:
        vswr, at = tune.measured_vswr or tune.vswr, format_frequency(tune.frequency)
        self.check("VSWR", vswr, max=self.setup.tuning.vswr, at=at)
        self.check("loss", tune.loss_db, max=self.setup.tuning.max_loss, unit="dB", at=at)
        self.check("match", "yes" if tune.matched else "no", at=at, passed=tune.matched)

    def progress(self, task: str) -> Progress | None:
        """A callback that reports the amount done and the total for `task`; None if nobody is listening."""
        return partial(self._progress, task) if self._progress else None

    def check_stop(self) -> None:
        """Raises StoppedError if the run has been asked to stop."""
        if self.stop and self.stop.is_set():
            raise StoppedError("stopped on request; the same command resumes")

    def stoppable(self, task: str) -> Progress:
        """Like `progress`, but the callback also raises StoppedError if the run has been asked to stop."""

        def advance(done: int, total: int) -> None:
            if self._progress:
                self._progress(task, done, total)
            if done < total:
                self.check_stop()

        return advance

    def stored(self, *cubes: Path) -> dict[str, Any] | None:
        """For a step's key "stored": which readings of these cubes this run did not take. None if it took all."""
        if not is_hdf5(cubes[0]):  # A text file's own date may be only that of its last copy.
            earlier = (step["stored"] for step in self.result.steps if step.get("measurement") == cubes[0])
            return next(earlier, StoredReadings(1, 0, None, None).as_dict())
        found = stored_readings([open_cube(cube) for cube in cubes], self.started)
        return found.as_dict() if found else None
