"""labctl's errors. The command line prints any LabctlError without a traceback."""

from pathlib import Path

from labctl_drivers.errors import InstrumentError, LabctlError

__all__ = [
    "BenchError",
    "InputError",
    "InstrumentError",
    "LabctlError",
    "LabctlWarning",
    "MissingFileError",
    "StoppedError",
    "StorageError",
]


class InputError(LabctlError, ValueError):
    """A file, key or argument is wrong. The message says where, and how to mend it."""


class MissingFileError(InputError):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.path = path

    def __str__(self) -> str:
        return f"{self.path}: there is no such file"


class BenchError(LabctlError):
    """The bench cannot do what was asked of it."""


class StorageError(LabctlError):
    """A result could not be written."""


class StoppedError(LabctlError):
    """The user or the system asked a run to stop, and it did so at a safe moment."""


class LabctlWarning(UserWarning):
    """Something is doubtful, but the work can go on."""
