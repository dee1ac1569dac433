"""What the benchmarks share."""

import statistics
import time
from pathlib import Path

import numpy as np

import labctl
from tests.support.rows import fit_rows, simulated_rows

ROOT = Path(__file__).parent.parent
REAL = ROOT.parent / "shared" / "real"
GRID = np.linspace(3e6, 30e6, 271)


def example_tuner(name):
    return labctl.load_tuner(ROOT / "configs" / "tuners" / f"{name}.yaml")


def characterised(name, seed=1, noise=0.001):
    """The model of an example tuner from its minimal plan, and the true tuner behind the simulated readings."""
    tuner = example_tuner(name)
    rows = simulated_rows(tuner, labctl.plan(tuner), GRID, noise=noise, seed=seed)
    return fit_rows(rows), rows.truth


def seconds_each(function, arguments, clock=time.perf_counter):
    times = []
    for argument in arguments:
        start = clock()
        function(argument)
        times.append(clock() - start)
    return times


def median_seconds(function, arguments, clock=time.perf_counter):
    return statistics.median(seconds_each(function, arguments, clock))
