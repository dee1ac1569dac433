"""A measured antenna or other load, at any frequency within its file."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from labctl.errors import InputError, warn
from labctl.io.networks.comments import IDEAL_HINT
from labctl.io.networks.data import NetworkData, check_covers, warn_of_gain
from labctl.io.networks.touchstone import at_50_ohm, read_network_data
from labctl.rf.arrays import Complexes, Flags, Integers, Reals
from labctl.rf.fillers import unmeasured_reflections
from labctl.rf.twoport import Z0
from labctl.rf.units import format_frequency

_GAP = 10  # A step this many times its neighbours lies between two separate sweeps.


@dataclass(frozen=True, eq=False)
class MeasuredLoad:
    """An antenna or other load, as read by `read_load`.

    Attributes:
        path: The file.
        frequency: In Hz, rising.
        gamma: The reflection at 50 ohm, as measured. Its magnitude may be slightly over 1.
        reference: The impedance in ohms that the file was written for.
    """

    path: Path
    frequency: Reals = field(repr=False)
    gamma: Complexes = field(repr=False)
    reference: float = Z0

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest frequency, in Hz."""
        return float(self.frequency[0]), float(self.frequency[-1])

    def reflection(self, frequency: ArrayLike) -> Complexes:
        """Interpolate the reflection. It warns if a frequency lies in a gap between two sweeps.

        Args:
            frequency: In Hz; one or many.

        Returns:
            The complex reflection at 50 ohm, in the shape of `frequency`.

        Raises:
            InputError: If a frequency is outside `span`.
        """
        wanted = np.asarray(frequency, dtype=np.float64)
        check_covers(self.path, self.frequency, wanted, "measure it there, or pick another frequency")
        if len(self.frequency) == 1:
            return np.full(wanted.shape, self.gamma[0])
        wanted = np.clip(wanted, *self.span)
        above = np.maximum(np.searchsorted(self.frequency, wanted), 1)
        self._warn_of_gaps(wanted, above)
        gamma = self._curve(wanted)
        # A curve may swing past its points, but only halfway from them to the rim of the Smith chart.
        largest = np.maximum(np.abs(self.gamma[above - 1]), np.abs(self.gamma[above]))
        limit = np.maximum(largest, (1 + largest) / 2)
        gamma = gamma * (limit / np.maximum(np.abs(gamma), limit))
        for index in (above - 1, above):
            gamma = np.where(wanted == self.frequency[index], self.gamma[index], gamma)
        return np.asarray(gamma)

    @cached_property
    def _curve(self) -> Callable[[Reals], Complexes]:
        """A feed line turns the reflection steadily. With that taken out, what is left is smooth."""
        from scipy.interpolate import CubicSpline

        turns = self.gamma[1:] * np.conj(self.gamma[:-1])
        rate = np.median(np.angle(turns) / np.diff(self.frequency))
        slow = self.gamma * np.exp(-1j * rate * self.frequency)
        # Each sweep has its own spline, and a straight line joins them: a cubic would run wild in a gap.
        sweeps = np.split(np.arange(len(slow)), np.flatnonzero(self._gaps) + 1)
        splines = [CubicSpline(self.frequency[rows], slow[rows]) for rows in sweeps if len(rows) > 2]

        def curve(frequency: Reals) -> Complexes:
            values = np.array(np.interp(frequency, self.frequency, slow))
            for spline in splines:
                within = (frequency >= spline.x[0]) & (frequency <= spline.x[-1])
                values[within] = spline(frequency[within])
            return np.asarray(values * np.exp(1j * rate * frequency))

        return curve

    @cached_property
    def _gaps(self) -> Flags:
        """For each step, whether it is far longer than those around it."""
        steps = np.diff(self.frequency)
        around = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 2, mode="reflect"), 5)
        return np.asarray(steps > _GAP * np.median(around, axis=1))

    def _warn_of_gaps(self, wanted: Reals, above: Integers) -> None:
        below = above - 1
        guessed = self._gaps[below] & (wanted > self.frequency[below]) & (wanted < self.frequency[above])
        if guessed.any():
            first = np.extract(guessed, below)[0]
            warn(
                f"{self.path} has no readings between {format_frequency(self.frequency[first])} and "
                f"{format_frequency(self.frequency[first + 1])}, so the load there is a guess"
            )


def read_load(path: str | os.PathLike[str]) -> MeasuredLoad:
    """Read a measured antenna or other load.

    Args:
        path: A one-port's file, a two-port file with only S11 and S21, or a table of impedances.

    Returns:
        The load.

    Raises:
        InputError: If the file cannot be read with certainty, or holds no reflection.
    """
    path = Path(path)
    data = read_network_data(path)
    if (ports := data.s.shape[1]) > 1 and not data.forward_only:
        raise InputError(
            f"{path}: this is a {ports}-port, and a load has one port; "
            "save the reflection of the port that the load was on as a .s1p file"
        )
    if data.transmission:
        raise InputError(
            f"{path}: the file says that it holds {data.transmission}, and a load is a reflection; "
            "save S11, or correct that comment if it is wrong"
        )
    if not data.is_ideal and unmeasured_reflections(data.s[:, :1, :1])[0]:
        raise InputError(
            f"{path}: S11 was not measured: it is 0, or under -90 dB, at every frequency; "
            f"measure the reflection, or {IDEAL_HINT}"
        )
    gamma = at_50_ohm(path, NetworkData(data.frequency, data.s[:, :1, :1], data.reference[:1]))[:, 0, 0]
    if ports == 2 and (through := np.abs(data.s[:, 1, 0]).max()) > 0.1:
        warn(f"{path}: S11 is taken as the load, but |S21| reaches {through:.2g}; is this the right file?")
    warn_of_gain(path, data.frequency, gamma)
    return MeasuredLoad(path, data.frequency, gamma, float(data.reference[0]))
