"""A switch unit seen as a tuner's code and a choice of RF path."""

import logging
import operator
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from labctl.bench.cable_requests import Cabling
from labctl.bench.device import OPEN_INTERLOCK, RELEASE_COILS, REST, Actions, Device
from labctl.bench.guard import GuardedSwitch
from labctl.bench.latching import LatchingSwitch
from labctl.bench.ptt import TransmittingError
from labctl.config.bench_file import BenchFile, board_prefix, code_from, states_for
from labctl.errors import InputError, InstrumentError, LabctlError
from labctl.rf.paths import REVERSED, TRANSMIT, TUNER
from labctl.tuner.allowed import route
from labctl.tuner.description import Tuner, bypass_code
from labctl_drivers.errors import SettingError
from labctl_drivers.interfaces import Switch
from labctl_drivers.switch.group import SwitchGroup
from labctl_drivers.switch.multiplexers import banks_of, in_stages

_log = logging.getLogger(__name__)

if TYPE_CHECKING:
    from labctl.bench.bench import Bench


class NoSwitch(Switch):
    """For a bench without a switch unit, on which a person makes the RF paths."""

    def open(self) -> str:
        return ""

    def close(self) -> None:
        pass

    def check_channels(self, channels: Sequence[str]) -> None:
        pass

    def write(self, closed: Mapping[str, bool]) -> None:
        raise InputError("this needs a `switch` in the bench file")

    def read(self, channels: Sequence[str]) -> list[bool]:
        return []


class Relays(Device):
    """The switch unit of a bench, `bench.switch`, seen as a tuner's code and a choice of RF path.

    Every change returns only when the relays have read back correctly and have had time to settle.
    """

    interface = Switch
    driver: Switch
    boards: tuple[Switch, ...] = ()
    """The drivers of the unit's boards, which no guard protects."""

    def __init__(self, guard: GuardedSwitch, tuner: Tuner, wiring: BenchFile, cabling: Cabling) -> None:
        self.guard = guard
        self.driver = guard if guard.ptt or guard.interlock else guard.unit
        self.is_routed = bool(wiring.paths)
        """Whether relays make the RF paths. If not, a person is asked to."""
        self.relay_writes = 0
        """Codes sent to the tuner; changes of RF path do not count."""
        self.operations: Counter[str] = Counter()
        """How often each channel has been seen to change."""
        self._last_seen: dict[str, bool] = {}
        self._tuner = tuner
        self._bits = wiring.bits[: tuner.bits]
        self._wiring = wiring
        self._path_channels = wiring.path_channels
        self._paths = wiring.paths or dict.fromkeys(wiring.reachable_paths, ())
        self._rest_channels = set(self._paths.get(TRANSMIT, ()))
        self._rests_on_vna = wiring.rests_on_vna
        self._cabling = cabling
        self._settle = wiring.settle
        self.park_code = bypass_code(tuner) if wiring.park is None or not tuner.banks else wiring.park

    @classmethod
    def build(cls, bench: "Bench", drivers: Mapping[str, Any]) -> Mapping[str, Self]:
        """All the boards as one unit, behind the PTT guard and the interlock."""
        unit = drivers.get("switch") or SwitchGroup({role.partition(".")[2]: each for role, each in drivers.items()})
        unit = LatchingSwitch(unit, bench.wiring.latching) if bench.wiring.latching else unit
        guard = GuardedSwitch(unit, bench.ptt, bench.wiring.interlock, bench.wiring.settle)
        for driver in drivers.values():
            if hasattr(driver, "before_connect"):
                driver.before_connect = partial(guard.admit_reset, even_if_unread=bench.is_for_release)
        relays = cls(guard, bench.tuner, bench.wiring, bench.cabling)
        relays.boards = tuple(drivers.values())
        return {"switch": relays}

    @classmethod
    def probe(cls, driver: Any, wiring: BenchFile, role: str) -> None:
        """Raise SettingError unless this board has its share of the bench's channels."""
        prefix = board_prefix(role)
        driver.check_channels([each.removeprefix(prefix) for each in wiring.channels if each.startswith(prefix)])

    def safe_actions(self) -> Actions:
        """The interlock is opened, the VNA is taken off the line, and the coils of latching relays are released."""
        actions: Actions = {OPEN_INTERLOCK: partial(self.set_interlock, False), REST: self.rest}
        return actions | ({RELEASE_COILS: unit.release} if isinstance(unit := self.guard.unit, LatchingSwitch) else {})

    @property
    def channels(self) -> list[str]:
        """Those of the tuner's bits, the RF paths and the interlock."""
        interlock = [self.guard.interlock] if self.guard.interlock else []
        return [*(bit.channel for bit in self._bits), *self._path_channels, *interlock]

    def open(self) -> str:
        """Connect, and return the identity. Raises SettingError if the unit cannot be wired as the bench file says."""
        identity = self.driver.open()
        self.driver.check_channels([*self.channels, *self._wiring.selector_channels])
        if problem := next(self._multiplexer_problems(), None):
            raise SettingError(f"the switch unit at {self.driver.resource}", problem)
        return identity

    def _multiplexer_problems(self) -> Iterator[str]:
        wiring = self._wiring
        used = [*self.channels, *(bit.channel for bit in wiring.antenna_bits), *wiring.coil_returns]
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
        """The names of the bench's RF paths."""
        return tuple(self._paths)

    @property
    def code(self) -> int:
        """The tuner's code, as the switch unit reports it. Latching relays in an unknown state are pulsed first."""
        if not self.is_code_known:
            self.set_code(self.presumed_code)
        return self.presumed_code

    @property
    def is_code_known(self) -> bool:
        """False for latching relays, from the start or a fault until they have been pulsed."""
        return not self.guard.is_unknown(bit.channel for bit in self._bits)

    @property
    def presumed_code(self) -> int:
        """As `code`, but no relay moves. Latching relays count as last commanded, and at first as on the park code."""
        code = code_from(self._bits, self._read([bit.channel for bit in self._bits]))
        return code if self.is_code_known or (self.relay_writes and self._tuner.allows(code)) else self.park_code

    @property
    def path(self) -> str | None:
        """The RF path that the switch unit reports; None if it has no name, or if the last change of path failed."""
        if not self.is_routed:
            return self._cabling.connection or (TRANSMIT if self._wiring.meter else TUNER)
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
        """Close or open the amplifier's key line. Does nothing on a bench without an interlock.

        Args:
            closed: True lets the amplifier be keyed. Opening is always commanded, whatever PTT reads.

        Raises:
            TransmittingError: It is to close, and PTT does not read 0.
            InstrumentError: The switch unit fails.
        """
        if self.guard.interlock:
            self.guard.set_interlock(closed)
            self._note({self.guard.interlock: closed})

    def set_code(self, code: int) -> None:
        """Put the tuner's relays in the state of a code.

        Args:
            code: A whole number, whose bit 0 is the first channel in `bits`.

        Raises:
            InputError: The tuner has no such code, or forbids it.
            TransmittingError: The radio's PTT does not read 0.
            InstrumentError: The switch unit fails, or a relay does not read back as commanded.
        """
        try:
            code = operator.index(code)
        except TypeError:
            raise InputError(f"a code is a whole number, not {code!r}") from None
        self._tuner.check_code(code)
        _log.debug("code %d", code)
        for state in route(self._tuner, self.presumed_code, code) if self._tuner.is_restricted else (code,):
            self._move(states_for(self._bits, state))
        self.relay_writes += 1

    def set_path(self, name: str) -> None:
        """Break the present RF path, let it settle, then make the new one. Without `paths`, the operator is asked.

        Args:
            name: One of `paths`, such as "tuner", "through", "antenna" or "transmit".

        Raises:
            InputError: The bench has no such path.
            TransmittingError: The radio's PTT does not read 0.
            InstrumentError: The switch unit fails. The bench is then put at rest, if that is possible.
        """
        if not self.is_routed and name in (*self._paths, REVERSED):
            return self._cabling.ensure(name)
        if name not in self._paths:
            raise InputError(f"the bench has no path {name!r}; its `paths` are {', '.join(self._paths)}")
        if name == TRANSMIT:
            return self.rest()
        _log.info("RF path %s", name)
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

    def set_antenna(self, name: str, state: int | None = None) -> None:
        """Connect an antenna, break before make. Nothing moves if it is connected already.

        Args:
            name: One of the bench's `antennas`, or "grounded".
            state: Of the antenna's own switches, in `antenna_bits`. By default they stay as they are.

        Raises:
            InputError: The bench has no such antenna.
            TransmittingError: The radio's PTT does not read 0.
            InstrumentError: The switch unit fails.
        """
        if name not in self._wiring.selections:
            raise InputError(f"the bench has no antenna {name!r}; it has {', '.join(self._wiring.selections)}")
        if self._astray(wanted := self._wiring.antenna_channels(name, state)) or self.guard.is_unsure(wanted):
            _log.info("antenna %s%s", name, "" if state is None else f", state {state}")
            for stage in in_stages(self.guard.unit, wanted):
                self._move(stage)

    def is_on_antenna(self, name: str, state: int | None = None) -> bool:
        """Whether the switch unit reports the channels that `set_antenna` would set for this `name` and `state`."""
        return not self._astray(self._wiring.antenna_channels(name, state))

    def _astray(self, wanted: Mapping[str, bool]) -> list[str]:
        states = zip(wanted.items(), self._read(list(wanted)) if wanted else (), strict=True)
        return [channel for (channel, state), now in states if now != state or self.guard.is_unknown([channel])]

    def confirm(self, path: str | None, code: int | None, antenna: tuple[str, int | None] | None = None) -> None:
        """Raise InstrumentError unless the unit still holds this path, code and antenna, which a reset drops."""
        wanted = {} if code is None else states_for(self._bits, code)
        if path is not None:
            wanted |= {channel: channel in self._paths[path] for channel in self._path_channels}
        if moved := self._astray(wanted | (self._wiring.antenna_channels(*antenna) if antenna else {})):
            problem = (
                f"channel {', '.join(moved)} moved without a command; it was reset, or another program is using it"
            )
            raise InstrumentError(f"the switch unit at {self.driver.resource}", problem)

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
        return self.guard.is_unsure(self._path_channels)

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
        if not closed:
            return
        self.guard.write(closed)
        self._note(closed)
        if self._settle:
            time.sleep(self._settle)
