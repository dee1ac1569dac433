"""The amateur bands from 160 m to 6 m, at their widest among the three ITU regions; and bands as text."""

from typing import NamedTuple

from labctl.errors import InputError
from labctl.rf.units import format_frequency, parse_quantity
from labctl.schema import one_or_many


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


def spots_within(low: float, high: float) -> list[float]:
    """One frequency in each band that the range reaches: the band's spot, or the nearest to it."""
    return [min(max(band.spot, low), high) for band in BANDS if band.low <= high and low <= band.high]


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
