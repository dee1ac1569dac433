"""Runs the steps of an experiment."""

import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from labctl.bench.cabling import Operator
from labctl.bench.tuning import Tune
from labctl.errors import InputError, StoppedError
from labctl.experiment.checking import check_experiment
from labctl.experiment.experiment_file import Experiment, load_experiment
from labctl.experiment.session import RunResult, Session, TaskProgress
from labctl.experiment.steps.base import Step
from labctl.experiment.steps.calibrate import CalibrateStep
from labctl.experiment.steps.diagnose import DiagnoseStep
from labctl.experiment.steps.fit import FitStep
from labctl.experiment.steps.sweep import SweepStep
from labctl.experiment.steps.tune import TuneStep
from labctl.rf.units import parse_quantity

FAILURE_LOG = "failures.log"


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
        session.result.steps.append({"step": name, **(step.run(session) or {})})


def characterisation(experiment: Experiment) -> tuple[Sequence[tuple[str, Step]], Path]:
    """The steps that make and guard the experiment's model, and that model's name in the run's folder."""
    fits = [step for _, step in experiment.steps if isinstance(step, FitStep)]
    fit = fits[-1] if fits else FitStep()
    cubes = (fit.cube, *fit.other_cubes)
    sweeps = [(name, step) for name, step in experiment.steps if isinstance(step, SweepStep) and step.cube in cubes]
    calibrations = [(name, step) for name, step in experiment.steps if isinstance(step, CalibrateStep)]
    checks = [(name, step) for name, step in experiment.steps if isinstance(step, DiagnoseStep) and step.cube in cubes]
    steps = [*calibrations, *(sweeps or [("sweep", SweepStep(cube=fit.cube))]), *checks, ("fit", fit)]
    return steps, fit.output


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
