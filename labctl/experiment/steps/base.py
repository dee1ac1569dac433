"""What every step of an experiment offers."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import Field

from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.io.cube.axes import Column, check_unmixed, chosen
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
        columns: The axes and the logged values of the cube that it makes.
    """

    summary: str
    codes: int = 0
    seconds: float = 0.0
    disk_bytes: int = 0
    needs: tuple[Path, ...] = ()
    makes: tuple[Path, ...] = ()
    reads: Mapping[str, int] = field(default_factory=dict, hash=False)
    calibrates: int = 0
    columns: tuple[Column, ...] = ()


class Step(Section):
    """The base of an experiment's steps. The fields of a subclass are its keys in the experiment file."""

    @property
    def uses(self) -> tuple[str, ...]:
        """The sections of the experiment that it needs. By default these are "tuner", "bench" and "sweep"."""
        return ("tuner", "bench", "sweep")

    def forecast(self, setup: Setup) -> Forecast:
        """Estimate what the step would do, without touching an instrument.

        Args:
            setup: The experiment's tuner, bench and settings.

        Raises:
            InputError: The step cannot run with this setup.
        """
        return Forecast(type(self).__name__)

    def check_columns(self, columns_of: Callable[[Path], Sequence[Column]]) -> None:
        """Raise InputError unless it can use the axes of its cubes, which `columns_of` gives in advance."""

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


class CubeStep(Step):
    """A step that reads a cube."""

    cube: Path = CUBE
    where: dict[str, float | str | tuple[float | str, ...]] = Field({}, description="the set points of the rows to use")

    @property
    def uses(self) -> tuple[str, ...]:
        return ()

    @property
    def may_mix(self) -> bool:
        """Whether it keeps the rows of different set points apart by itself."""
        return False

    def check_columns(self, columns_of: Callable[[Path], Sequence[Column]]) -> None:
        chosen(columns_of(self.cube), self.where, self.cube)
        if not self.may_mix:
            check_unmixed(columns_of(self.cube), self.where, self.cube)
