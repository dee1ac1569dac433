"""Latching relays on any switch unit. Their state cannot be read, and their coils must not stay energised."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from labctl.config.latching import Latching
from labctl.errors import InstrumentError
from labctl_drivers.interfaces import Switch
from labctl_drivers.switch.multiplexers import MayMultiplex, banks_of, in_stages

_Check = Callable[[], None]


def _no_check() -> None:
    """Releasing a coil moves no contact, so it waits for nothing."""


class LatchingSwitch(Switch, MayMultiplex):
    """A unit on which each `set` channel stands for its relay's contact, and reads as it was last commanded."""

    def __init__(self, unit: Switch, groups: Sequence[Latching]) -> None:
        super().__init__(unit.resource, timeout=unit.timeout)
        self._unit, self._groups = unit, groups
        self._commanded = {relay: False for group in groups for relay in group.set}
        self._returns = [channel for group in groups for channel in group.returns]
        self.unknown = set(self._commanded)
        """The relays that have not been pulsed since the start or the last fault."""
        self._may_be_energised = True

    def open(self) -> str:
        self.unknown.update(self._commanded)
        identity = self._unit.open()
        self._unit.check_channels([*self._commanded, *self._returns])
        self.release()  # An earlier run may have been killed in a pulse.
        return identity

    def close(self) -> None:
        self._unit.close()

    def check_channels(self, channels: Sequence[str]) -> None:
        self._unit.check_channels(channels)

    def _bank(self, channel: str) -> str | None:
        return next(iter(banks_of(self._unit, [channel])), None)

    def release(self) -> None:
        """Take the current off every coil."""
        self._release(self._returns, list(self._commanded), blindly=True)

    def _release(self, returns: Sequence[str], sets: Sequence[str], *, blindly: bool = False) -> None:
        """A common goes first: with it still closed, opening a `set` channel would open that relay."""
        try:
            self._unit.write_guarded(dict.fromkeys(returns, False), _no_check, blindly=blindly)
        finally:
            self._unit.write_guarded(dict.fromkeys(sets, False), _no_check, blindly=blindly)
        self._may_be_energised = False

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if self._may_be_energised or isinstance(error, InstrumentError):
                self.unknown.update(self._commanded)
            for _ in range(2):  # A second try reopens a link that has failed.
                if self._may_be_energised:
                    with suppress(InstrumentError):
                        self.release()
            raise

    def read(self, channels: Sequence[str]) -> list[bool]:
        with self._watching():
            asked = list(dict.fromkeys([*channels, *self._commanded, *self._returns]))
            states = dict(zip(asked, self._unit.read(asked), strict=True))
            if live := [coil for coil in (*self._commanded, *self._returns) if states[coil]]:
                self._may_be_energised = True
                problem = f"the latching coil on channel {live[0]} was energised without a command"
                raise InstrumentError(f"the switch unit at {self.resource}", problem)
        return [self._commanded.get(channel, states[channel]) for channel in channels]

    def write(self, closed: Mapping[str, bool]) -> None:
        self.write_guarded(closed, _no_check)

    def write_guarded(self, closed: Mapping[str, bool], check: _Check, *, blindly: bool = False) -> None:
        """Every latching relay that is named is pulsed, whatever it was last commanded to."""
        with self._watching():
            for stage in in_stages(self, closed):
                if ordinary := {channel: state for channel, state in stage.items() if channel not in self._commanded}:
                    self._unit.write_guarded(ordinary, check, blindly=blindly)
                for group in self._groups:
                    if named := {relay: stage[relay] for relay in group.set if relay in stage}:
                        self._pulse(group, named, check)

    def _pulse(self, group: Latching, named: Mapping[str, bool], check: _Check) -> None:
        """The relays are either all to close or all to open."""
        if all(named.values()):
            sets, returns = list(named), []
        elif group.common:  # It opens every relay whose own channel is open, so those to stay closed are held.
            sets = [relay for relay in group.set if self._commanded[relay] and relay not in named]
            returns = [group.common]
        else:
            sets, returns = [], [group.reset[group.set.index(relay)] for relay in named]

        def before_energising() -> None:
            check()
            self._may_be_energised = True

        for coils in filter(None, (sets, returns)):
            self._unit.write_guarded(dict.fromkeys(coils, True), before_energising, blindly=True)
        time.sleep(group.pulse)
        self._release(returns, sets)
        self._commanded.update(named)
        self.unknown.difference_update(named)
