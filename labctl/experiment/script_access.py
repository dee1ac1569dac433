"""An experiment's bench, for scripts and for other programs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from labctl.bench.bench import Bench
from labctl.bench.cable_requests import Operator
from labctl.experiment.bench_access import BenchOnSimulator, opened, opened_on_simulator
from labctl.experiment.experiment_file import Experiment, load_experiment
from labctl.rf.paths import TUNER
from labctl.sim.bench import SimulatedBench


@contextmanager
def connect(
    experiment: Experiment | str | Path, out: str | Path | None = None, *, operator: Operator | None = None
) -> Iterator[Bench]:
    """The bench that an experiment names, real or simulated, with its sweep applied. No relay has moved yet.

    Readings are corrected as those of a run in the folder `out` would be.
    """
    experiment = load_experiment(experiment)
    setup = experiment.setup
    with opened(setup, experiment.folder(out), operator) as bench:
        bench.vna.configure(setup.sweep.for_vna())
        yield bench


@contextmanager
def simulate(experiment: Experiment | str | Path) -> Iterator[BenchOnSimulator]:
    """Simulated instruments behind the real drivers, even if the file names real ones, ready to measure the tuner."""
    setup = load_experiment(experiment).setup
    with opened_on_simulator(setup) as bench:
        if TUNER in bench.switch.paths:
            bench.switch.set_path(TUNER)
        bench.vna.configure(setup.sweep.for_vna())
        yield bench


@contextmanager
def simulator(experiment: Experiment | str | Path, path: str | None = TUNER) -> Iterator[SimulatedBench]:
    """The simulated instruments alone, for any client: `.resources` has their VISA names. They start on `path`."""
    setup = load_experiment(experiment).setup
    with SimulatedBench(setup.tuner, setup.bench) as instruments:
        instruments.world.set_channels(dict.fromkeys(setup.bench.paths.get(path or "", ()), True))
        yield instruments
