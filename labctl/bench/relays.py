"""A switch unit seen as a tuner's code and a choice of RF path."""

import operator
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from labctl.bench.cable_requests import Cabling
from labctl.bench.guard import GuardedSwitch
from labctl.bench.ptt import TransmittingError
from labctl.config.bench_file import BenchFile
from labctl.errors import InputError, InstrumentError, LabctlError
from labctl.rf.paths import REVERSED, TRANSMIT, TUNER
from labctl.tuner.description import Tuner, bypass_code
from labctl_drivers.errors import SettingError
from labctl_drivers.interfaces import Switch
from labctl_drivers.switch.multiplexers import banks_of, in_stages


class Relays:
    """Every change returns only when the relays have read back right and have had time to settle."""

    def __init__(self, guard: GuardedSwitch, tuner: Tuner, wiring: BenchFile, cabling: Cabling) -> None:
        self.guard = guard
        self.driver: Switch = guard if guard.ptt or guard.interlock else guard.unit
        self.is_routed = bool(wiring.paths)
        """Whether relays make the RF paths. If not, a person is asked to."""
        self.relay_writes = 0
        """Codes sent to the tuner; changes of RF path do not count."""
        self.operations: Counter[str] = Counter()
        """How often each channel has been seen to change."""
        self._last_seen: dict[str, bool] = {}
        self._tuner = tuner
        self._bits = wiring.bits[: tuner.bits]
        self._antenna_bits = wiring.antenna_bits
        self._path_channels = wiring.path_channels
        self._paths = wiring.paths or dict.fromkeys(wiring.reachable_paths, ())
        self._rest_channels = set(self._paths.get(TRANSMIT, ()))
        self._rests_on_vna = wiring.rests_on_vna
        self._cabling = cabling
        self._settle = wiring.settle
        self.park_code = bypass_code(tuner) if wiring.park is None else wiring.park

    @property
    def channels(self) -> list[str]:
        interlock = [self.guard.interlock] if self.guard.interlock else []
        return [*(bit.channel for bit in self._bits), *self._path_channels, *interlock]

    def check_wiring(self) -> None:
        """Raise SettingError unless the unit has every channel, and its cards can do what is asked. Moves no relay."""
        self.driver.check_channels(self.channels)
        if problem := next(self._multiplexer_problems(), None):
            raise SettingError(f"the switch unit at {self.driver.resource}", problem)

    def _multiplexer_problems(self) -> Iterator[str]:
        used = [*self.channels, *(bit.channel for bit in self._antenna_bits)]
        for bank, channels in banks_of(self.guard.unit, used).items():
            rule = f"{bank} always has exactly one channel closed"
            for channel in channels:
                if channel not in self._path_channels:
                    job = "the interlock" if channel == self.guard.interlock else "a bit"
                    yield f"channel {channel} cannot be opened, since {rule}; give {job} an ordinary relay"
            for name, closed in self._paths.items():
                if len(chosen := [channel for channel in channels if channel in closed]) != 1:
                    closes = " and ".join(chosen) or "none"
                    yield f"{rule}, and the path {name} closes {closes}; give each path one channel of that bank"
            if TRANSMIT not in self._paths:
                yield f"{rule}, so the bench cannot rest with all open; add a path `transmit` that leaves the VNA out"

    @property
    def paths(self) -> tuple[str, ...]:
        return tuple(self._paths)

    @property
    def code(self) -> int:
        """As the switch unit reports it."""
        closed = self._read([bit.channel for bit in self._bits])
        return sum((state != bit.invert) << i for i, (bit, state) in enumerate(zip(self._bits, closed, strict=True)))

    @property
    def path(self) -> str | None:
        """As the switch unit reports it; None if that is no named path, or if the last change of path failed."""
        if not self.is_routed:
            return self._cabling.connection or TUNER
        closed = self._closed_path_channels()
        if self._is_path_unsure:
            return None
        return next((name for name, channels in self._paths.items() if set(channels) == closed), None)

    @property
    def is_resting(self) -> bool:
        """Whether the VNA is off the line, as the switch unit reports it. Never after a failed change of path."""
        return self._is_at_rest() and not self._rests_on_vna

    @property
    def interlock(self) -> bool | None:
        """Whether the amplifier's key line is closed, as the switch unit reports it; None on a bench without one."""
        return self._read([self.guard.interlock])[0] if self.guard.interlock else None

    def set_interlock(self, closed: bool) -> None:
        """Opening is always commanded, whatever PTT reads. Closing needs a PTT reading of 0."""
        if self.guard.interlock:
            self.guard.set_interlock(closed)
            self._note({self.guard.interlock: closed})

    def set_code(self, code: int) -> None:
        try:
            code = operator.index(code)
        except TypeError:
            raise InputError(f"a code is a whole number, not {code!r}") from None
        self._tuner.check_code(code)
        self._move(self._states_for(code))
        self.relay_writes += 1

    def set_path(self, name: str) -> None:
        """Break the present RF path, let it settle, then make the new one. If the unit fails, go back to rest."""
        if not self.is_routed and name in (*self._paths, REVERSED):
            return self._cabling.ensure(name)
        if name not in self._paths:
            raise InputError(f"the bench has no path {name!r}; its `paths` are {', '.join(self._paths)}")
        if name == TRANSMIT:
            return self.rest()
        commands = self.guard.commands
        try:
            return self._route(set(self._paths[name]), blindly=self._is_path_unsure)
        except BaseException as error:
            if self.guard.commands != commands:
                self.guard.unsure.update(self._path_channels)
                if isinstance(error, InstrumentError):  # A channel that failed to read back may have closed.
                    with suppress(LabctlError):
                        self.rest()
            raise

    def confirm(self, path: str | None, code: int | None) -> None:
        """Raise InstrumentError unless the unit still holds this path and code. A reset drops them without a word."""
        wanted = {} if code is None else self._states_for(code)
        if path is not None:
            wanted |= {channel: channel in self._paths[path] for channel in self._path_channels}
        states = zip(wanted.items(), self._read(list(wanted)) if wanted else (), strict=True)
        if moved := [channel for (channel, state), now in states if now != state]:
            problem = f"channel {', '.join(moved)} moved unasked; it was reset, or another program is using it"
            raise InstrumentError(f"the switch unit at {self.driver.resource}", problem)

    def _states_for(self, code: int) -> dict[str, bool]:
        return {bit.channel: bool(code >> i & 1) != bit.invert for i, bit in enumerate(self._bits)}

    def rest(self) -> None:
        """Take the VNA off the line: the transmit path if there is one, otherwise every path channel open.

        Every path channel is commanded, since a read-back can be wrong. Only a bench that reads as resting while its
        relays may not move, or while its interlock is closed, is left as it is.
        """
        if (self.guard.interlock_command or self.guard.is_held_off) and self._is_at_rest():
            return
        unsure = self.guard.unsure.copy()
        try:
            with self.guard.making_safe():
                self._route(self._rest_channels, blindly=True)
        except TransmittingError:
            self.guard.unsure = unsure  # Commands towards rest cannot have put the VNA on the line.
            if not self._is_at_rest():
                raise

    @property
    def _is_path_unsure(self) -> bool:
        return not self.guard.unsure.isdisjoint(self._path_channels)

    def _is_at_rest(self) -> bool:
        return self._closed_path_channels() == self._rest_channels and not self._is_path_unsure

    def _read(self, channels: Sequence[str]) -> list[bool]:
        states = self.driver.read(channels)
        self._note(dict(zip(channels, states, strict=True)))
        return states

    def _note(self, closed: Mapping[str, bool]) -> None:
        for channel, now in closed.items():
            if self._last_seen.get(channel, now) != now:
                self.operations[channel] += 1
        self._last_seen.update(closed)

    def _closed_path_channels(self) -> set[str]:
        states = self._read(self._path_channels) if self._path_channels else []
        return {channel for channel, closed in zip(self._path_channels, states, strict=True) if closed}

    def _route(self, wanted: set[str], *, blindly: bool) -> None:
        moving = set(self._path_channels) if blindly else wanted ^ self._closed_path_channels()
        for bank in banks_of(self.guard.unit, self._path_channels).values():
            if not moving.isdisjoint(bank):
                moving.update(bank)
        for stage in in_stages(self.guard.unit, {channel: channel in wanted for channel in sorted(moving)}):
            self._move(stage)

    def _move(self, closed: dict[str, bool]) -> None:
        self.guard.write(closed)
        self._note(closed)
        if self._settle:
            time.sleep(self._settle)
