"""What commands print: results on standard output; progress, warnings and errors on standard error."""

import logging
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic
from typing import TYPE_CHECKING, Any

from labctl.io.json_text import json_text

if TYPE_CHECKING:
    from labctl.report.page import Table

NO_MATCH = 3

_live_bars: list[Any] = []
_LOG_INTERVAL = 30.0
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _harmless(text: object) -> str:
    """Names from files must not drive the terminal."""
    return _CONTROL.sub("?", str(text))


def say(text: object = "") -> None:
    print(_harmless(text), flush=True)


def complain(text: object) -> None:
    print(_harmless(text), file=sys.stderr, flush=True)


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        complain(self.format(record))


@contextmanager
def terminal_log() -> Iterator[Callable[[int], None]]:
    """Shows the log on standard error. Yields a function that takes the number of -v flags."""
    handler, loggers = _LogLines(), {log: log.level for log in map(logging.getLogger, ("labctl", "labctl_drivers"))}
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s", "%H:%M:%S"))

    def show(verbosity: int) -> None:
        handler.setLevel((logging.CRITICAL, logging.INFO, logging.DEBUG)[min(verbosity, 2)])
        for logger, level in loggers.items():
            logger.setLevel(handler.level if verbosity else level)
            logger.addHandler(handler)

    try:
        yield show
    finally:
        for logger, level in loggers.items():
            logger.setLevel(level)
            logger.removeHandler(handler)


def print_json(document: Any) -> None:
    print(json_text(document, indent=2), flush=True)


def print_table(table: "Table") -> None:
    """Never cut or wrapped, whatever the terminal's width: a shortened number would be a wrong one."""
    rows = [[_harmless(cell) for cell in row] for row in table.rows]
    if not table.header:
        width = max((len(row[0]) for row in rows), default=0)
        for name, *cells in rows:
            say("  ".join([name.ljust(width), *cells]).rstrip())
        return
    # Headings of two words take two lines, to keep the table narrow.
    tops, _, bottoms = zip(*(_harmless(name).rpartition(" ") for name in table.header), strict=True)
    lines = [*([tops] if any(tops) else []), bottoms, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        say("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 100 else str(timedelta(seconds=round(seconds)))


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """A bar with the time left for each task; in a log file, a line now and then."""
    if not sys.stderr.isatty():
        yield _ProgressLog()
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description:<9}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    tasks: dict[str, progress.TaskID] = {}
    with progress.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bars:

        def update(task: str, done: int, total: int) -> None:
            if task not in tasks:
                tasks[task] = bars.add_task(task, total=total, completed=done)
            bars.update(tasks[task], completed=done, total=total)
            if done == total:
                del tasks[task]

        _live_bars.append(bars)
        try:
            yield update
        finally:
            _live_bars.remove(bars)


@contextmanager
def bars_paused() -> Iterator[None]:
    """Keeps progress bars from drawing over a question."""
    for bars in _live_bars:
        bars.stop()
    yield
    for bars in _live_bars:
        complain("\n" * (len(bars.tasks) - 1))  # They start by erasing as many lines as they last drew.
        bars.start()


class _ProgressLog:
    def __init__(self) -> None:
        self._starts: dict[str, tuple[float, int]] = {}
        self._printed = 0.0

    def __call__(self, task: str, done: int, total: int) -> None:
        now, is_new = monotonic(), task not in self._starts
        started, first = self._starts.setdefault(task, (now, done))
        if is_new or done == total or now - self._printed >= _LOG_INTERVAL:
            left = (
                f", {duration((now - started) * (total - done) / (done - first))} left" if first < done < total else ""
            )
            complain(f"{task}: {done} of {total}{left}")
            self._printed = now
        if done == total:
            del self._starts[task]
