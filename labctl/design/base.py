"""What every design offers to the writers, the comparison and the simulated bench."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Reals

_LEAST_SWEEP = 0.6


class UnreachableError(InputError):
    """The request is well formed, and no network of the kind asked for meets it."""


class Design(ABC):
    """A fixed network. Port 1 faces the source."""

    def __repr__(self) -> str:
        return f"<{self.title}>"

    @property
    def ports(self) -> int:
        """The number of ports of its S-matrix."""
        return 2

    @property
    @abstractmethod
    def title(self) -> str:
        """A description in one line."""

    @property
    @abstractmethod
    def band(self) -> tuple[float, float]:
        """The band over which its figures are calculated, in Hz."""

    @property
    @abstractmethod
    def sweep(self) -> Reals:
        """The frequencies of its Touchstone file, in Hz."""

    @property
    @abstractmethod
    def reference(self) -> float:
        """The reference impedance of its Touchstone file, in ohm."""

    @property
    def terminations(self) -> Reals:
        """The resistance that terminates each port when it is not measured, in ohm."""
        return np.full(self.ports, self.reference)

    @abstractmethod
    def s(self, frequency: ArrayLike) -> Complexes:
        """Calculate the S-parameters, referred to 50 ohm.

        Args:
            frequency: One frequency or several, in Hz.

        Returns:
            An array with the shape (frequencies, ports, ports).
        """

    @abstractmethod
    def input_reflection(self, frequency: ArrayLike) -> Complexes:
        """Calculate the reflection at port 1, with the design's own loads on the other ports.

        Args:
            frequency: One frequency or several, in Hz.

        Returns:
            The reflection coefficient at each frequency, referred to 50 ohm.
        """

    @abstractmethod
    def as_dict(self) -> dict[str, Any]:
        """Its parts and figures, as `--json` prints them."""


def checked_frequencies(frequency: ArrayLike) -> Reals:
    """Unlike a solved circuit, a design also answers at 0 Hz, where some files start."""
    try:
        grid = np.atleast_1d(np.asarray(frequency, dtype=np.float64))
    except (TypeError, ValueError):
        grid = np.empty(0)
    if grid.ndim != 1 or not grid.size or not np.all((grid >= 0) & np.isfinite(grid)):
        raise InputError("give one frequency or a list of them, as numbers in Hz, finite and not negative")
    return grid


def sweep_around(centre: float, band: tuple[float, float], points: int) -> Reals:
    """At least 60 % either side of the centre, and the whole band."""
    reach = max(_LEAST_SWEEP * centre, centre - band[0], band[1] - centre)
    grid = np.linspace(centre - reach if reach < centre else band[0], centre + reach, points)
    return np.array([float(f"{f:.13g}") for f in grid])
