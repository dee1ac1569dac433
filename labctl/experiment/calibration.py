"""Calibrating an experiment's bench."""

from pathlib import Path
from typing import Literal

from labctl.bench.cable_requests import Operator
from labctl.errors import InputError
from labctl.experiment.bench_access import opened
from labctl.experiment.experiment_file import Experiment, load_experiment
from labctl.experiment.run_log import logged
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
    """Measure the calibration standards over an experiment's sweep, and save the calibration.

    Args:
        experiment: A loaded experiment, or the path of its file.
        out: The folder of the runs that will use the calibration. By default it is the experiment's own.
        output: The file to write, which must not exist. By default it is the one that runs in `out` use.
        ports: 1 for a short, an open and a load (SOL); 2 adds the second port and a thru (SOLT), if the VNA has one.
        operator: Called with a `Recabling` for each change of cables. By default the user is asked at the terminal.

    Returns:
        The saved calibration.

    Raises:
        InputError: The experiment or `ports` is invalid, or the file exists.
        BenchError: An instrument fails, or the readings cannot be those of the standards. Nothing is saved.
        StoppedError: The user stopped it.
    """
    if ports not in (1, 2):
        raise InputError(f"a calibration has 1 or 2 ports, not {ports}")
    experiment = load_experiment(experiment)
    setup = experiment.setup
    setup.require("a calibration", "bench", "sweep")
    path = Path(output) if output else setup.bench.calibration.file_for(experiment.folder(out))
    check_target(path)
    with logged(experiment.folder(out), "calibrate", experiment), opened(setup, None, operator) as bench:
        return calibrate_bench(bench, path, setup.sweep.for_vna(min(ports, setup.most_ports)))
