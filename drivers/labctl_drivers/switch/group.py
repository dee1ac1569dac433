"""Several switch units as one."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

from labctl_drivers.errors import InstrumentError, LinkError, SettingError
from labctl_drivers.interfaces import Switch
from labctl_drivers.switch.multiplexers import MayMultiplex, banks_of, in_stages

__all__ = ["SwitchGroup"]

_T = TypeVar("_T")

_NAME = "the switch boards"


class SwitchGroup(Switch, MayMultiplex):
    """A channel is a board's name, a slash, and a channel of that board: `coils/3`.

    Every board is tried whatever happens to the others, and one error reports all that failed.

    Args:
        boards: The switch units, by name.

    Raises:
        SettingError: There is no board, or a name has other characters than letters, digits, _, . and -.
    """

    def __init__(self, boards: Mapping[str, Switch]) -> None:
        if not boards:
            raise SettingError(_NAME, "there are none; name at least one")
        for name in boards:
            if not re.fullmatch("[A-Za-z0-9_.-]+", name):
                raise SettingError(_NAME, f"{name!r} cannot name a board; use letters, digits, _, . and -")
        resources = "; ".join(f"{name}: {board.resource}" for name, board in boards.items())
        super().__init__(resources, timeout=max(board.timeout for board in boards.values()))
        self.boards = dict(boards)

    def open(self) -> str:
        try:
            identities = self._on_each(self.boards, lambda name: self.boards[name].open())
        except BaseException:
            self.close()
            raise
        return "; ".join(f"{name}: {identity}" for name, identity in identities.items())

    def close(self) -> None:
        for board in self.boards.values():
            with suppress(Exception):  # A third party's driver must not keep the others open.
                board.close()

    def check_channels(self, channels: Sequence[str]) -> None:
        shares = _by_board(channels)
        self._on_each(shares, lambda name: self._board(name, shares[name]).check_channels(shares[name]))

    def write(self, closed: Mapping[str, bool]) -> None:
        """Nothing closes on any board until every board has opened its share."""
        self.check_channels(list(closed))
        self._in_turn(closed, lambda board, share: board.write(share))

    def write_guarded(self, closed: Mapping[str, bool], check: Callable[[], None], *, blindly: bool = False) -> None:
        if not blindly:  # When making safe, a lost board must not keep the others from opening.
            self.check_channels(list(closed))
        self._in_turn(closed, lambda board, share: board.write_guarded(share, check, blindly=blindly))

    def _in_turn(self, closed: Mapping[str, bool], write: Callable[[Switch, dict[str, bool]], None]) -> None:
        def move(stage: Mapping[str, bool]) -> None:
            shares: dict[str, dict[str, bool]] = {}
            for channel, state in stage.items():
                name, _, own = channel.partition("/")
                shares.setdefault(name, {})[own] = state
            self._on_each(shares, lambda name: write(self._board(name, list(shares[name])), shares[name]))

        for stage in in_stages(self, closed):
            move(stage)

    def _bank(self, channel: str) -> str | None:
        name, _, own = channel.partition("/")
        banks = banks_of(self.boards[name], [own]) if name in self.boards else {}
        return next((f"{bank} of {name}" for bank in banks), None)

    def read(self, channels: Sequence[str]) -> list[bool]:
        shares = _by_board(channels)
        states = self._on_each(shares, lambda name: iter(self._board(name, shares[name]).read(shares[name])))
        return [next(states[channel.partition("/")[0]]) for channel in channels]

    def _board(self, name: str, channels: Sequence[str]) -> Switch:
        if name not in self.boards or "" in channels:
            raise SettingError(
                _NAME,
                f"write each channel with its board, like {next(iter(self.boards))}/r1; "
                f"the boards are {', '.join(self.boards)}",
            )
        return self.boards[name]

    def _on_each(self, names: Iterable[str], action: Callable[[str], _T]) -> dict[str, _T]:
        results, failures = {}, {}
        for name in names:
            try:
                results[name] = action(name)
            except InstrumentError as error:
                failures[name] = error
        if not failures:
            return results
        shared = (kind for kind in (SettingError, LinkError) if all(isinstance(e, kind) for e in failures.values()))
        lines = [f"{name}: {str(error).removeprefix(f'{_NAME}: ')}" for name, error in failures.items()]
        raise next(shared, InstrumentError)(_NAME, "\n    ".join([f"{len(lines)} failed", *lines]))


def _by_board(channels: Iterable[str]) -> dict[str, list[str]]:
    shares: dict[str, list[str]] = {}
    for channel in channels:
        name, _, own = channel.partition("/")
        shares.setdefault(name, []).append(own)
    return shares
