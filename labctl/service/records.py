"""What the service remembers across restarts: its tunes, and how often each relay has moved."""

from collections import Counter, deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from labctl.errors import LabctlError
from labctl.files.relay_counts import RELAY_COUNTS, read_relay_counts, write_relay_counts
from labctl.files.tune_log import TUNE_LOG, append_tune, read_tunes

HISTORY_KEPT = 500


class Records:
    """A disk that fails is reported in `problems`, and stops no tuning."""

    def __init__(self, folder: Path) -> None:
        self._log, self._counts = folder / TUNE_LOG, folder / RELAY_COUNTS
        self.tunes = deque(read_tunes(self._log), maxlen=HISTORY_KEPT)
        self._before = self._saved = read_relay_counts(self._counts)
        self.problems: dict[Path, str] = {}

    def add(self, tune: dict[str, Any]) -> None:
        self.tunes.append(tune)
        self._write(append_tune, self._log, tune)

    def totals(self, since_start: Counter[str]) -> Counter[str]:
        return self._before + since_start

    def save_counts(self, since_start: Counter[str]) -> None:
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
