"""S-parameters as a file gave them, and the checks that every format shares."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from labctl.errors import InputError, LabctlWarning
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.units import format_frequency

MAX_POINTS = 250_000
MAX_LINE_LENGTH = 10_000
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
NOT_MEASURED = 1e-9  # Instruments write 0, or -200 dB.

_ROUNDING = 1e-9  # A frequency this close to an end of a sweep, relatively, is at that end.
_DISAGREEMENT = 0.1  # More than noise or a change of the instrument's range explains.
_FAR_OVER = 1.2  # No fault of calibration gives this |S11| over half of a sweep.
_LARGEST_S = 1e9
_HIGHEST_FREQUENCY = 1e15


class NetworkData(NamedTuple):
    frequency: Reals
    """In Hz, rising."""
    s: Complexes
    reference: Reals
    """Of each port, in ohm."""

    @property
    def forward_only(self) -> bool:
        return is_forward_only(self.s)


def is_forward_only(s: Complexes) -> bool:
    """Whether this is a two-port from an instrument that measures only S11 and S21."""
    return s.shape[1] == 2 and bool(np.abs(s[:, :, 1]).max() < NOT_MEASURED)


def warn(message: str) -> None:
    warnings.warn(message, LabctlWarning, stacklevel=3)


def too_many_points(path: Path) -> InputError:
    return InputError(f"{path}: more than the limit of {MAX_POINTS} frequencies; save a shorter sweep")


def line_too_long(path: Path, line: int) -> InputError:
    return InputError(f"{path}:{line}: the line is over the limit of {MAX_LINE_LENGTH} characters")


def check_covers(path: Path, frequency: Reals, wanted: Reals, mend: str, slack: float = _ROUNDING) -> None:
    low, high = frequency[0], frequency[-1]
    inside = (wanted >= low * (1 - slack)) & (wanted <= high * (1 + slack))
    if not inside.all():
        raise InputError(
            f"{path} covers {format_frequency(low)} to {format_frequency(high)}, and not "
            f"{format_frequency(wanted[~inside].flat[0])}; {mend}"
        )


def in_hertz(frequency: Reals, scale: float) -> Reals:
    """Rounded so that 4.1 MHz is exactly 4100000 Hz, which the plain product is not."""
    return np.array([float(f"{f * scale:.15g}") for f in frequency.tolist()])


def renormalised(s: Complexes, old: ArrayLike, new: ArrayLike) -> Complexes:
    """S for other real reference impedances. It avoids Z, which an open or a through does not have."""
    before, after = np.broadcast_to(old, s.shape[-1]), np.broadcast_to(new, s.shape[-1])
    if np.array_equal(before, after):
        return s
    step = (after - before) / (after + before)
    scale = (after + before) / np.sqrt(after * before)
    inner = (s - np.diag(step)) @ np.linalg.inv(np.eye(len(step)) - step[:, None] * s)
    return np.asarray(scale[:, None] * inner / scale, dtype=np.complex128)


def in_order(path: Path, lines: Sequence[int], data: NetworkData) -> NetworkData:
    """Checks a file's rows, which stand on `lines`, and leaves one for each frequency, rising."""
    frequency, s = data.frequency, data.s
    for good, problem in (
        (
            (frequency >= 0) & (frequency < _HIGHEST_FREQUENCY),
            "the frequency is negative, or far too high for its unit",
        ),
        ((np.abs(s) < _LARGEST_S).all(axis=(1, 2)), "a value is far too large to be a measurement"),
    ):
        if not good.all():
            raise InputError(f"{path}:{lines[int(np.argmin(good))]}: {problem}; mend or remove the row")
    steps = np.diff(frequency)
    if (steps > 0).all():
        return data
    unique, first, group = np.unique(frequency, return_index=True, return_inverse=True)
    difference = np.abs(s - s[first][group]).max(axis=(1, 2))
    falls = bool((steps < 0).any() and (steps > 0).any())
    if (clashes := np.flatnonzero(difference > _DISAGREEMENT)).size:
        row = clashes[0]
        clash = (
            f"{path}:{lines[row]}: {format_frequency(frequency[row])} is also on line "
            f"{lines[first[group[row]]]}, with other values"
        )
        if 2 * len(clashes) >= len(unique):
            raise InputError(f"{clash}; keep one sweep in each file, with enough digits in its frequencies")
        warn(f"{clash}; the first is used")
    elif falls:
        row = np.flatnonzero(steps < 0)[0] + 1
        warn(f"{path}:{lines[row]}: the frequencies are out of order here; the rows were sorted")
    return NetworkData(unique, s[first], data.reference)


def warn_of_gain(path: Path, frequency: Reals, s: Complexes) -> None:
    size = np.abs(s if s.ndim == 1 else s[:, 0, 0])
    # A load may pass 1 only by rounding. A two-port often reflects everything, and then noise takes it over.
    if count := np.count_nonzero(size > 1 + (1e-6 if s[0].size == 1 else 0.02)):
        is_far_over = np.median(size) > _FAR_OVER
        mend = "check that the file names its format rightly" if is_far_over else "check the calibration"
        warn(
            f"{path}: |S11| is over 1 at {count} of {len(size)} frequencies (up to {size.max():.5g}, at "
            f"{format_frequency(frequency[size.argmax()])}), which nothing passive gives; {mend}"
        )
