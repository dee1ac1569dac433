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
    """What a step would do. Its files are named relative to the run's folder."""

    summary: str
    codes: int = 0
    seconds: float = 0.0
    disk_bytes: int = 0
    needs: tuple[Path, ...] = ()
    makes: tuple[Path, ...] = ()
    reads: Mapping[str, int] = field(default_factory=dict, hash=False)
    """The RF paths that it measures on, each with its number of ports, which the calibration must cover."""
    calibrates: int = 0
    """How many ports it calibrates, if the run has no calibration yet."""


class Step(Section):
    """Its fields are its keys in the experiment file."""

    @abstractmethod
    def forecast(self, setup: Setup) -> Forecast:
        """Touches no instrument. Raises InputError if the step cannot run on this setup."""

    def check_folder(self, setup: Setup, out: Path) -> None:
        """Raises InputError if what is already in the run's folder would stop the step."""

    @abstractmethod
    def run(self, session: Session) -> dict[str, Any] | None:
        """Returns any figures for the run's result."""
