"""The `antennas` section of a bench file: the station's antennas, and the selector that connects one of them."""

from typing import Annotated

from pydantic import BeforeValidator, Field, StrictBool, field_validator

from labctl.config.channels import Channels
from labctl.io.yaml.paths import RelativePath
from labctl.rf.bands import parse_band
from labctl.schema import Section, one_or_many

_LOWEST = 1e4
BY_BAND, GROUNDED = "auto", "grounded"
ONLY_ANTENNA = "antenna"
"""The name of the antenna on a bench that lists none."""


class StationAntenna(Section):
    select: Channels = Field((), description="the selector's channels that are closed for it")
    bands: Annotated[
        tuple[Annotated[tuple[float, float], BeforeValidator(parse_band)], ...], BeforeValidator(one_or_many)
    ] = Field((), description="on which it is chosen; if absent, those that no other antenna lists")
    sweep: RelativePath | None = Field(None, description="a measurement at the tuner's output, to start its memory")
    switched: StrictBool = Field(False, description="the bench's `antenna_bits` are in this antenna")

    @field_validator("bands")
    @classmethod
    def _have_width(cls, bands: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        if any(low == high or high < _LOWEST for low, high in bands):
            raise ValueError("write each band like 20m, or with units like 7MHz:7.3MHz")
        return bands
