"""One owner at a time, by locks that the system releases when their process dies."""

import hashlib
import os
import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path

from labctl.errors import BenchError
from labctl.io.atomic import holding, storage_error

_LONGEST_NOTE = 300


def _lock_folder() -> Path:
    """One for all users of the computer, which the temporary folder is not on Windows and macOS, or with TMPDIR."""
    if chosen := os.environ.get("LABCTL_LOCKS"):
        return Path(chosen)
    if sys.platform == "win32":
        return Path(os.environ.get("PROGRAMDATA", "C:/ProgramData"), "labctl")
    return Path("/tmp")


def instrument_lock(resource: str) -> Path:
    """The lock file of an instrument, the same for the usual spellings of its resource name."""
    from labctl_drivers.transport import parse_resource  # PyVISA is slow to import

    name = str(parse_resource(resource))
    if device := re.fullmatch(r"ASRL(/.+)::INSTR", name):
        name = os.path.realpath(device[1])
    name = name.lower().replace("::localhost::", "::127.0.0.1::").replace("asrlcom", "asrl")
    return _lock_folder() / f"labctl-{hashlib.sha256(name.encode()).hexdigest()[:24]}.lock"


def owning_instrument(resource: str) -> AbstractContextManager[None]:
    return owning(instrument_lock(resource), f"the instrument at {resource}")


def _this_process() -> str:
    # Only the command's name: its options may hold a token.
    program = Path(sys.argv[0] if sys.argv else "python")
    is_labctl = "labctl" in (program.stem, program.parent.name)
    name = " ".join(["labctl", *sys.argv[1:2]]) if is_labctl else program.name or "python"
    return f"`{name}` (process {os.getpid()}, since {datetime.now():%Y-%m-%d %H:%M:%S})"


@contextmanager
def owning(lock: Path, what: str) -> Iterator[None]:
    """Hold the lock, or raise a BenchError that says who holds `what`. A file that a kill has left is taken over."""
    with ExitStack() as stack:
        try:
            lock.parent.mkdir(parents=True, exist_ok=True)
            file, held = stack.enter_context(holding(lock))
        except OSError as error:
            raise storage_error(lock, error) from error
        note = ""
        with suppress(OSError):  # The disk may be full, and on an SMB share a locked file cannot be read.
            file.seek(0)
            if held is False:
                note = file.read(_LONGEST_NOTE).decode(errors="replace")
            else:
                file.truncate()
                file.write(_this_process().encode(errors="replace"))
        if held is False:
            raise BenchError(f"{what} is held by {note or 'another labctl process'}; stop that first")
        yield
