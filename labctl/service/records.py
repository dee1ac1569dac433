"""What the service remembers across restarts: its tunes, a held code, and how often each relay has moved."""

from collections import Counter, deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from labctl.errors import LabctlError
from labctl.io.service_state import (
    HOLD_FILE,
    RELAY_COUNTS,
    read_hold,
    read_relay_counts,
    write_hold,
    write_relay_counts,
)
from labctl.io.tune_log import TUNE_LOG, append_tune, read_tunes

HISTORY_KEPT = 500


class Records:
    """A disk that fails is reported in `problems`, and stops no tuning."""

    def __init__(self, folder: Path, bits: int) -> None:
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

    def totals(self, since_start: Counter[str]) -> Counter[str]:
        return self._before + since_start

    def save(self, since_start: Counter[str]) -> None:
        """The relay counts, and a hold that could not be written at the time."""
        self.hold(self.held)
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
