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
    """Open the bench of an experiment, real or simulated, for a `with` block. It is left safe afterwards.

    Args:
        experiment: A loaded experiment, or the path of its file.
        out: The folder of a run. Readings are corrected as they would be in that run.
        operator: Called with a `Recabling` for each change of cables. By default the user is asked at the terminal.

    Yields:
        The bench, with the experiment's sweep applied to the VNA. No relay has moved yet.

    Raises:
        InputError: The file is invalid, or does not suit the instruments.
        BenchError: An instrument cannot be reached or is in use, or the bench could not be left safe.
    """
    experiment = load_experiment(experiment)
    setup = experiment.setup
    with opened(setup, experiment.folder(out), operator) as bench:
        if setup.bench.vna and setup.sweep.points:
            bench.vna.configure(setup.sweep.for_vna(setup.most_ports))
        yield bench


@contextmanager
def simulate(experiment: Experiment | str | Path) -> Iterator[BenchOnSimulator]:
    """Open an experiment's bench on simulated instruments for a `with` block, even if its file names real ones.

    Args:
        experiment: A loaded experiment, or the path of its file.

    Yields:
        The bench, ready to measure the tuner. Its `world`, `faults` and `radio` control the simulation.

    Raises:
        InputError: The file is invalid, or one of its drivers has no simulator.
    """
    setup = load_experiment(experiment).setup
    with opened_on_simulator(setup) as bench:
        if setup.bench.vna and TUNER in bench.switch.paths:
            bench.switch.set_path(TUNER)
        if setup.bench.vna and setup.sweep.points:
            bench.vna.configure(setup.sweep.for_vna(setup.most_ports))
        yield bench


@contextmanager
def simulator(experiment: Experiment | str | Path, path: str | None = TUNER) -> Iterator[SimulatedBench]:
    """Run an experiment's simulated instruments for a `with` block, so that any program can connect to them.

    Args:
        experiment: A loaded experiment, or the path of its file.
        path: The RF path that the relays start on. With None, every channel starts open.

    Yields:
        The running simulator. Its `resources` are the instruments' VISA resource names, by role.

    Raises:
        InputError: The file is invalid, or one of its drivers has no simulator.
    """
    setup = load_experiment(experiment).setup
    setup.require("a simulator", "bench")
    with SimulatedBench(setup.tuner, setup.bench) as instruments:
        instruments.world.set_channels(dict.fromkeys(setup.bench.paths.get(path or "", ()), True))
        yield instruments
