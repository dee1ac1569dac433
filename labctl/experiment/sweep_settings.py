"""The `sweep` section of an experiment file: the VNA's frequencies and settings."""

from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import Field, StrictInt, model_validator

from labctl.bench.acquisition import CompoundSweep, gaps_of
from labctl.rf.arrays import Reals
from labctl.rf.bands import Gaps, format_band, parse_band
from labctl.rf.quantities import Frequency, Level
from labctl.schema import Section
from labctl_drivers.interfaces import Sweep

MAX_POINTS = 100_001
_SEGMENT_POINTS = 11
# Lower figures are megahertz that were typed without their unit.
_LOWEST_START, _LOWEST_STOP = 100, 1000


def _check_range(start: float, stop: float, points: int | None) -> None:
    if start < _LOWEST_START or stop < _LOWEST_STOP:
        raise ValueError(
            f"the sweep is {format_band((start, stop))}, and must start at {_LOWEST_START} Hz and reach "
            f"{_LOWEST_STOP} Hz at the least; give the units, as in 3.5MHz"
        )
    if points == 1 and start != stop:
        raise ValueError("with one point, `start` and `stop` must be equal")
    if start > stop or ((points or 1) > 1 and start == stop):
        raise ValueError("`start` must be below `stop`")


class Segment(Section):
    """An amateur band such as `40m`, a range such as `7MHz:7.3MHz`, one frequency, or these keys."""

    band: str | None = Field(None, exclude=True, description="in place of `start` and `stop`, such as 40m")
    start: Frequency = 0.0
    stop: Frequency = 0.0
    points: StrictInt | None = Field(None, ge=1, le=MAX_POINTS, description="those of the sweep if absent")
    spacing: Literal["linear", "log"] | None = Field(None, description="that of the sweep if absent")

    @model_validator(mode="before")
    @classmethod
    def _from_band(cls, value: Any) -> Any:
        keys = value if isinstance(value, dict | cls) else {"band": value}
        if not isinstance(keys, dict) or keys.get("band") is None:
            return keys
        if keys.keys() & {"start", "stop"}:
            raise ValueError("give either `band`, or `start` and `stop`")
        start, stop = parse_band(keys["band"])
        return keys | {"band": None, "start": start, "stop": stop}

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if not (self.start and self.stop):
            raise ValueError("a segment needs `start` and `stop`, or a `band` such as 40m")
        _check_range(self.start, self.stop, self.points)
        return self


class SweepSettings(Section):
    """With `segments`, the attributes `start`, `stop` and `points` are those of the whole sweep."""

    start: Frequency = 0.0
    stop: Frequency = 0.0
    points: StrictInt = Field(0, ge=1, le=MAX_POINTS, description="with `segments`: of each that gives none")
    spacing: Literal["linear", "log"] = "linear"
    segments: tuple[Segment, ...] = Field((), max_length=200, description="in place of `start` and `stop`")
    if_bandwidth: Frequency = 10e3
    power: Level = Field(-10.0, ge=-100, le=30)
    averages: StrictInt = Field(1, ge=1, le=1000, description="sweeps that are averaged into each reading")

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if not self.segments:
            if missing := [key for key in ("start", "stop", "points") if not getattr(self, key)]:
                raise ValueError(f"`{missing[0]}` is missing; add it, or give `segments`")
            _check_range(self.start, self.stop, self.points)
            return self
        if self.model_fields_set & {"start", "stop"}:
            raise ValueError("give either `segments`, or `start` and `stop`")
        segments = sorted(map(self._completed, self.segments), key=lambda segment: segment.start)
        for below, above in pairwise(segments):
            if above.start <= below.stop:
                ranges = " and ".join(format_band((each.start, each.stop)) for each in (below, above))
                raise ValueError(f"the segments {ranges} overlap; each must start above the stop of the one below")
        if (points := sum(segment.points or 0 for segment in segments)) > MAX_POINTS:
            raise ValueError(f"the segments have {points} points, and the limit is {MAX_POINTS}")
        vars(self).update(segments=tuple(segments), start=segments[0].start, stop=segments[-1].stop, points=points)
        return self

    def _completed(self, segment: Segment) -> Segment:
        points = segment.points or (1 if segment.start == segment.stop else self.points or _SEGMENT_POINTS)
        _check_range(segment.start, segment.stop, points)
        return segment.model_copy(update={"points": points, "spacing": segment.spacing or self.spacing})

    @property
    def frequency(self) -> Reals:
        """As asked for; an instrument may round it."""
        return self.for_vna().frequency

    @property
    def gaps(self) -> Gaps:
        return gaps_of(self.for_vna(), self.frequency) if self.segments else ()

    def for_vna(self, ports: Literal[1, 2] = 2) -> Sweep:
        """The whole sweep, for `bench.vna.configure`."""
        if not self.segments and self.spacing == "linear" and self.averages == 1:
            return self.plain(ports)
        ranges: tuple[Segment | SweepSettings, ...] = self.segments or (self,)
        parts = tuple(Sweep(each.start, each.stop, each.points or 1, log=each.spacing == "log") for each in ranges)
        return CompoundSweep(**vars(self.plain(ports)), segments=parts, averages=self.averages)

    def plain(self, ports: Literal[1, 2] = 2) -> Sweep:
        """One linear sweep of the whole span, for procedures that choose their own frequencies."""
        return Sweep(self.start, self.stop, self.points, self.if_bandwidth, self.power, ports)


NO_SWEEP = SweepSettings.model_construct()
"""What an experiment without a `sweep` section has."""
