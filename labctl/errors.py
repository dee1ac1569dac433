"""labctl's errors. The command line prints any LabctlError without a traceback."""

from labctl_drivers.errors import InstrumentError, LabctlError

__all__ = [
    "BenchError",
    "InputError",
    "InstrumentError",
    "LabctlError",
    "LabctlWarning",
    "StoppedError",
    "StorageError",
]


class InputError(LabctlError, ValueError):
    """A file, key or argument is wrong. The message says where, and how to mend it."""


class BenchError(LabctlError):
    """The bench cannot do what was asked of it."""


class StorageError(LabctlError):
    """A result could not be written."""


class StoppedError(LabctlError):
    """The user or the system asked a run to stop, and it did so at a safe moment."""


class LabctlWarning(UserWarning):
    """Something is doubtful, but the work can go on."""
