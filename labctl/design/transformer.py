"""Stepped transformers between two resistances."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, StrictInt, model_validator

from labctl.design import stepped
from labctl.design.base import Design, UnreachableError, checked_frequencies, sweep_around
from labctl.design.fields import Band, Bandwidth, Ohms, Points, Ripple
from labctl.design.media import LineMedium
from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.lines import QUARTER, Line, propagation, run_s
from labctl.rf.quantities import Frequency

Sections = Annotated[StrictInt, Field(ge=1, le=stepped.MAX_SECTIONS)]

_LARGEST_RATIO = 1e6


def _power_ratio(value: Any) -> float:
    in_decibels = (text := str(value).strip().lower()).endswith("db")
    try:
        ratio = 10 ** (float(text[:-2]) / 10) if in_decibels else float(text)
    except (ValueError, OverflowError):
        ratio = math.nan
    if not 1 + 1e-12 <= ratio <= 1e6:
        raise ValueError("write the attenuation in dB, as in 0.05dB, or as a power ratio above 1, as in 1.01")
    return ratio


class TransformerRequest(LineMedium):
    source: Ohms = Field(description="the resistance at port 1, such as 50")
    load: Ohms = Field(description="the resistance at port 2, such as 100")
    sections: Sections | None = None
    bandwidth: Bandwidth | None = None
    band: Band | None = Field(None, description="in place of `frequency` and `bandwidth`")
    ripple: Ripple | None = Field(None, description="the largest |reflection| in the band")
    vswr: float | None = Field(None, ge=1.000001, le=1e6, description="in place of `ripple`")
    attenuation: Annotated[float, BeforeValidator(_power_ratio, json_schema_input_type=float | str)] | None = Field(
        None, description="in place of `ripple`: the working attenuation L0, as a power ratio or in dB"
    )
    h: float | None = Field(None, ge=1e-9, le=1e3, description="in place of `ripple`: the root of L0 - 1")
    s: float | None = Field(None, ge=1e-6, lt=1, description="in place of `bandwidth`: the scale factor S")
    response: stepped.Response = "chebyshev"
    frequency: Frequency | None = Field(None, description="the centre")
    points: Points = 121

    @model_validator(mode="after")
    def _is_determined(self) -> Self:
        if self.band and (self.bandwidth or self.frequency):
            raise ValueError("`band` sets both `frequency` and `bandwidth`; give either `band` or those two")
        if self.band and self.band[1] < self.band[0] * (1 + 1e-6):
            raise ValueError("`band` needs two different ends, as in 7MHz:14MHz")
        for keys in (("ripple", "vswr", "attenuation", "h"), ("bandwidth", "band", "s")):
            if len(given := [key for key in keys if getattr(self, key)]) > 1:
                raise ValueError(f"`{given[0]}` and `{given[1]}` set the same thing; give only one")
        if sum(map(bool, (self.sections, self.bandwidth or self.band or self.s, self.allowed_reflection))) < 2:
            raise ValueError(
                "give two of `sections`, `bandwidth` (or `band` or `s`) and `ripple` (or `vswr`, `attenuation` or `h`)"
            )
        if self.medium and not (self.frequency or self.band):
            raise ValueError("dimensions need a frequency; give `frequency` (the centre) or `band`")
        if not 1 / _LARGEST_RATIO <= self.load / self.source <= _LARGEST_RATIO:
            raise ValueError("`source` and `load` differ by a factor of more than a million; check their units")
        return self

    @property
    def allowed_reflection(self) -> float | None:
        if h := math.sqrt(self.attenuation - 1) if self.attenuation else self.h:
            return h / math.hypot(1, h)
        return twoport.reflection_limit(self.vswr) if self.vswr else self.ripple


@dataclass(frozen=True, eq=False, repr=False)
class TransformerDesign(Design):
    """A stepped quarter-wave transformer, from `design_transformer`.

    Attributes:
        impedances: Those of the lines in ohm, from the source end.
        bandwidth: The fractional bandwidth.
        max_reflection: The largest magnitude of the reflection coefficient in the band.
        centre: The centre frequency in Hz, if one was given.
    """

    request: TransformerRequest
    impedances: tuple[float, ...]
    bandwidth: float
    max_reflection: float
    centre: float | None

    @property
    def title(self) -> str:
        kind = "Chebyshev" if self.request.response == "chebyshev" else "maximally flat"
        return (
            f"{len(self.impedances)}-section {kind} transformer, {self.request.source:g} to {self.request.load:g} ohm"
        )

    @property
    def _hertz(self) -> float:
        if self.centre is None:
            raise InputError("the transformer has no frequency yet; give `frequency` (its centre) or `band`")
        return self.centre

    @property
    def band(self) -> tuple[float, float]:
        return self._hertz * (1 - self.bandwidth / 2), self._hertz * (1 + self.bandwidth / 2)

    @property
    def sweep(self) -> Reals:
        return sweep_around(self._hertz, self.band, self.request.points)

    @property
    def reference(self) -> float:
        return self.request.source

    @property
    def length(self) -> float | None:
        """The length of each section in metres. None without a frequency, and in microstrip, where they differ."""
        return self.request.line_length(QUARTER, self.centre) if self.centre else None

    @property
    def attenuation(self) -> float:
        """The working attenuation L0 = 1 + h²: the largest ratio of available power to load power in the band."""
        return 1 / (1 - self.max_reflection**2)

    @cached_property
    def dimensions(self) -> dict[str, Any] | None:
        """With a `medium`: the size in metres of each section, then of lines of the source and load impedances."""
        lines = map(Line, (*self.impedances, self.request.source, self.request.load))
        return self.request.dimensions(lines, self.centre) if self.centre else None

    def _s(self, relative_frequency: Reals, reference: float) -> Complexes:
        impedance = np.array([self.impedances]) / reference
        run = run_s(impedance, np.full(impedance.shape, QUARTER), propagation(relative_frequency))
        return np.asarray(twoport.matrix(*run.entries)[0])

    def s(self, frequency: ArrayLike) -> Complexes:
        return self._s(checked_frequencies(frequency) / self._hertz, twoport.Z0)

    def input_reflection(self, frequency: ArrayLike) -> Complexes:
        return twoport.input_reflection(self.s(frequency), twoport.reflection(self.request.load))

    def response(self, relative_frequency: Reals) -> Complexes:
        """Calculate the reflection that the source sees.

        Args:
            relative_frequency: An array of frequencies, divided by the centre frequency.

        Returns:
            The reflection coefficients, referred to the source's resistance.
        """
        source, load = self.request.source, self.request.load
        return twoport.input_reflection(self._s(relative_frequency, source), twoport.reflection(load, source))

    def as_dict(self) -> dict[str, Any]:
        return {
            "design": "transformer",
            "source": self.request.source,
            "load": self.request.load,
            "response": self.request.response,
            "sections": len(self.impedances),
            "impedances": list(self.impedances),
            "bandwidth": self.bandwidth,
            "max_reflection": self.max_reflection,
            "max_vswr": float(twoport.vswr(self.max_reflection)),
            "attenuation": self.attenuation,
            "attenuation_db": 10 * math.log10(self.attenuation),
            "h": self.max_reflection * math.sqrt(self.attenuation),
            "s": stepped.scale_factor(self.bandwidth),
            "frequency": self.centre,
            "band": list(self.band) if self.centre else None,
            "velocity_factor": self.request.velocity,
            "length": self.length,
            "dimensions": self.dimensions,
        }


def sections_within(
    ratio: float, bandwidth: float, ripple: float, most: int, response: stepped.Response = "chebyshev"
) -> int:
    """The fewest sections that keep the ripple over the band. Says what `most` can do, if they are too few."""
    needed = stepped.fewest_sections(ratio, bandwidth, ripple, response)
    if needed > most:
        raise UnreachableError(
            f"a reflection of {ripple:.4g} over a bandwidth of {bandwidth:.4g} needs "
            f"{needed if needed <= 1000 else 'over 1,000'} sections"
            f"{f', and {most} is the limit' if most == stepped.MAX_SECTIONS else ''}. With {most}, the reflection is "
            f"{stepped.max_reflection(ratio, most, bandwidth, response):.4g} over that band, or the bandwidth is "
            f"{stepped.bandwidth_for(ratio, most, ripple, response):.4g} at that reflection"
        )
    return needed


def synthesise_transformer(request: TransformerRequest) -> TransformerDesign:
    ratio, response, sections = request.load / request.source, request.response, request.sections
    centre, bandwidth = request.frequency, stepped.bandwidth_of(request.s) if request.s else request.bandwidth
    if request.band:
        centre = sum(request.band) / 2
        bandwidth = (request.band[1] - request.band[0]) / centre
    ripple = request.allowed_reflection
    if bandwidth and ripple:
        fewest = sections_within(ratio, bandwidth, ripple, sections or stepped.MAX_SECTIONS, response)
        sections = sections or fewest
    assert sections
    if bandwidth is None:
        assert ripple
        if (bandwidth := stepped.bandwidth_for(ratio, sections, ripple, response)) >= 2:
            raise InputError(
                f"joined directly, {request.source:g} and {request.load:g} ohm reflect only "
                f"{abs(twoport.reflection(ratio, 1)):.4g}, so a ripple of {ripple:.4g} needs no transformer; "
                "ask for a smaller ripple"
            )
    impedances = stepped.step_impedances(request.source, request.load, sections, bandwidth, response)
    worst = stepped.max_reflection(ratio, sections, bandwidth, response)
    design = TransformerDesign(request, tuple(impedances.tolist()), bandwidth, worst, centre)
    _ = design.dimensions  # A line that the medium cannot give is refused before anything is written.
    return design
