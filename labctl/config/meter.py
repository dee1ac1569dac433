"""The `meter` section of a bench file: where SWR readings come from on a station without a VNA."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from labctl.rf.quantities import Duration, typed_in
from labctl.schema import Section

RIG, SWITCH, PERSON = "rig", "switch", "person"


class Meter(Section):
    source: str = Field(description="rig, switch (a KAT500), person, or an instrument's parameter such as bridge.swr")
    limit: float = Field(9.99, gt=1, le=1000, description="the meter's full scale")
    power: str | None = Field(None, description="a parameter that is the forward power in W; the rig's if absent")
    settle: Duration = Field(0.5, le=10, description="from key-down or a change of code until the meter is read")
    patience: Duration = Field(60.0, gt=0, description="for the operator to key or unkey")
    switch_below: Annotated[float, Field(gt=0, le=100), typed_in("W")] | None = Field(
        None, description="relays may move under a carrier of less than this"
    )

    @model_validator(mode="before")
    @classmethod
    def _from_bare_source(cls, value: Any) -> Any:
        return {"source": value} if isinstance(value, str) else value
