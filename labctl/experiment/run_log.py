"""The log file in a run's folder, and the lowered logger levels that it needs."""

import logging
import threading
import traceback
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labctl.errors import InputError, StoppedError
from labctl.procedures.tune import Tune

if TYPE_CHECKING:
    from labctl.experiment.experiment_file import Experiment

LOG_FILE, FAILURE_LOG = "labctl.log", "failures.log"
MAX_BYTES, OLD_FILES = 2_000_000, 4

_log = logging.getLogger("labctl.run")
_LOGGERS = [logging.getLogger(name) for name in ("labctl", "labctl_drivers")]


class _LogFile(RotatingFileHandler):
    """Open only while a record is written, as Windows cannot rename a file that another command has open."""

    def __init__(self, path: Path, secret: str | None) -> None:
        super().__init__(path, "a", MAX_BYTES, OLD_FILES, "utf-8", delay=True, errors="backslashreplace")
        self._secret = secret
        self.setLevel(logging.INFO)

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        return self.redacted(f"{time} {record.levelname} {record.name}: {super().format(record)}").replace(
            "\n", "\n    "
        )

    def redacted(self, text: str) -> str:
        return text.replace(self._secret, "***") if self._secret else text

    def emit(self, record: logging.LogRecord) -> None:
        super().emit(record)
        with suppress(OSError):
            self.close()  # In append mode the next record opens it again.

    def handleError(self, record: logging.LogRecord) -> None:  # noqa: N802
        """A full disk must not stop the tuning."""


class _ToRoot(logging.Handler):
    """Gives the program's own handlers what they would have had before the level was lowered."""

    threshold = logging.WARNING

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= (logging.getLogger(record.name).level or self.threshold):
            for handler in logging.root.handlers:
                if record.levelno >= handler.level:
                    handler.handle(record)


_lock, _files, _capture = threading.Lock(), set[_LogFile](), ExitStack()


def _start_capture() -> None:
    """Shared by all the runs of a process, since levels and `showwarning` are global."""
    for logger in _LOGGERS:
        if (level := logger.getEffectiveLevel()) > logging.INFO:
            _capture.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.INFO)
            if logger.propagate:
                logger.addHandler(forwarder := _ToRoot())
                forwarder.threshold, logger.propagate = level, False
                _capture.callback(logger.removeHandler, forwarder)
                _capture.callback(setattr, logger, "propagate", True)
    show = warnings.showwarning

    def log_and_show(message: Warning | str, *where: Any, **more: Any) -> None:
        for file in _files.copy():
            file.handle(logging.LogRecord("labctl", logging.WARNING, "", 0, message, None, None))
        show(message, *where, **more)

    warnings.showwarning = log_and_show
    _capture.callback(setattr, warnings, "showwarning", show)


@contextmanager
def logged(folder: Path, command: str, experiment: "Experiment", secret: str | None = None) -> Iterator[None]:
    """Append the block's log records, warnings and outcome to the folder's log. `secret` is never written."""
    with suppress(OSError):  # Whatever next writes a result there reports it.
        folder.mkdir(parents=True, exist_ok=True)
    file, started = _LogFile(folder / LOG_FILE, secret), datetime.now(UTC).isoformat()
    with _lock:
        if not _files:
            _start_capture()
        _files.add(file)
    for logger in _LOGGERS:
        logger.addHandler(file)
    try:
        arguments = " --set ".join([str(experiment.path), *experiment.given["overrides"]])
        _log.info("labctl %s started: %s %s", version("labctl-rf"), command, arguments)
        yield
        _log.info("finished")
    except (StoppedError, KeyboardInterrupt, SystemExit):
        _log.info("stopped on request")
        raise
    except Exception as error:
        _log.exception("failed: %s", error)
        if not isinstance(error, InputError):
            with suppress(OSError), (folder / FAILURE_LOG).open("a", encoding="utf-8") as failures:
                failures.write(file.redacted(f"Run started {started}\n{traceback.format_exc()}\n"))
        raise
    finally:
        for logger in _LOGGERS:
            logger.removeHandler(file)
        with _lock:
            _files.remove(file)
            if not _files:
                _capture.close()


def log_tune(tune: Tune, reason: str) -> None:
    outcome = f"code {tune.code}, {'matched' if tune.matched else 'NO MATCH'}, predicted VSWR {tune.vswr:.2f}"
    level = logging.INFO if tune.matched and not tune.warnings else logging.WARNING
    _log.log(level, "tune at %.6g MHz (%s): %s. %s", tune.frequency / 1e6, reason, outcome, " ".join(tune.warnings))
