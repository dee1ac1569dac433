"""labctl's errors. The command line prints any LabctlError without a traceback."""

import warnings
from pathlib import Path

from labctl_drivers.errors import InstrumentError, LabctlError

__all__ = [
    "BenchError",
    "InputError",
    "InstrumentError",
    "LabctlError",
    "LabctlWarning",
    "LimitError",
    "MissingFileError",
    "StoppedError",
    "StorageError",
    "counted",
    "warn",
]


def counted(number: int, noun: str, plural: str = "") -> str:
    """A number with its noun, for messages: "1 code", "2 codes". Give `plural` if it is not the noun and an s."""
    return f"{number} {noun if number == 1 else plural or noun + 's'}"


class InputError(LabctlError, ValueError):
    """A file, key or argument is wrong. The message says where, and how to fix it."""


class MissingFileError(InputError):
    """The file at `path` does not exist."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.path = path

    def __str__(self) -> str:
        return f"{self.path}: there is no such file"


class BenchError(LabctlError):
    """The bench cannot do what was asked of it."""


class LimitError(LabctlError):
    """A measurement is outside the limits that the experiment sets."""


class StorageError(LabctlError):
    """A result could not be written."""


class StoppedError(LabctlError):
    """The user or the system asked a run to stop, and it did so at a safe moment."""


class LabctlWarning(UserWarning):
    """Something may be wrong, but the work can continue."""


def warn(message: str) -> None:
    """Issue a LabctlWarning."""
    warnings.warn(message, LabctlWarning, stacklevel=3)
