"""What every step of an experiment offers."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.schema import Section

CUBE = Path("cube.h5")
MODEL = Path("model.h5")


@dataclass(frozen=True)
class Forecast:
    """An estimate of what a step would do. Files are named relative to the run's folder.

    Attributes:
        summary: One line for `labctl check`.
        codes: The number of codes that it measures.
        seconds: Its time at the bench.
        disk_bytes: The size of its files.
        needs: The files that it reads.
        makes: The files that it writes.
        reads: The RF paths that it measures on, each with its number of ports. The calibration must cover them.
        calibrates: The number of ports that it calibrates, if the run has no calibration yet.
    """

    summary: str
    codes: int = 0
    seconds: float = 0.0
    disk_bytes: int = 0
    needs: tuple[Path, ...] = ()
    makes: tuple[Path, ...] = ()
    reads: Mapping[str, int] = field(default_factory=dict, hash=False)
    calibrates: int = 0


class Step(Section):
    """The base of an experiment's steps. The fields of a subclass are its keys in the experiment file."""

    @abstractmethod
    def forecast(self, setup: Setup) -> Forecast:
        """Estimate what the step would do, without touching an instrument.

        Args:
            setup: The experiment's tuner, bench and settings.

        Raises:
            InputError: The step cannot run with this setup.
        """

    def check_folder(self, setup: Setup, out: Path) -> None:
        """Check what is already in the run's folder, before any step runs.

        Args:
            setup: The experiment's tuner, bench and settings.
            out: The run's folder, which may not exist yet.

        Raises:
            InputError: Something in the folder would stop the step.
        """

    @abstractmethod
    def run(self, session: Session) -> dict[str, Any] | None:
        """Do the step.

        Args:
            session: The run's setup, folder and bench, and the results so far.

        Returns:
            Any figures for the run's result. The command line prints the one named "summary".
        """
