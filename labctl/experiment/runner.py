"""Runs the steps of an experiment."""

import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from labctl.bench.cable_requests import Operator
from labctl.errors import InputError, LabctlWarning, StoppedError
from labctl.experiment.dry_run import check_experiment
from labctl.experiment.experiment_file import Experiment, load_experiment
from labctl.experiment.folders import new_folder
from labctl.experiment.session import RunResult, Session, TaskProgress
from labctl.experiment.steps.base import Step
from labctl.experiment.steps.calibrate import CalibrateStep
from labctl.experiment.steps.diagnose import DiagnoseStep
from labctl.experiment.steps.fit import FitStep
from labctl.experiment.steps.sweep import SweepStep
from labctl.experiment.steps.tune import TuneStep
from labctl.io.model_file import load_model
from labctl.procedures.tune import Tune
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
    again: bool = False,
    announce: Callable[[str], None] = lambda text: None,
) -> RunResult:
    """Run an experiment's steps, resuming any cube that is part measured. Setting `stop` acts like Ctrl-C.

    The `operator` is asked to move cables; by default that is the terminal, or the simulator itself.
    With `again` it measures into a new folder beside the old one. `announce` is told which, before anything is
    measured, and the result has it as `out`.
    """
    experiment = load_experiment(experiment)
    check_experiment(experiment, out, again=again)
    setup, given = experiment.setup, experiment.folder(out)
    with new_folder(setup, given, announce) if again else nullcontext(given) as folder:
        session = Session(setup, folder, experiment.given, progress, stop, operator)
        with failures_logged(session), session:
            run_steps(session, experiment.steps)
    return session.result


def run_steps(session: Session, steps: Sequence[tuple[str, Step]]) -> None:
    for name, step in steps:
        session.check_stop()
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


def needs_characterising(model: Path) -> bool:
    """Whether there is no model at this path, or one whose cube has been measured again."""
    if not model.exists():
        return True
    if replaced := load_model(model).replaced_cube:
        warnings.warn(f"{replaced} has been replaced, so {model} is fitted again", LabctlWarning, stacklevel=2)
    return replaced is not None


def tuning_experiment(
    experiment: Experiment, frequency: float | str, out: str | Path | None, model: str | Path | None, again: bool
) -> Experiment:
    """With the steps of `tune_once` in place of its own."""
    steps, name = characterisation(experiment)
    path = Path(model).absolute() if model else name
    if model and again:
        raise InputError("--again makes a new model, and --model names an old one; give one of them")
    if model and not path.exists():
        raise InputError(f"there is no model at {model}; check the name")
    if (hertz := parse_quantity(frequency, "Hz")) <= 0:
        raise InputError(f"the frequency must be above 0, such as 7.1MHz, not {frequency}")
    before = steps if again or (not model and needs_characterising(experiment.folder(out) / path)) else ()
    return replace(experiment, steps=(*before, ("tune", TuneStep(frequencies=(hertz,), model=path))))


def tune_once(
    experiment: Experiment | str | Path,
    frequency: float | str,
    out: str | Path | None = None,
    *,
    model: str | Path | None = None,
    progress: TaskProgress | None = None,
    operator: Operator | None = None,
    again: bool = False,
    announce: Callable[[str], None] = lambda text: None,
) -> Tune:
    """One live tune on an experiment's bench.

    With no `model`, and no current one in the folder, it characterises first. `again` and `announce` are as for
    `run_experiment`.
    """
    tuning = tuning_experiment(load_experiment(experiment), frequency, out, model, again)
    return run_experiment(tuning, out, progress=progress, operator=operator, again=again, announce=announce).tunes[0]
