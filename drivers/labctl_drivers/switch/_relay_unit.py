"""What labctl's switch drivers share: channel names, break before make, and reading back."""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import ClassVar

from labctl_drivers._linked_driver import LinkedDriver
from labctl_drivers.errors import InstrumentError, SettingError
from labctl_drivers.interfaces import Switch
from labctl_drivers.switch.multiplexers import banks_of, in_stages


def relay_index(channel: str) -> int | None:
    """0 for `r1`, 1 for `r2` and so on; None for any other name."""
    return int(channel[1:]) - 1 if re.fullmatch("r[1-9][0-9]{0,4}", channel) else None


class NamedRelays(LinkedDriver, Switch):
    """A channel is what the user calls a relay. A relay has one name inside the driver."""

    def __init__(self, resource: str, *, timeout: float) -> None:
        super().__init__(resource, timeout=timeout)
        self._checked: dict[str, str] = {}  # each channel's relay; clear it when another unit may have connected
        self._guard: Callable[[], None] | None = None

    @abstractmethod
    def relay(self, channel: str) -> str:
        """The relay behind a channel, or SettingError. Needs no connection.

        This is also what keeps any other text out of the commands.
        """

    def _check_fitted(self, relay: str, channel: str) -> None:
        """SettingError unless the connected unit has this relay, which the user calls `channel`."""

    def check_channels(self, channels: Sequence[str]) -> None:
        self._relays(channels)

    def write_guarded(self, closed: Mapping[str, bool], check: Callable[[], None], *, blindly: bool = False) -> None:
        with self._link.lock:
            self._guard = check
            try:
                self.write(closed)
            finally:
                self._guard = None

    def _before_moving(self) -> None:
        """Call this directly before each command that can move a relay."""
        if self._guard:
            self._link.connect()  # That may take seconds, so it must not follow the check.
            self._guard()

    def _relays(self, channels: Iterable[str]) -> dict[str, str]:
        """The relay of each channel, once all are known to be fitted and to differ."""
        channel_of: dict[str, str] = {}
        problems = []
        with self._link.lock:
            self._link.connect()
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


class RelayUnit(NamedRelays):
    """Relays that move independently of each other, or in a multiplexer's banks."""

    _if_unmoved: ClassVar[str]

    @abstractmethod
    def _move(self, relays: Sequence[str], *, close: bool) -> None:
        """Return once the unit has taken the commands, each of which follows `_before_moving`."""

    @abstractmethod
    def _states(self, relays: Sequence[str]) -> list[bool]: ...

    def write(self, closed: Mapping[str, bool]) -> None:
        with self._link.lock:
            relays = self._relays(closed)
            # Nothing closes until the others are known to be open, so two paths never meet.
            for stage in in_stages(self, closed):
                self._move_and_check(stage, relays)

    def write_guarded(self, closed: Mapping[str, bool], check: Callable[[], None], *, blindly: bool = False) -> None:
        with self._link.lock:
            moving = dict(closed) if blindly else self._differing(closed)
            for bank in banks_of(self, closed).values():
                if not moving.keys().isdisjoint(bank):
                    moving |= {channel: closed[channel] for channel in bank}
            super().write_guarded(moving, check)

    def _move_and_check(self, stage: Mapping[str, bool], relay_of: Mapping[str, str]) -> None:
        close = any(stage.values())  # A multiplexer's other channels open by themselves.
        self._move([relay_of[channel] for channel in stage if stage[channel] == close], close=close)
        states = dict(zip(stage, self._states([relay_of[channel] for channel in stage]), strict=True))
        for wanted in (False, True):
            if unmoved := [channel for channel in stage if stage[channel] == wanted != states[channel]]:
                problem = f"channel {', '.join(unmoved)} still reads {'open' if wanted else 'closed'}"
                raise InstrumentError(self._link.name, f"{problem}; {self._if_unmoved}")

    def read(self, channels: Sequence[str]) -> list[bool]:
        with self._link.lock:
            relays = self._relays(channels)
            return self._states([relays[channel] for channel in channels]) if channels else []
