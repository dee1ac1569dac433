"""The operator's way to give the radio its antenna back when nothing else may move a relay."""

from pathlib import Path

from labctl.experiment.bench_access import opened
from labctl.experiment.experiment_file import Experiment, load_experiment


def release_antenna(experiment: Experiment | str | Path) -> None:
    """Select the transmit path of an experiment's bench, even if the VNA or rigctld cannot be reached.

    Make sure first that the radio is not keyed.

    Args:
        experiment: A loaded experiment, or the path of its file.

    Raises:
        TransmittingError: The radio says that it is transmitting.
        InputError: The file is invalid, or its bench has no path that takes the VNA off the line.
        BenchError: The switch unit cannot be reached or is in use, or the interlock could not be opened.
    """
    with opened(load_experiment(experiment).setup, to_release=True) as bench:
        bench.release_antenna()
