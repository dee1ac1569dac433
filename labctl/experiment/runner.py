"""Runs the steps of an experiment."""

import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from labctl.bench.cable_requests import Operator
from labctl.errors import InputError, LimitError, warn
from labctl.experiment.dry_run import check_experiment
from labctl.experiment.experiment_file import Experiment, load_experiment
from labctl.experiment.folders import new_folder
from labctl.experiment.notebook import notebook_progress
from labctl.experiment.records import asked, check_same_record, recorded
from labctl.experiment.run_log import logged
from labctl.experiment.session import RunResult, Session, TaskProgress
from labctl.experiment.steps.base import Step
from labctl.experiment.steps.calibrate import CalibrateStep
from labctl.experiment.steps.diagnose import DiagnoseStep
from labctl.experiment.steps.fit import FitStep
from labctl.experiment.steps.sweep import SweepStep
from labctl.experiment.steps.tune import TuneStep
from labctl.io.model_file import load_model
from labctl.io.run_record import Record
from labctl.io.yaml.keywords import checked
from labctl.procedures.tune import Tune
from labctl.rf.units import parse_quantity
from labctl.schema import Section

_log = logging.getLogger(__name__)


class _Record(Section):
    record: Record


def run_experiment(
    experiment: Experiment | str | Path,
    out: str | Path | None = None,
    *,
    progress: TaskProgress | None = None,
    stop: threading.Event | None = None,
    operator: Operator | None = None,
    again: bool = False,
    announce: Callable[[str], None] = lambda text: None,
    record: Mapping[str, str] | None = None,
) -> RunResult:
    """Run an experiment's steps, resuming any partly measured cube. The run is logged in labctl.log in its folder.

    Args:
        experiment: An experiment file, or the result of `load_experiment`.
        out: The run's folder; runs/<name> by default.
        progress: Called with a task's name, the amount done and the total. A notebook gets a bar by default.
        stop: Setting this event acts like Ctrl-C.
        operator: Called with a `Recabling` when a cable must be moved. By default the terminal asks, or the
            simulator moves it.
        again: Measure into a new folder beside the old one, which is left unchanged.
        announce: Called with messages about that folder, before anything is measured.
        record: Values for the run's record, such as `{"serial": "SN7"}`. They replace those of the file.

    Returns:
        The folder that was used, each step's figures, the files written and the tunes.

    Raises:
        InputError: The experiment is invalid, or does not fit what the folder holds.
        BenchError: The bench cannot do what was asked.
        InstrumentError: An instrument failed.
        StorageError: A result could not be written.
        LimitError: A `require` or `compare` step failed, or a `diagnose` step (`DiagnosisError`).
        StoppedError: The run was stopped. The same call resumes it.
    """
    experiment = with_record(load_experiment(experiment), record or {})
    check_experiment(experiment, out, again=again)
    setup, given = experiment.setup, experiment.folder(out)
    answered = asked(setup.record) if experiment.is_recorded else {}
    if experiment.is_recorded and not again:
        check_same_record(given, answered)
    with new_folder(setup, given, announce) if again else nullcontext(given) as folder:
        session = Session(setup, folder, experiment.given, progress or notebook_progress(), stop, operator)
        session.result.record = answered
        recording = recorded(session, experiment.name) if experiment.is_recorded else nullcontext()
        with logged(folder, "run", experiment), recording, session:
            run_steps(session, experiment.steps)
    return session.result


def with_record(experiment: Experiment, values: Mapping[str, str]) -> Experiment:
    if not values:
        return experiment
    record = checked(_Record, {"record": experiment.setup.record | dict(values)}).record
    return replace(experiment, setup=experiment.setup.model_copy(update={"record": record}))


def run_steps(session: Session, steps: Sequence[tuple[str, Step]]) -> None:
    for name, step in steps:
        session.check_stop()
        _log.info("step %s started", name)
        session.step = name
        figures = step.run(session) or {}
        session.result.steps.append({"step": name, **figures})
        _log.info("step %s finished%s", name, f": {figures['summary']}" if "summary" in figures else "")
    if session.failures:
        files = f"\nResults: {', '.join(map(str, session.result.files))}" * bool(session.result.files)
        raise LimitError("\n".join(session.failures) + files)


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
        warn(f"{replaced} has been replaced, so {model} is fitted again")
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
    steps = () if experiment.setup.bench.meter else steps  # It cannot characterise, and need not.
    before = steps if again or (not model and needs_characterising(experiment.folder(out) / path)) else ()
    return replace(experiment, steps=(*before, ("tune", TuneStep(frequencies=(hertz,), model=path))), is_recorded=False)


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
    """Read the antenna, set the best code and check it. Characterises first if there is no current model.

    On a bench with a `meter`, it tunes from SWR readings instead, and needs no model.

    Args:
        experiment: An experiment file, or the result of `load_experiment`.
        frequency: In Hz, or text such as "7.1MHz".
        out: The run's folder; runs/<name> by default.
        model: A model file; by default the one in the run's folder.
        progress: Called with a task's name, the amount done and the total.
        operator: Called with a `Recabling` when a cable must be moved. By default the terminal asks, or the
            simulator moves it.
        again: Measure into a new folder beside the old one, which is left unchanged.
        announce: Called with messages about that folder, before anything is measured.

    Returns:
        The tune. Check its `matched`: finding no match is not an error.

    Raises:
        InputError: The experiment is invalid, or does not fit what the folder holds.
        BenchError: The bench cannot do what was asked.
        InstrumentError: An instrument failed.
        StorageError: A result could not be written.
    """
    tuning = tuning_experiment(load_experiment(experiment), frequency, out, model, again)
    return run_experiment(tuning, out, progress=progress, operator=operator, again=again, announce=announce).tunes[0]
