"""What a matching network is asked to do."""

from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, StrictInt, model_validator

from labctl.design.fields import LIST, Band, Spread, VelocityFactor
from labctl.design.match.ladder import Kind, Parts
from labctl.rf.preferred import SeriesName
from labctl.rf.quantities import PERCENT, Capacitance, Frequency, Inductance, Resistance
from labctl.rf.twoport import Z0
from labctl.schema import Section

Criterion = Literal["maximin", "flat", "mean", "phase"]
_Shape = Annotated[Literal["pi", "t", "l"], BeforeValidator(lambda name: str(name).lower())]
_Part = Literal["coil", "capacitor", "line", "stub"]
_PART_OF = {"l": "coil", "c": "capacitor", "line": "line", "open": "stub", "short": "stub"}

# From this frequency up, so many henries or farads are a forgotten unit. A normalised load lies far below it.
_RADIO, _HUGE_PART = 1e5, 0.01
_SMALLEST_PART, _LARGEST_PART = 1e-18, 1e9


class MatchRequest(Section):
    band: Band = Field(description="such as 7MHz:7.3MHz, or 40m")
    criterion: Criterion = "maximin"
    min_gain: Annotated[float, Field(gt=0, le=1), PERCENT] | None = Field(None, description="a power ratio")
    shapes: Annotated[tuple[_Shape, ...], Field(min_length=1), LIST] = ("pi", "t", "l")
    parts: Annotated[tuple[_Part, ...], Field(min_length=1), LIST] = ("coil", "capacitor")
    line_impedance: Annotated[Resistance, Field(ge=1e-3, le=1e4)] = Field(Z0, description="of lines and stubs")
    velocity_factor: VelocityFactor = 1.0
    loss: float = Field(0.0, ge=0, le=10, description="of lines and stubs, in dB per wavelength")
    k: float | None = Field(None, ge=1e-3, le=1e3, description="the input resistance is k squared times the source's")
    phi: float | None = Field(None, ge=-360, le=360, description="the method's free phase, in degrees")
    design_frequency: Frequency | None = Field(None, description="where the input reactance cancels the source's")
    coil_q: float | None = Field(None, ge=1)
    capacitor_q: float | None = Field(None, ge=1)
    min_l: Inductance | None = None
    max_l: Inductance | None = None
    min_c: Capacitance | None = None
    max_c: Capacitance | None = None
    series: SeriesName | None = None
    tolerance: Spread | None = None
    alternatives: StrictInt = Field(5, ge=1, le=40, description="how many networks to rank")
    pick: StrictInt = Field(1, ge=1, le=40, description="the rank of the network to take")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for part, low, high in (("l", self.min_l, self.max_l), ("c", self.min_c, self.max_c)):
            if high is not None and high < max(low or 0, _SMALLEST_PART):
                raise ValueError(f"`max_{part}` must be at least {_SMALLEST_PART:g}, and no less than `min_{part}`")
        huge = _HUGE_PART if self.band[0] >= _RADIO else _LARGEST_PART
        for key, example in (("min_l", "0.1uH"), ("max_l", "10uH"), ("min_c", "10pF"), ("max_c", "500pF")):
            if (limit := getattr(self, key) or 0) >= huge:
                raise ValueError(f"`{key}` reads as {limit:g} {example[-1]}; give it a unit, as in {example}")
        if self.criterion in ("flat", "phase") and self.band[0] == self.band[1]:
            raise ValueError("any network is flat at one frequency; give a band, as in 7MHz:7.3MHz")
        for key in sorted(self.model_fields_set & {"line_impedance", "velocity_factor", "loss"}):
            if not {"line", "stub"} & set(self.parts):
                raise ValueError(f"`{key}` is for lines and stubs; add them to `parts`, as in line,stub")
        if self.has_parameters and (self.series or "line" in self.parts):
            raise ValueError(
                "`k`, `phi` and `design_frequency` fix exact coils, capacitors and stubs; leave out `series` and lines"
            )
        if self.design_frequency and not self.band[0] <= self.design_frequency <= self.band[1]:
            raise ValueError(f"`design_frequency` reads as {self.design_frequency:g} Hz, which is outside the band")
        return self

    @property
    def has_parameters(self) -> bool:
        return (self.k, self.phi, self.design_frequency) != (None, None, None)

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return tuple(kind for kind in get_args(Kind) if _PART_OF[kind.split("_")[1]] in self.parts)

    @property
    def materials(self) -> Parts:
        coil, capacitor = (1 / q if q else 0.0 for q in (self.coil_q, self.capacitor_q))
        return Parts(coil, capacitor, self.line_impedance, self.loss, self.velocity_factor, sum(self.band) / 2)
