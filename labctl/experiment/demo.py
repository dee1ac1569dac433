"""The demo: one of the examples, with the user's own antenna if there is one."""

import json
from pathlib import Path

from labctl.errors import InputError
from labctl.experiment.examples import examples_folder
from labctl.experiment.experiment_file import load_experiment
from labctl.experiment.precompiler import compiling_search
from labctl.experiment.runner import run_experiment
from labctl.experiment.session import RunResult, TaskProgress
from labctl.io.networks.loads import read_load
from labctl.rf.bands import spots_within
from labctl.rf.units import format_frequency


def run_demo(
    out: str | Path | None = None, antenna: str | Path | None = None, *, progress: TaskProgress | None = None
) -> RunResult:
    """Characterise a tuner, tune an antenna and write a report, all on the simulated bench.

    Args:
        out: The run's folder; runs/demo by default.
        antenna: A file with a measured antenna; a simulated doublet by default.
        progress: Called with a task's name, the amount done and the total.

    Returns:
        The same result as `run_experiment`.

    Raises:
        InputError: The antenna file cannot be read, or covers no amateur band from 160 m to 6 m.
    """
    overrides = []
    if antenna is not None:
        low, high = read_load(Path(antenna)).span
        if not spots_within(low, high):
            raise InputError(
                f"{antenna} covers {format_frequency(low)} to {format_frequency(high)}, which holds no amateur "
                "band from 160 m to 6 m; give an HF antenna, or check the file's frequency unit"
            )
        overrides.append(f"bench.simulate.antenna={json.dumps(str(Path(antenna).absolute()), ensure_ascii=False)}")
    with compiling_search():
        return run_experiment(load_experiment(examples_folder() / "demo.yaml", overrides), out, progress=progress)
