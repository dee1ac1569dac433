"""The `latching` section of a bench file: relays that a pulse moves, and that then stay where they are."""

from typing import Self

from pydantic import Field, model_validator

from labctl.config.channels import Channel, Channels
from labctl.rf.quantities import Duration
from labctl.schema import Section


class Latching(Section):
    """Some relays that are wired alike. Elsewhere in the bench file, each goes by the name of its `set` channel."""

    set: Channels = Field(min_length=1, description="for each relay, the channel whose pulse closes it")
    reset: Channels = Field((), description="with two coils: for each relay, the channel whose pulse opens it")
    common: Channel | None = Field(None, description="with one coil: the channel at the other end of all the coils")
    pulse: Duration = Field(0.02, ge=0.001, le=2, description="for how long a coil is energised")

    @model_validator(mode="after")
    def _is_wired_one_way(self) -> Self:
        if bool(self.reset) == bool(self.common):
            raise ValueError("give either `reset`, for relays with two coils, or `common`, for relays with one")
        if self.reset and len(self.reset) != len(self.set):
            raise ValueError(f"`set` has {len(self.set)} channels and `reset` {len(self.reset)}; give one for each")
        return self

    @property
    def returns(self) -> tuple[str, ...]:
        """The channels whose pulses open relays."""
        return (self.common,) if self.common else self.reset
