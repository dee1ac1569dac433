"""The `feed_line` of an antenna file: cables and baluns."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from labctl.design.antenna.networks import Balun, Line
from labctl.rf.quantities import PERCENT, Inductance, Length, Resistance, typed_in
from labctl.schema import Section

Cable = Literal["RG-58", "RG-8X", "RG-213", "LMR-400", "RG-11", "twin-300", "window-450", "open-600"]
# Typical of the makers' tables: ohms, the velocity factor, and dB for 100 m at 10 MHz.
_CABLES: dict[Cable, tuple[float, float, float]] = {
    "RG-58": (50, 0.66, 4.6),
    "RG-8X": (50, 0.82, 3.0),
    "RG-213": (50, 0.66, 2.0),
    "LMR-400": (50, 0.85, 1.3),
    "RG-11": (75, 0.66, 2.2),
    "twin-300": (300, 0.82, 1.2),
    "window-450": (450, 0.91, 0.5),
    "open-600": (600, 0.97, 0.3),
}
_OF_A_BALUN = {"balun", "inductance", "q"}


class FeedPart(Section):
    """A line or a balun."""

    cable: Cable | None = Field(None, description="gives typical values for the next three keys")
    impedance: Annotated[Resistance, Field(gt=0, le=1e4)] | None = None
    velocity_factor: Annotated[float, Field(ge=0.1, le=1), PERCENT] | None = None
    loss: Annotated[float, Field(ge=0, le=100), typed_in("dB")] | None = Field(None, description="in 100 m at 10 MHz")
    length: Annotated[Length, Field(le=2000)] | None = None
    balun: float | None = Field(None, ge=1e-3, le=1e3, description="the ratio by which it lowers the impedance")
    inductance: Annotated[Inductance, Field(gt=0, le=1)] | None = Field(None, description="on the tuner's side")
    q: float | None = Field(None, gt=0, description="of that inductance")

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        is_line = (
            self.length is not None and (self.cable or self.impedance) and self.model_fields_set.isdisjoint(_OF_A_BALUN)
        )
        if not (is_line or (self.balun and self.model_fields_set <= _OF_A_BALUN)):
            raise ValueError("give either a `length` with a `cable` or an `impedance`, or a `balun` with its ratio")
        if self.q and not self.inductance:
            raise ValueError("`q` is that of the balun's winding; add `inductance`")
        return self

    def part(self) -> Line | Balun:
        if self.balun:
            return Balun(self.balun, self.inductance or math.inf, self.q or math.inf)
        impedance, velocity_factor, loss = _CABLES[self.cable] if self.cable else (0, 1, 0)
        loss = loss if self.loss is None else self.loss
        return Line(self.impedance or impedance, self.length or 0.0, self.velocity_factor or velocity_factor, loss)
