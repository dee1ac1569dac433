"""What labctl's switch drivers share: channel names, break before make, and reading back."""

import re
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

from labctl_drivers.errors import InstrumentError, SettingError
from labctl_drivers.interfaces import Switch
from labctl_drivers.transport import Transport


def relay_index(channel: str) -> int | None:
    """0 for `r1`, 1 for `r2` and so on; None for any other name."""
    return int(channel[1:]) - 1 if re.fullmatch("r[1-9][0-9]{0,4}", channel) else None


class NamedRelays(Switch):
    """A channel is what the user calls a relay. A relay has one name inside the driver."""

    _link: Transport
    _identity = ""
    _checked: dict[str, str]
    _checked_on = 0  # the connection for which `_checked` holds

    @abstractmethod
    def relay(self, channel: str) -> str:
        """The relay behind a channel, or SettingError. Needs no connection.

        This is also what keeps any other text out of the commands.
        """

    def _check_fitted(self, relay: str, channel: str) -> None:
        """SettingError unless the connected unit has this relay, which the user calls `channel`."""

    def open(self) -> str:
        self._link.reconnect()
        return self._identity

    def close(self) -> None:
        self._link.close()

    def check_channels(self, channels: Sequence[str]) -> None:
        self._relays(channels)

    def _relays(self, channels: Iterable[str]) -> dict[str, str]:
        channel_of: dict[str, str] = {}
        problems = []
        with self._link.lock:
            self._link.connect()
            if self._checked_on != self._link.connections:
                self._checked, self._checked_on = {}, self._link.connections
            for channel in channels:
                try:
                    relay = self._checked.get(channel) or self._check(channel)
                except SettingError as error:
                    problems.append(error.problem)
                    continue
                if (twin := channel_of.setdefault(relay, channel)) != channel:
                    problems.append(f"{twin} and {channel} are the same relay; give each job a relay of its own")
        if problems:
            more = f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""
            raise self._refusal(problems[0] + more)
        return {channel: relay for relay, channel in channel_of.items()}

    def _check(self, channel: str) -> str:
        relay = self.relay(channel)
        self._check_fitted(relay, channel if relay == channel else f"{channel} ({relay})")
        self._checked[channel] = relay
        return relay

    def _refusal(self, problem: str) -> SettingError:
        return SettingError(self._link.name, problem)

    def _check_option(self, name: str, value: int, lowest: int, highest: int) -> None:
        if not lowest <= value <= highest:
            raise self._refusal(f"the option {name} must be from {lowest} to {highest}, not {value}")


class RelayUnit(NamedRelays):
    """Relays that move independently of each other."""

    _if_unmoved: ClassVar[str]

    @abstractmethod
    def _move(self, relays: Sequence[str], *, close: bool) -> None:
        """Return once the unit has taken the command."""

    @abstractmethod
    def _states(self, relays: Sequence[str]) -> list[bool]: ...

    def write(self, closed: Mapping[str, bool]) -> None:
        with self._link.lock:
            relays = self._relays(closed)
            # Nothing closes until the others are known to be open, so two paths never meet.
            for close in (False, True):
                if moving := {channel: relay for channel, relay in relays.items() if bool(closed[channel]) == close}:
                    self._move(list(moving.values()), close=close)
                    states = zip(moving, self._states(list(moving.values())), strict=True)
                    if unmoved := [channel for channel, state in states if state != close]:
                        raise InstrumentError(
                            self._link.name,
                            f"channel {', '.join(unmoved)} still reads {'open' if close else 'closed'}; "
                            + self._if_unmoved,
                        )

    def read(self, channels: Sequence[str]) -> list[bool]:
        with self._link.lock:
            relays = self._relays(channels)
            return self._states([relays[channel] for channel in channels]) if channels else []
