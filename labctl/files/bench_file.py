"""The bench file: which instruments there are and how the relays are wired."""

import re
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictInt, model_validator

from labctl.files.simulation_file import Simulation
from labctl.rf.quantities import Duration
from labctl.schema import Name, Section, Version

# The RF paths that labctl itself asks for. A bench may name others.
TUNER = "tuner"  # VNA port 1 -> tuner -> VNA port 2
ANTENNA = "antenna"  # VNA port 1 -> antenna
THROUGH = "through"  # VNA port 1 -> tuner -> antenna
TRANSMIT = "transmit"  # radio -> tuner -> antenna

_LONGEST_RANGE = 256

Channel = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.!/-]{1,40}$")]


def _expand_ranges(items: Any) -> Any:
    """`1001:1004` stands for four channels, alone or in a list."""
    if not isinstance(items, list | tuple):
        items = [items]
    expanded: list[Any] = []
    for item in items:
        if isinstance(item, str) and (ends := re.fullmatch(r"\s*(\d{1,9})\s*:\s*(\d{1,9})\s*", item)):
            first, last = int(ends[1]), int(ends[2])
            if abs(last - first) >= _LONGEST_RANGE:
                raise ValueError(f"the range {item} is too long; write one range for each card")
            step = 1 if first <= last else -1
            expanded += [str(channel) for channel in range(first, last + step, step)]
        else:
            expanded.append(item)
    return expanded


class Bit(Section):
    """The relay channel behind one bit of the code."""

    channel: Channel
    invert: StrictBool = Field(False, description="the channel is open when the bit is set")

    @model_validator(mode="before")
    @classmethod
    def _from_bare_channel(cls, value: Any) -> Any:
        return {"channel": value} if isinstance(value, str | int) else value


class Instrument(Section):
    driver: Name
    resource: str | None = Field(None, description="a VISA resource name; left out on a simulated bench")
    timeout: Duration = Field(10.0, gt=0)
    options: dict[str, str | bool | int | float] = Field({}, description="the driver's own settings")


class Radio(Instrument):
    timeout: Duration = Field(2.0, gt=0)


class BenchFile(Section):
    version: Version = 1
    vna: Instrument
    switch: Instrument
    rig: Radio | None = Field(None, description="the radio, whose PTT must read 0 before any relay moves")
    settle: Duration = Field(0.02, description="wait after the switch reports done, for the relays it drives")
    bits: Annotated[tuple[Bit, ...], BeforeValidator(_expand_ranges)] = Field(description="from bit 0 up")
    antenna_bits: Annotated[tuple[Bit, ...], BeforeValidator(_expand_ranges)] = Field(
        (), description="of switches in the antenna itself, from bit 0 up"
    )
    paths: dict[Name, Annotated[tuple[Channel, ...], BeforeValidator(_expand_ranges)]] = Field(
        {}, description="the channels closed for each RF path; those of the other paths are open"
    )
    park: StrictInt | None = Field(None, ge=0, description="the code left in the tuner after a sweep")
    simulate: Simulation | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for role, instrument in (("vna", self.vna), ("switch", self.switch)):
            if self.simulate is None and not instrument.resource:
                raise ValueError(f"{role} needs a `resource`, unless the bench has a `simulate` section")
            if self.simulate is not None and instrument.resource:
                raise ValueError(f"{role} has a `resource` and the bench a `simulate` section; remove one")
        if self.rig and self.simulate is None and not self.rig.resource:
            raise ValueError("rig needs a `resource`, such as TCPIP::127.0.0.1::4532::SOCKET")
        channels = [bit.channel for bit in (*self.bits, *self.antenna_bits)] + list(self.path_channels)
        if repeated := [channel for channel in channels if channels.count(channel) > 1]:
            raise ValueError(f"channel {repeated[0]} has two jobs; give each bit a channel that no path uses")
        routes = {frozenset(closed): name for name, closed in self.paths.items()}
        for name, closed in self.paths.items():
            if (twin := routes[frozenset(closed)]) != name:
                raise ValueError(f"the paths {name} and {twin} close the same channels; they must differ")
        return self

    @property
    def path_channels(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(channel for closed in self.paths.values() for channel in closed))
