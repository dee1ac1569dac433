"""A switch unit seen as a tuner's code and a choice of RF path."""

import operator
import time
from collections import Counter
from collections.abc import Mapping, Sequence

from labctl.errors import InputError
from labctl.files.bench_file import TRANSMIT, TUNER, BenchFile
from labctl.tuner.spec import Tuner
from labctl_drivers.interfaces import Switch


class Relays:
    """Every change returns only when the relays have read back right and have had time to settle."""

    def __init__(self, driver: Switch, tuner: Tuner, wiring: BenchFile) -> None:
        self.driver = driver
        self.relay_writes = 0
        """Codes sent to the tuner; changes of RF path do not count."""
        self.operations: Counter[str] = Counter()
        """How often each channel has been seen to change."""
        self._last_seen: dict[str, bool] = {}
        self._tuner = tuner
        self._bits = wiring.bits[: tuner.bits]
        self._path_channels = wiring.path_channels
        # With no routing, the tuner is cabled between the VNA's ports.
        self._paths = wiring.paths or {TUNER: ()}
        self._settle = wiring.settle
        self.park_code = tuner.base_code | tuner.mode_mask("bypass") if wiring.park is None else wiring.park

    @property
    def channels(self) -> list[str]:
        return [*(bit.channel for bit in self._bits), *self._path_channels]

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
        """As the switch unit reports it; None if the closed channels are those of no named path."""
        closed = self._closed_path_channels()
        return next((name for name, channels in self._paths.items() if set(channels) == closed), None)

    @property
    def is_resting(self) -> bool:
        """Whether the VNA is off the line, as the switch unit reports it."""
        return self._closed_path_channels() == set(self._paths.get(TRANSMIT, ()))

    def set_code(self, code: int) -> None:
        try:
            code = operator.index(code)
        except TypeError:
            raise InputError(f"a code is a whole number, not {code!r}") from None
        self._tuner.check_code(code)
        self._move({bit.channel: bool(code >> i & 1) != bit.invert for i, bit in enumerate(self._bits)})
        self.relay_writes += 1

    def set_path(self, name: str) -> None:
        """Break the present RF path, let it settle, then make the new one."""
        if name not in self._paths:
            raise InputError(f"the bench has no path {name!r}; its `paths` are {', '.join(self._paths)}")
        self._route(set(self._paths[name]))

    def rest(self) -> None:
        """Take the VNA off the line: the transmit path if there is one, otherwise every path channel open."""
        self._route(set(self._paths.get(TRANSMIT, ())))

    def _read(self, channels: Sequence[str]) -> list[bool]:
        states = self.driver.read(channels)
        self._note(dict(zip(channels, states, strict=True)))
        return states

    def _note(self, closed: Mapping[str, bool]) -> None:
        self.operations.update(channel for channel, now in closed.items() if self._last_seen.get(channel, now) != now)
        self._last_seen.update(closed)

    def _closed_path_channels(self) -> set[str]:
        states = self._read(self._path_channels) if self._path_channels else []
        return {channel for channel, closed in zip(self._path_channels, states, strict=True) if closed}

    def _route(self, wanted: set[str]) -> None:
        closed = self._closed_path_channels()
        for channels, state in ((closed - wanted, False), (wanted - closed, True)):
            if channels:
                self._move(dict.fromkeys(sorted(channels), state))

    def _move(self, closed: dict[str, bool]) -> None:
        self.driver.write(closed)
        self._note(closed)
        if self._settle:
            time.sleep(self._settle)
