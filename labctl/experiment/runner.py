"""Checks an experiment against its folder, and runs it."""

import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from labctl.bench.cabling import Operator
from labctl.bench.correction import calibration_for, terms_for
from labctl.bench.tuning import Tune
from labctl.errors import InputError, StoppedError
from labctl.experiment.experiment_file import Experiment, load_experiment
from labctl.experiment.session import RunResult, Session, TaskProgress
from labctl.experiment.steps.base import MODEL, Step
from labctl.experiment.steps.calibrate import CalibrateStep
from labctl.experiment.steps.fit import FitStep
from labctl.experiment.steps.sweep import SweepStep
from labctl.experiment.steps.tune import TuneStep
from labctl.rf.units import parse_quantity

FAILURE_LOG = "failures.log"


def check_experiment(experiment: Experiment | str | Path, out: str | Path | None = None) -> dict[str, Any]:
    """What a run would do, with its codes, seconds and bytes of disk. Touches no instrument."""
    experiment = load_experiment(experiment)
    folder, setup = experiment.folder(out), experiment.setup
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give a folder for the results")
    steps: list[dict[str, Any]] = []
    made: set[Path] = set()
    will_calibrate = False
    for number, (name, step) in enumerate(experiment.steps, start=1):
        forecast, where = step.forecast(setup), f"{experiment.path}: step {number} ({name})"
        for needed in forecast.needs:
            if needed not in made and not (folder / needed).exists():
                raise InputError(f"{where} needs {folder / needed}; add an earlier step that makes it")
        if twice := made.intersection(forecast.makes):
            raise InputError(f"{where} would write {twice.pop()}, as an earlier step does; give it another name")
        made.update(forecast.makes)
        step.check_folder(setup, folder)
        will_calibrate |= isinstance(step, CalibrateStep) and not setup.bench.calibration.file_for(folder).exists()
        if isinstance(step, SweepStep):
            calibration = None if will_calibrate else calibration_for(setup.bench, folder, bool(setup.bench.simulate))
            terms_for(setup.bench, calibration, step.path, setup.sweep.frequency, step.ports)
        figures = {"codes": forecast.codes, "duration": forecast.seconds, "disk_bytes": forecast.disk_bytes}
        steps.append({"step": name, "summary": forecast.summary, **figures})
    return {
        "name": experiment.name,
        "tuner": setup.tuner.name,
        "simulated": setup.bench.simulate is not None,
        "out": folder,
        "steps": steps,
        **{key: sum(step[key] for step in steps) for key in ("codes", "duration", "disk_bytes")},
    }


@contextmanager
def failures_logged(session: Session) -> Iterator[None]:
    """Keeps the traceback beside the data, for the morning after."""
    try:
        yield
    except (StoppedError, InputError):
        raise
    except Exception:
        with suppress(OSError), (session.out / FAILURE_LOG).open("a", encoding="utf-8") as log:
            log.write(f"Run started {session.started}\n{traceback.format_exc()}\n")
        raise


def run_experiment(
    experiment: Experiment | str | Path,
    out: str | Path | None = None,
    *,
    progress: TaskProgress | None = None,
    stop: threading.Event | None = None,
    operator: Operator | None = None,
) -> RunResult:
    """Run an experiment's steps, resuming any cube that is part measured. Setting `stop` acts like Ctrl-C.

    The `operator` is asked to move cables; by default that is the terminal, or the simulator itself.
    """
    experiment = load_experiment(experiment)
    check_experiment(experiment, out)
    session = Session(experiment.setup, experiment.folder(out), experiment.given, progress, stop, operator)
    with failures_logged(session), session:
        run_steps(session, experiment.steps)
    return session.result


def run_steps(session: Session, steps: Sequence[tuple[str, Step]]) -> None:
    for name, step in steps:
        if session.stop and session.stop.is_set():
            raise StoppedError("stopped on request; the same command resumes")
        session.result.steps.append({"step": name, **step.run(session)})


def characterisation(experiment: Experiment) -> tuple[Sequence[tuple[str, Step]], Path]:
    """The steps that make the experiment's model, and that model's name in the run's folder."""
    fits = [step for _, step in experiment.steps if isinstance(step, FitStep)]
    fit = fits[-1] if fits else FitStep()
    cubes = (fit.cube, *fit.other_cubes)
    sweeps = [(name, step) for name, step in experiment.steps if isinstance(step, SweepStep) and step.cube in cubes]
    calibrations = [(name, step) for name, step in experiment.steps if isinstance(step, CalibrateStep)]
    steps = [*calibrations, *(sweeps or [("sweep", SweepStep(cube=fit.cube))]), ("fit", fit)]
    return steps, fit.output if fits else MODEL


def tune_once(
    experiment: Experiment | str | Path,
    frequency: float | str,
    out: str | Path | None = None,
    *,
    model: str | Path | None = None,
    progress: TaskProgress | None = None,
    operator: Operator | None = None,
) -> Tune:
    """One live tune on an experiment's bench. With no `model`, and none in the folder, it characterises first."""
    experiment = load_experiment(experiment)
    steps, name = characterisation(experiment)
    path = Path(model).absolute() if model else name
    if model and not path.exists():
        raise InputError(f"there is no model at {model}; check the name")
    if (hertz := parse_quantity(frequency, "Hz")) <= 0:
        raise InputError(f"the frequency must be above 0, such as 7.1MHz, not {frequency}")
    before = () if (experiment.folder(out) / path).exists() else steps
    tuning = ("tune", TuneStep(frequencies=(hertz,), model=path))
    experiment = replace(experiment, steps=(*before, tuning))
    return run_experiment(experiment, out, progress=progress, operator=operator).tunes[0]
