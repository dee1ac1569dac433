"""One owner at a time, by locks that the system releases when their process dies."""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from labctl.errors import BenchError
from labctl.files.atomic import storage_error, try_lock

_LONGEST_NOTE = 300


def instrument_lock(resource: str) -> Path:
    """The lock file of an instrument, the same for the usual spellings of its resource name."""
    from labctl_drivers.transport import parse_resource  # PyVISA is slow to import

    name = str(parse_resource(resource))
    if device := re.fullmatch(r"ASRL(/.+)::INSTR", name):
        name = os.path.realpath(device[1])
    name = name.lower().replace("::localhost::", "::127.0.0.1::").replace("asrlcom", "asrl")
    return Path(tempfile.gettempdir(), f"labctl-{hashlib.sha256(name.encode()).hexdigest()[:24]}.lock")


def _this_process() -> str:
    # Only the command's name: its options may hold a token.
    program = Path(sys.argv[0] if sys.argv else "python")
    is_labctl = "labctl" in (program.stem, program.parent.name)
    name = " ".join(["labctl", *sys.argv[1:2]]) if is_labctl else program.name or "python"
    return f"`{name}` (process {os.getpid()}, since {datetime.now():%Y-%m-%d %H:%M:%S})"


def _open(path: Path) -> int:
    flags = os.O_RDWR | getattr(os, "O_NOFOLLOW", 0)
    while True:
        # In a shared folder, Linux refuses O_CREAT on another user's file.
        with suppress(FileNotFoundError):
            return os.open(path, flags)
        with suppress(FileExistsError):
            descriptor = os.open(path, flags | os.O_CREAT | os.O_EXCL)
            with suppress(OSError):
                path.chmod(0o666)
            return descriptor


@contextmanager
def owning(lock: Path, what: str) -> Iterator[None]:
    """Hold the lock, or raise a BenchError that says who holds `what`. The file stays, and means nothing by itself."""
    try:
        lock.parent.mkdir(parents=True, exist_ok=True)
        descriptor = _open(lock)
    except OSError as error:
        raise storage_error(lock, error) from error
    with os.fdopen(descriptor, "r+b", buffering=0) as file:
        try:
            is_ours = try_lock(descriptor)
        except OSError:  # The filesystem has no locks.
            is_ours = True
        file.seek(0)
        if not is_ours:
            holder = file.read(_LONGEST_NOTE).decode(errors="replace") or "another labctl process"
            raise BenchError(f"{what} is held by {holder}; stop that first")
        file.truncate()
        file.write(_this_process().encode(errors="replace"))
        yield
