"""A measured network at any frequency within its file's range."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from labctl.design.base import checked_frequencies
from labctl.io.networks.data import check_covers
from labctl.rf.arrays import Complexes, Reals


@dataclass(frozen=True, eq=False)
class TabulatedNetwork:
    """A Touchstone file, with a cubic spline between its frequencies."""

    path: Path
    frequency: Reals
    values: Complexes
    unmeasured: tuple[int, ...] = ()
    """The ports, counted from 0, whose reflection is a filler."""

    @property
    def title(self) -> str:
        return self.path.name

    @property
    def ports(self) -> int:
        return int(self.values.shape[1])

    @property
    def band(self) -> tuple[float, float]:
        return float(self.frequency[0]), float(self.frequency[-1])

    def s(self, frequency: ArrayLike) -> Complexes:
        """At 50 ohm, with the shape (frequencies, ports, ports). Raises InputError outside the file's range."""
        from scipy.interpolate import CubicSpline

        wanted = checked_frequencies(frequency)
        check_covers(self.path, self.frequency, wanted, "give a file that covers the whole sweep")
        if len(self.frequency) == 1:
            return np.repeat(self.values, len(wanted), axis=0)
        # A cable turns each entry steadily. With that taken out, what is left is smooth.
        turns = np.angle(self.values[1:] * self.values[:-1].conj()) / np.diff(self.frequency)[:, None, None]
        rate = 1j * np.median(turns, axis=0)
        slow = CubicSpline(self.frequency, self.values * np.exp(-rate * self.frequency[:, None, None]))
        return np.asarray(slow(wanted) * np.exp(rate * wanted[:, None, None]))
