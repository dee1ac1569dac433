"""One run of an experiment: its folder, its bench, and what its steps have produced."""

import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeAlias

from labctl.bench.bench import Bench
from labctl.bench.cabling import Operator
from labctl.bench.tuning import Tune
from labctl.experiment.opening import opened
from labctl.experiment.setup import Setup
from labctl.tuner.readings import Progress

TaskProgress: TypeAlias = Callable[[str, int, int], None]
"""Told the name of the task in hand, how much of it is done, and of how much."""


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
