"""Calibrating an experiment's bench."""

from pathlib import Path
from typing import Literal

from labctl.bench.cable_requests import Operator
from labctl.errors import InputError
from labctl.experiment.bench_access import opened
from labctl.experiment.experiment_file import Experiment, load_experiment
from labctl.io.atomic import check_target
from labctl.io.calibration_file import Calibration
from labctl.procedures.calibration import calibrate_bench


def calibrate(
    experiment: Experiment | str | Path,
    out: str | Path | None = None,
    *,
    output: str | Path | None = None,
    ports: Literal[1, 2] = 2,
    operator: Operator | None = None,
) -> Calibration:
    """SOL or SOLT over the experiment's sweep, into `output` or else the file that its runs in `out` will use."""
    if ports not in (1, 2):
        raise InputError(f"a calibration has 1 or 2 ports, not {ports}")
    experiment = load_experiment(experiment)
    setup = experiment.setup
    path = Path(output) if output else setup.bench.calibration.file_for(experiment.folder(out))
    check_target(path)
    with opened(setup, None, operator) as bench:
        return calibrate_bench(bench, path, setup.sweep.for_vna(ports))
