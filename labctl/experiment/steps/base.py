"""What every step of an experiment offers."""

from abc import abstractmethod
from dataclasses import dataclass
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


class Step(Section):
    """Its fields are its keys in the experiment file."""

    @abstractmethod
    def forecast(self, setup: Setup) -> Forecast:
        """Touches no instrument. Raises InputError if the step cannot run on this setup."""

    def check_folder(self, setup: Setup, out: Path) -> None:
        """Raises InputError if what is already in the run's folder would stop the step."""

    @abstractmethod
    def run(self, session: Session) -> dict[str, Any]:
        """Returns figures for the run's result."""
