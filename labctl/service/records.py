"""What the service remembers across restarts: its tunes, a held code, the antennas, and each relay's operations."""

from collections import Counter, deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from labctl.errors import LabctlError
from labctl.experiment.antenna_store import load_memories, memory_path
from labctl.experiment.setup import Setup
from labctl.io.antenna_memory_file import Selection, write_memories
from labctl.io.service_state import (
    HOLD_FILE,
    RELAY_COUNTS,
    read_hold,
    read_relay_counts,
    write_hold,
    write_relay_counts,
)
from labctl.io.tune_log import TUNE_LOG, append_tune, read_tunes
from labctl.tuner.live.antenna_memory import Spot
from labctl.tuner.selection import Loads

HISTORY_KEPT = 500


class Records:
    """A disk that fails is reported in `problems`, and stops no tuning."""

    def __init__(self, setup: Setup, folder: Path) -> None:
        self._setup, self._memory, bits = setup, memory_path(setup, folder), setup.tuner.bits
        self.memories, self._is_memory_saved = load_memories(setup, folder), True
        self.revision = 0
        """Counts the changes to the antennas' memory."""
        self._log, self._counts, self._hold = folder / TUNE_LOG, folder / RELAY_COUNTS, folder / HOLD_FILE
        self.held = self._saved_hold = read_hold(self._hold, bits)
        """The code that the operator holds, which stops automatic tunes."""
        self.tunes = deque(read_tunes(self._log), maxlen=HISTORY_KEPT)
        self._before = self._saved = read_relay_counts(self._counts)
        self.problems: dict[Path, str] = {}

    def add(self, tune: dict[str, Any]) -> None:
        self.tunes.append(tune)
        self._write(append_tune, self._log, tune)

    def hold(self, code: int | None) -> None:
        self.held = code
        if code != self._saved_hold and self._write(write_hold, self._hold, code):
            self._saved_hold = code

    def first_antenna(self, *, with_state: bool) -> Selection:
        """That of `tuning.antenna`, or else the one that the last service had, if the bench still has it."""
        bench, memories, asked = self._setup.bench, self.memories, self._setup.tuning.antenna
        name, state = memories.selected or ("", None)
        if name not in bench.selections or (asked and asked != name):
            name, state, memories.by_hand = asked or next(iter(bench.selections)), None, False
        memories.by_hand |= asked is not None
        is_set = with_state and name == bench.switched_antenna and (state or 0) < 1 << len(bench.antenna_bits)
        return Selection(name, state if is_set else None)

    def select(self, antenna: Selection, *, by_hand: bool | None = None) -> None:
        memories = self.memories
        if (wanted := (antenna, memories.by_hand if by_hand is None else by_hand)) != (
            memories.selected,
            memories.by_hand,
        ):
            memories.selected, memories.by_hand = wanted
            self._is_memory_saved = self._write(write_memories, self._memory, memories)

    def remember(self, antenna: Selection, spot: Spot | None) -> None:
        if spot:
            self.memories.antennas[antenna].add_spot(spot)
            self.revision, self._is_memory_saved = self.revision + 1, False

    def remember_sweep(self, antenna: Selection, loads: Loads) -> None:
        self.memories.antennas[antenna].add_sweep(loads.frequency, loads.reflection)
        self.revision, self._is_memory_saved = self.revision + 1, False

    def totals(self, since_start: Counter[str]) -> Counter[str]:
        return self._before + since_start

    def save(self, since_start: Counter[str]) -> None:
        """The relay counts, the antennas' memory, and a hold that could not be written at the time."""
        self.hold(self.held)
        self._is_memory_saved = self._is_memory_saved or self._write(write_memories, self._memory, self.memories)
        if (totals := self.totals(since_start)) != self._saved and self._write(
            write_relay_counts, self._counts, totals
        ):
            self._saved = totals

    def _write(self, write: Callable[[Path, Any], None], path: Path, contents: object) -> bool:
        try:
            write(path, contents)
        except LabctlError as error:
            self.problems[path] = str(error)
            return False
        self.problems.pop(path, None)
        return True
