"""Checks an experiment's steps against each other and against what its folder holds."""

from pathlib import Path
from typing import Any

from labctl.bench.correction import calibration_for, terms_for
from labctl.errors import InputError
from labctl.experiment.experiment_file import Experiment, load_experiment
from labctl.experiment.folders import next_folder
from labctl.experiment.model_checks import load_model_for
from labctl.experiment.records import check_same_record
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import Forecast, Step
from labctl.experiment.steps.tune import TuneStep
from labctl.io.cube.age import stored_readings
from labctl.io.cube.axes import Column
from labctl.io.cube.reader import open_cube
from labctl.io.hdf5 import kind_of


class _Rehearsal:
    """The run's folder, as each step in turn would leave it."""

    def __init__(self, setup: Setup, folder: Path, calibrated: Path) -> None:
        """`calibrated` is the folder whose calibration the run will have."""
        self._setup, self._folder, self._calibrated = setup, folder, calibrated
        self._made: set[Path] = set()
        self._columns: dict[Path, tuple[Column, ...]] = {}
        self._ports_to_calibrate = 0

    def columns_of(self, cube: Path) -> tuple[Column, ...]:
        if cube not in self._columns and kind_of(self._folder / cube) == "cube":
            return open_cube(self._folder / cube).columns
        return self._columns.get(cube, ())

    def check_files(self, forecast: Forecast, where: str) -> None:
        for needed in forecast.needs:
            if needed not in self._made and not (self._folder / needed).exists():
                raise InputError(f"{where} needs {self._folder / needed}; add an earlier step that makes it")
        if twice := self._made.intersection(forecast.makes):
            raise InputError(f"{where} would write {twice.pop()}, as an earlier step does; give it another name")
        self._made.update(forecast.makes)
        self._columns |= dict.fromkeys(forecast.makes, forecast.columns)

    def model_warnings(self, step: Step) -> list[str]:
        """Of a model that a tune takes as the folder has it. Raises InputError if the tune would refuse it."""
        if not isinstance(step, TuneStep) or step.model in self._made or not step.has_model(self._setup, self._folder):
            return []
        return list(load_model_for(self._setup, self._folder / step.model).warnings)

    def stored(self, forecast: Forecast) -> tuple[dict[str, Any] | None, str]:
        """The readings that a step would find in the cubes that it is to fill, and an ending for its summary."""
        paths = [self._folder / name for name in forecast.makes if forecast.reads]
        cubes = [open_cube(path) for path in paths if kind_of(path) == "cube"]
        if (found := stored_readings(cubes)) is None:
            return None, ""
        keys = {"rows": found.rows, "first_time": found.first_time, "last_time": found.last_time}
        if all(cube.done.all() for cube in cubes):
            return keys, f"; nothing will be measured without --again, as all were measured {found.when}"
        return keys, f"; {found.rows} of them were measured {found.when}, and the run resumes"

    def check_calibration(self, forecast: Forecast, where: str) -> None:
        bench = self._setup.bench
        if not bench.calibration.file_for(self._calibrated).exists():
            self._ports_to_calibrate = self._ports_to_calibrate or forecast.calibrates
        for path, ports in forecast.reads.items():
            if ports > self._setup.most_ports:
                raise InputError(f"{where} measures two ports, and a {bench.vna.driver} has one; write `ports: 1`")
            if ports > self._ports_to_calibrate > 0:
                raise InputError(f"{where} measures two ports, and only one is calibrated; give `calibrate` `ports: 2`")
            stored = (
                None if self._ports_to_calibrate else calibration_for(bench, self._calibrated, bool(bench.simulate))
            )
            terms_for(bench, stored, path, self._setup.sweep.frequency, ports)


def check_experiment(
    experiment: Experiment | str | Path, out: str | Path | None = None, *, again: bool = False
) -> dict[str, Any]:
    """Validate an experiment and estimate what a run would do, without touching an instrument.

    Args:
        experiment: An experiment file, or the result of `load_experiment`.
        out: The run's folder; runs/<name> by default.
        again: Check a run into a new folder beside the old one.

    Returns:
        "name", "tuner", "simulated", "out", "steps" and "warnings", with the totals "codes", "duration" (seconds)
        and "disk_bytes".

    Raises:
        InputError: The experiment is invalid, or does not fit what the folder holds.
    """
    experiment = load_experiment(experiment)
    given, setup = experiment.folder(out), experiment.setup
    if given.exists() and not given.is_dir():
        raise InputError(f"{given} is a file; give a folder for the results")
    folder = next_folder(given) if again else given
    check_same_record(folder, setup.record, is_whole=False)
    rehearsal = _Rehearsal(setup, folder, given)
    warnings: list[str] = []
    steps: list[dict[str, Any]] = []
    for number, (name, step) in enumerate(experiment.steps, start=1):
        setup.require(where := f"{experiment.path}: step {number} ({name})", *step.uses)
        rehearsal.check_files(forecast := step.forecast(setup), where)
        try:
            step.check_columns(rehearsal.columns_of)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if again and (kept := [name for name in forecast.makes if (folder / name).resolve().exists()]):
            raise InputError(f"{where} writes {kept[0]} outside the run's folder, so --again cannot make it anew")
        step.check_folder(setup, folder)
        warnings += rehearsal.model_warnings(step)
        rehearsal.check_calibration(forecast, where)
        figures = {"codes": forecast.codes, "duration": forecast.seconds, "disk_bytes": forecast.disk_bytes}
        stored, ending = rehearsal.stored(forecast)
        steps.append({"step": name, "summary": forecast.summary + ending, **figures, "stored": stored})
    return {
        "name": experiment.name,
        "tuner": setup.tuner.name if setup.tuner.banks else None,
        "simulated": setup.bench.simulate is not None,
        "out": folder,
        "steps": steps,
        "warnings": list(dict.fromkeys(warnings)),
        **{key: sum(step[key] for step in steps) for key in ("codes", "duration", "disk_bytes")},
    }
