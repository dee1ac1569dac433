"""RF multiplexers: one channel of each bank is always closed, and it opens only when another closes."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping

from labctl_drivers.errors import SettingError
from labctl_drivers.interfaces import Switch


class MayMultiplex(ABC):
    """A switch unit that may have such banks."""

    @abstractmethod
    def _bank(self, channel: str) -> str | None:
        """The name of the channel's bank, as found when the unit was last opened; None for any other channel."""


def banks_of(switch: Switch, channels: Iterable[str]) -> dict[str, list[str]]:
    """Those of the channels that are on a multiplexer, by the name of their bank. Asks the unit nothing."""
    banks: dict[str, list[str]] = {}
    for channel in channels:
        if isinstance(switch, MayMultiplex) and (bank := switch._bank(channel)):
            banks.setdefault(bank, []).append(channel)
    return banks


def in_stages(switch: Switch, closed: Mapping[str, bool]) -> list[dict[str, bool]]:
    """A write as its openings, then its changes of multiplexers, then its closings. Empty stages are left out."""
    selecting: dict[str, bool] = {}
    for bank, channels in banks_of(switch, closed).items():
        if sum(bool(closed[channel]) for channel in channels) != 1:
            raise SettingError(
                f"the switch unit at {switch.resource}",
                f"cannot set channel {', '.join(channels)} as asked: {bank} always has one channel closed; "
                "close exactly one, which opens the others",
            )
        selecting |= {channel: bool(closed[channel]) for channel in channels}
    opening, closing = (
        {channel: state for channel in closed if bool(closed[channel]) == state and channel not in selecting}
        for state in (False, True)
    )
    return [stage for stage in (opening, selecting, closing) if stage]
