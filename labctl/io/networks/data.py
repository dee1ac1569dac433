"""S-parameters as a file gave them, and the checks that every format shares."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from labctl.errors import InputError, warn
from labctl.io.networks.comments import IDEAL_HINT
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.fillers import unmeasured_reflections
from labctl.rf.twoport import Z0
from labctl.rf.units import format_frequency

MAX_POINTS = 250_000
MAX_LINE_LENGTH = 10_000
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
NUMBER_BYTES = b"0123456789+-.eE \t\n"
NOT_MEASURED = 1e-9  # Instruments write 0, or -200 dB.

_ROUNDING = 1e-9  # A frequency this close to an end of a sweep, relatively, is at that end.
_DISAGREEMENT = 0.1  # More than noise or a change of the instrument's range explains.
_OTHER_SWEEP = 0.02  # More than noise explains, when most frequencies differ by it.
_FAR_OVER = 1.2  # No fault of calibration gives this |S11| over half of a sweep.
_LARGEST_S = 1e9
_HIGHEST_FREQUENCY = 1e15


class NetworkData(NamedTuple):
    frequency: Reals
    """In Hz, rising."""
    s: Complexes
    reference: Reals
    """Of each port, in ohm."""
    is_simulated: bool = False
    """Whether the file says that it is ideal, so that a reflection of 0 is the true value."""
    is_calculated: bool = False
    """Whether S comes from impedances, admittances or a field solver, so that a reflection of 0 is no filler."""
    transmission: str | None = None
    """What a one-port's trace is said to be, if that is no reflection."""

    @property
    def is_ideal(self) -> bool:
        return self.is_simulated or self.is_calculated

    @property
    def unmeasured(self) -> list[int]:
        """The ports, counted from 0, whose reflection is a filler."""
        return [] if self.is_ideal else np.flatnonzero(unmeasured_reflections(self.s)).tolist()

    @property
    def forward_only(self) -> bool:
        return is_forward_only(self.s)


def is_forward_only(s: Complexes) -> bool:
    """Whether this is a two-port from an instrument that measures only S11 and S21."""
    return s.shape[1] == 2 and bool(np.abs(s[:, :, 1]).max() < NOT_MEASURED)


def clear_fillers(s: Complexes) -> None:
    """Sets to 0 what a two-port's file shows was not measured: -200 dB, or zeros that would read as 0 dB."""
    if s.shape[1] != 2:
        return
    is_one = (s == 1).all(axis=0)
    if is_forward_only(s) or is_one[:, 1].all():
        s[:, :, 1] = 0
    for port in (0, 1):
        # A port cannot both reflect everything and transmit.
        if is_one[port, port] and np.abs(s[:, 1 - port, port]).max() > NOT_MEASURED:
            s[:, port, port] = 0


def too_many_points(path: Path) -> InputError:
    return InputError(f"{path}: more than the limit of {MAX_POINTS} frequencies; save a shorter sweep")


def lines_of(path: Path, text: str, limit: int) -> list[str]:
    if text.count("\n") > limit:
        raise InputError(f"{path}: more than the limit of {limit} lines; save a shorter sweep")
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        if len(line) > MAX_LINE_LENGTH and len(line.partition("!")[0]) > MAX_LINE_LENGTH:
            raise InputError(f"{path}:{number}: the line is over the limit of {MAX_LINE_LENGTH} characters")
    return [line[:MAX_LINE_LENGTH] for line in lines]


def check_covers(path: Path, frequency: Reals, wanted: Reals, advice: str, slack: float = _ROUNDING) -> None:
    low, high = frequency[0], frequency[-1]
    inside = (wanted >= low * (1 - slack)) & (wanted <= high * (1 + slack))
    if not inside.all():
        raise InputError(
            f"{path} covers {format_frequency(low)} to {format_frequency(high)}, and not "
            f"{format_frequency(wanted[~inside].flat[0])}; {advice}"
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


def referred_to(place: str, data: NetworkData, impedances: Complexes, waves: str | None) -> NetworkData:
    """The data, given that its S is for these port impedances: one row of them, or one for each frequency.

    References that are complex or that vary are converted to 50 ohm. `waves` is "power", "pseudo" or "traveling".
    """
    z, fix = impedances[:, :, None], "export it renormalised to 50 ohm"
    is_real = bool((np.abs(z.imag) <= _ROUNDING * z.real).all())
    if not (np.isfinite(z) & (z.real >= 0) & (np.abs(z) > NOT_MEASURED)).all():
        raise InputError(f"{place}: a port impedance must be above 0 ohm; {fix}")
    if is_real and (z == z[0]).all():
        return data._replace(reference=impedances[0].real.copy())
    if not is_real and waves is None:
        raise InputError(f"{place}: the port impedances are complex, and the file does not define its waves; {fix}")
    if ports := [port + 1 for port in data.unmeasured if not (port and data.forward_only)]:
        raise InputError(
            f"{place}: S{ports[0]}{ports[0]} was not measured, so nothing converts to 50 ohm; {IDEAL_HINT}"
        )
    unit = np.eye(z.shape[1])
    with np.errstate(all="ignore"):
        scale = {"power": z / np.sqrt(z.real), "pseudo": np.abs(z) / np.sqrt(z.real)}.get(waves or "", np.sqrt(z))
        voltage = scale * (unit * (z.conj() / z if waves == "power" else 1) + data.s)
        current = scale / z * (unit - data.s)
        try:
            s = (voltage - Z0 * current) @ np.linalg.inv(voltage + Z0 * current)
        except np.linalg.LinAlgError:
            raise InputError(f"{place}: the data has no S-parameters at 50 ohm; check the port impedances") from None
    if data.forward_only:
        s[:, :, 1] = 0
    return data._replace(s=s, reference=np.full(len(unit), Z0))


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
            raise InputError(f"{path}:{lines[int(np.argmin(good))]}: {problem}; correct or remove the row")
    steps = np.diff(frequency)
    if (steps > 0).all():
        return data
    unique, first, group = np.unique(frequency, return_index=True, return_inverse=True)
    difference = np.abs(s - s[first][group]).max(axis=(1, 2))
    falls = bool((steps < 0).any() and (steps > 0).any())
    is_many = 2 * np.count_nonzero(difference) >= len(unique) > 1 and len(frequency) >= 2 * len(unique)
    sweeps = f"the file holds {len(frequency) // len(unique)} sweeps, as from two or more sources, states or traces"
    if (clashes := np.flatnonzero(difference > _DISAGREEMENT)).size:
        row = clashes[0]
        clash = (
            f"{path}:{lines[row]}: {format_frequency(frequency[row])} is also on line "
            f"{lines[first[group[row]]]}, with other values"
        )
        if 2 * len(clashes) >= len(unique):
            fix = "keep one sweep in each file, with enough digits in its frequencies"
            raise InputError(f"{clash}; {sweeps}; {fix}" if is_many else f"{clash}; {fix}")
        warn(f"{clash}; the first is used")
    elif is_many:
        if 2 * np.count_nonzero(difference > _OTHER_SWEEP) >= len(unique):
            raise InputError(f"{path}: {sweeps}; keep one in each file")
        warn(f"{path}: {sweeps}; the first is used")
    elif falls:
        row = np.flatnonzero(steps < 0)[0] + 1
        warn(f"{path}:{lines[row]}: the frequencies are out of order here; the rows were sorted")
    return data._replace(frequency=unique, s=s[first])


def warn_of_gain(path: Path, frequency: Reals, s: Complexes) -> None:
    size = np.abs(s if s.ndim == 1 else s[:, 0, 0])
    # A load may pass 1 only by rounding. A two-port often reflects everything, and then noise takes it over.
    if count := np.count_nonzero(size > 1 + (1e-6 if s[0].size == 1 else 0.02)):
        is_far_over = np.median(size) > _FAR_OVER
        advice = "check that the file states its format correctly" if is_far_over else "check the calibration"
        warn(
            f"{path}: |S11| is over 1 at {count} of {len(size)} frequencies (up to {size.max():.5g}, at "
            f"{format_frequency(frequency[size.argmax()])}), which nothing passive gives; {advice}"
        )
