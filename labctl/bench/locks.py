"""One owner at a time, by locks that the system releases when their process dies."""

import hashlib
import os
import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import datetime
from io import FileIO
from pathlib import Path

from labctl.errors import BenchError
from labctl.io.atomic import storage_error, try_lock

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


def _open(path: Path) -> FileIO:
    no_links = getattr(os, "O_NOFOLLOW", 0)
    while True:
        # In a shared folder, Linux refuses O_CREAT on another user's file.
        with suppress(FileNotFoundError):
            try:
                return FileIO(os.open(path, os.O_RDWR | no_links), "r+")
            except PermissionError:  # Another user's file can be locked all the same.
                return FileIO(os.open(path, os.O_RDONLY | no_links))
        with suppress(FileExistsError):
            file = FileIO(path, "x+")
            with suppress(OSError):
                path.chmod(0o666)
            return file


def _claim(lock: Path, what: str) -> FileIO:
    lock.parent.mkdir(parents=True, exist_ok=True)
    while True:
        file = _open(lock)
        try:
            is_ours = try_lock(file.fileno())
        except OSError:  # The filesystem has no locks.
            return file
        if not is_ours:
            holder = "another labctl process"
            with file, suppress(PermissionError):  # On an SMB share, a locked file cannot be read.
                file.seek(0)
                holder = file.read(_LONGEST_NOTE).decode(errors="replace") or holder
            raise BenchError(f"{what} is held by {holder}; stop that first")
        # The last owner may have removed the file between our opening and our locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), lock.stat()):
                return file
        file.close()


@contextmanager
def owning(lock: Path, what: str) -> Iterator[None]:
    """Hold the lock, or raise a BenchError that says who holds `what`. A file that a kill has left is taken over."""
    try:
        file = _claim(lock, what)
    except OSError as error:
        raise storage_error(lock, error) from error
    try:
        with suppress(OSError):  # The note is a courtesy, which a full disk may deny.
            file.seek(0)
            file.truncate()
            file.write(_this_process().encode(errors="replace"))
        yield
    finally:
        if sys.platform == "win32":
            file.close()  # Windows removes no open file.
        with suppress(OSError):
            lock.unlink()
        file.close()
