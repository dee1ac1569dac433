"""The amateur bands from 160 m to 6 m, at their widest among the three ITU regions; and bands as text."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from labctl.errors import InputError
from labctl.rf.units import format_frequency, parse_quantity
from labctl.schema import one_or_many

Gaps: TypeAlias = Sequence[tuple[float, float]]
"""The ranges between the segments of a sweep, in Hz."""


class Band(NamedTuple):
    name: str
    low: float
    high: float
    spot: float
    """Where to tune when only the band is named."""


BANDS = (
    Band("160m", 1.8e6, 2.0e6, 1.9e6),
    Band("80m", 3.5e6, 4.0e6, 3.65e6),
    Band("60m", 5.3305e6, 5.4065e6, 5.357e6),
    Band("40m", 7.0e6, 7.3e6, 7.1e6),
    Band("30m", 10.1e6, 10.15e6, 10.125e6),
    Band("20m", 14.0e6, 14.35e6, 14.175e6),
    Band("17m", 18.068e6, 18.168e6, 18.118e6),
    Band("15m", 21.0e6, 21.45e6, 21.225e6),
    Band("12m", 24.89e6, 24.99e6, 24.94e6),
    Band("10m", 28.0e6, 29.7e6, 28.5e6),
    Band("6m", 50.0e6, 54.0e6, 50.2e6),
)


def band_of(frequency: float) -> Band | None:
    return next((band for band in BANDS if band.low <= frequency <= band.high), None)


def spots_within(low: float, high: float, gaps: Gaps = ()) -> list[float]:
    """One frequency in each band that the range reaches: the band's spot, or the nearest to it."""
    spots, parts = [], segments((low, high), gaps)
    for band in BANDS:
        if near := [
            min(max(band.spot, start), stop) for start, stop in parts if band.low <= stop and start <= band.high
        ]:
            spots.append(near[int(np.abs(np.subtract(near, band.spot)).argmin())])
    return spots


def segments(span: tuple[float, float], gaps: Gaps) -> list[tuple[float, float]]:
    """The parts of a span that lie outside the gaps, which rise."""
    starts, stops = [-np.inf, *(high for _, high in gaps)], [*(low for low, _ in gaps), np.inf]
    parts = [(max(start, span[0]), min(stop, span[1])) for start, stop in zip(starts, stops, strict=True)]
    return [(start, stop) for start, stop in parts if start <= stop]


def check_gaps(gaps: Gaps, frequency: ArrayLike, what: str, fix: str, slack: float = 1e-9) -> None:
    """Raise InputError if a frequency lies in a gap, further than the fraction `slack` from its edges."""
    hertz = np.asarray(frequency)
    for low, high in gaps:
        if (inside := hertz[(hertz > low * (1 + slack)) & (hertz < high * (1 - slack))]).size:
            raise InputError(
                f"{format_frequency(inside[0])} is in a gap of {what}, which has no segment from "
                f"{format_band((low, high))}; {fix}"
            )


def band_named(name: str) -> Band | None:
    return next((band for band in BANDS if band.name == name.replace(" ", "")), None)


def parse_band(value: object) -> tuple[float, float]:
    """The ends of `7MHz:7.3MHz`, of a pair, or of an amateur band such as `40m`. One frequency is both ends."""
    if isinstance(value, str) and (band := band_named(value)):
        return band.low, band.high
    if isinstance(value, str) and band_named(value.lower()):
        raise InputError(f"{value} could be a band or a frequency; write {value.lower()} or {value}Hz")
    ends = value.split(":") if isinstance(value, str) else one_or_many(value)
    try:
        if len(ends) not in (1, 2):
            raise InputError(f"{value!r} does not have two ends")
        low, high = parse_quantity(ends[0], "Hz"), parse_quantity(ends[-1], "Hz")
    except InputError as error:
        raise InputError(f"{error}; a band is written like 7MHz:7.3MHz, or 40m") from None
    if not 0 < low <= high:
        raise InputError(f"{value!r}: a band starts above 0 Hz and has its lower end first, as in 7MHz:7.3MHz")
    return low, high


def format_band(band: tuple[float, float]) -> str:
    return " to ".join(dict.fromkeys(format_frequency(float(f"{end:.6g}")) for end in band))
