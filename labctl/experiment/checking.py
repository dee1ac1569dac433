"""Checks an experiment's steps against each other and against what its folder holds."""

from pathlib import Path
from typing import Any

from labctl.bench.correction import calibration_for, terms_for
from labctl.errors import InputError
from labctl.experiment.experiment_file import Experiment, load_experiment
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import Forecast


class _Rehearsal:
    """The run's folder, as each step in turn would leave it."""

    def __init__(self, setup: Setup, folder: Path) -> None:
        self._setup, self._folder = setup, folder
        self._made: set[Path] = set()
        self._ports_to_calibrate = 0

    def check_files(self, forecast: Forecast, where: str) -> None:
        for needed in forecast.needs:
            if needed not in self._made and not (self._folder / needed).exists():
                raise InputError(f"{where} needs {self._folder / needed}; add an earlier step that makes it")
        if twice := self._made.intersection(forecast.makes):
            raise InputError(f"{where} would write {twice.pop()}, as an earlier step does; give it another name")
        self._made.update(forecast.makes)

    def check_calibration(self, forecast: Forecast, where: str) -> None:
        bench = self._setup.bench
        if not bench.calibration.file_for(self._folder).exists():
            self._ports_to_calibrate = self._ports_to_calibrate or forecast.calibrates
        for path, ports in forecast.reads.items():
            if ports > self._ports_to_calibrate > 0:
                raise InputError(f"{where} measures two ports, and only one is calibrated; give `calibrate` `ports: 2`")
            stored = None if self._ports_to_calibrate else calibration_for(bench, self._folder, bool(bench.simulate))
            terms_for(bench, stored, path, self._setup.sweep.frequency, ports)


def check_experiment(experiment: Experiment | str | Path, out: str | Path | None = None) -> dict[str, Any]:
    """What a run would do, with its codes, seconds and bytes of disk. Touches no instrument."""
    experiment = load_experiment(experiment)
    folder, setup = experiment.folder(out), experiment.setup
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give a folder for the results")
    rehearsal = _Rehearsal(setup, folder)
    steps: list[dict[str, Any]] = []
    for number, (name, step) in enumerate(experiment.steps, start=1):
        forecast, where = step.forecast(setup), f"{experiment.path}: step {number} ({name})"
        rehearsal.check_files(forecast, where)
        step.check_folder(setup, folder)
        rehearsal.check_calibration(forecast, where)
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
