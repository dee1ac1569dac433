"""What a matching network is asked to do."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StrictInt, model_validator

from labctl.design.fields import LIST, Band, Spread
from labctl.design.match.ladder import Losses
from labctl.rf.preferred import Series
from labctl.rf.quantities import PERCENT, Capacitance, Inductance
from labctl.schema import Section

Criterion = Literal["maximin", "flat", "mean", "phase"]
_Shape = Annotated[Literal["pi", "t", "l"], BeforeValidator(lambda name: str(name).lower())]

# From this frequency up, so many henries or farads are a forgotten unit. A normalised load lies far below it.
_RADIO, _HUGE_PART = 1e5, 0.01
_SMALLEST_PART, _LARGEST_PART = 1e-18, 1e9


class MatchRequest(Section):
    band: Band = Field(description="such as 7MHz:7.3MHz, or 40m")
    criterion: Criterion = "maximin"
    min_gain: Annotated[float, Field(gt=0, le=1), PERCENT] | None = Field(None, description="a power ratio")
    shapes: Annotated[tuple[_Shape, ...], Field(min_length=1), LIST] = ("pi", "t", "l")
    coil_q: float | None = Field(None, ge=1)
    capacitor_q: float | None = Field(None, ge=1)
    min_l: Inductance | None = None
    max_l: Inductance | None = None
    min_c: Capacitance | None = None
    max_c: Capacitance | None = None
    series: Annotated[Series, BeforeValidator(lambda name: str(name).upper())] | None = None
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
        return self

    @property
    def losses(self) -> Losses:
        return Losses(1 / self.coil_q if self.coil_q else 0.0, 1 / self.capacitor_q if self.capacitor_q else 0.0)
