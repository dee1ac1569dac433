"""Starts a service: locks its folder and its bench, and measures what the folder lacks."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from labctl.bench.correction import calibration_for
from labctl.bench.locks import owning
from labctl.errors import BenchError, InputError
from labctl.experiment.dry_run import check_experiment
from labctl.experiment.experiment_file import Experiment, load_experiment
from labctl.experiment.model_checks import load_model_for
from labctl.experiment.run_log import logged
from labctl.experiment.runner import characterisation, needs_characterising, run_steps
from labctl.experiment.session import Session, TaskProgress
from labctl.experiment.steps.antenna import SweepAntennaStep, TuneAntennaStep
from labctl.io.cube.reader import open_cube
from labctl.service.engine import Service
from labctl.service.records import Records
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import Model

_FOLDER_LOCK = ".service.lock"


class Claimed(NamedTuple):
    """A service that has its folder and its bench, and so far answers only with its status."""

    service: Service
    lacks_model: bool
    start: Callable[[], None]


def _is_complete(cube: Path) -> bool:
    return cube.exists() and bool(open_cube(cube).done.all())


@contextmanager
def claimed_service(
    experiment: Experiment,
    out: str | Path | None,
    progress: TaskProgress | None,
    stop: threading.Event | None,
    token: str | None = None,
) -> Iterator[Claimed]:
    setup, folder = experiment.setup, experiment.folder(out)
    setup.require("the service", "tuner", "bench", *(() if setup.bench.meter else ("sweep",)))
    if setup.bench.vna:
        setup.tuning.antenna_path(setup.paths)
    setup.bench.check_transmit_path()
    if setup.bench.interlock and not setup.bench.rig:
        raise InputError("the `interlock` would never close, as the radio's frequency is unknown; add a `rig`")
    joint = next((step for _, step in experiment.steps if isinstance(step, TuneAntennaStep)), None)
    characterising, name = characterisation(experiment)
    check_experiment(replace(experiment, steps=()), out)

    def report(task: str, done: int, total: int) -> None:
        service._show_progress(task, done, total)
        if progress:
            progress(task, done, total)

    def start() -> None:
        try:
            run_steps(session, steps)
            states = joint.states(setup, folder) if joint else None
            session.enter_context(service._running(source or load_model_for(setup, folder / name), states))
        finally:
            if not service.started.done():
                service.started.set_exception(BenchError("the service has stopped before it could start"))

    with owning(folder / _FOLDER_LOCK, f"the bench of {folder}"), logged(folder, "serve", experiment, token):
        source: Model | Tuner | None
        if setup.bench.meter:
            source = load_model_for(setup, folder / name) if (folder / name).exists() else setup.tuner
        else:
            source = None if needs_characterising(folder / name) else load_model_for(setup, folder / name)
        steps = [] if source else list(characterising)
        if joint and joint.needs_cube(setup) and not _is_complete(folder / joint.cube):
            sweeps = [each for each in experiment.steps if isinstance(each[1], SweepAntennaStep)]
            steps += sweeps or [("sweep_antenna", SweepAntennaStep(cube=joint.cube))]
        if steps:
            check_experiment(replace(experiment, steps=tuple(steps)), out)
        if source and setup.bench.vna:
            calibration_for(setup.bench, folder, simulated=setup.bench.simulate is not None)
        records = Records(setup, folder)
        with Session(setup, folder, experiment.given, report, stop) as session:
            service = Service(session, records, experiment.name)
            yield Claimed(service, bool(steps), start)


@contextmanager
def open_service(
    experiment: Experiment | str | Path,
    out: str | Path | None = None,
    *,
    progress: TaskProgress | None = None,
    stop: threading.Event | None = None,
    on_claimed: Callable[[], None] | None = None,
) -> Iterator[Service]:
    """Keep the antenna matched while a `with` block runs, without HTTP. Characterises first if there is no model.

    Args:
        experiment: An experiment file, or the result of `load_experiment`.
        out: The run's folder; runs/<name> by default.
        progress: Called with a task's name, the amount done and the total.
        stop: Setting this event ends a characterisation.
        on_claimed: Called once the folder and the bench are locked, before any characterisation.

    Yields:
        The running service.

    Raises:
        InputError: The experiment is invalid, or does not fit what the folder holds.
        BenchError: Another program is using the folder or the bench.
        InstrumentError: An instrument failed during start-up.
    """
    with claimed_service(load_experiment(experiment), out, progress, stop) as claimed:
        if on_claimed:
            on_claimed()
        claimed.start()
        yield claimed.service
