"""Putting a file in place whole or not at all, and the lock that shows whether its writer still lives."""

import errno
import itertools
import os
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path

from labctl.errors import InputError, StorageError
from labctl.io.hdf5 import is_hdf5, kind_of
from labctl.retry import retried

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

# Windows keeps readers out of a locked range, so the lock lies far beyond any data.
_WINDOWS_LOCK_OFFSET = 1 << 43
# Leaves room for a temporary's prefix and suffix within the usual 255 bytes of a name.
_NAME_BYTES = 200
# Seconds between tries at a file that another program has open.
_PAUSES = (0.02, 0.05, 0.1, 0.3, 0.5)
_IN_USE = (errno.EACCES, errno.EBUSY)


@contextmanager
def publishing(path: str | Path, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary name beside `path`. What the block writes there then becomes `path`, in one step.

    An existing file is replaced only with `overwrite`, and a cube never is.
    """
    path = Path(path)
    try:
        check_target(path, overwrite=overwrite)
        path.parent.mkdir(parents=True, exist_ok=True)
        remove_stale(path)
        with _temporary(path) as temporary:
            yield temporary
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
            if overwrite:
                check_target(path, overwrite=True)
                _retried(lambda: temporary.replace(path))
            else:
                _retried(lambda: _place_new(temporary, path))
        _sync_folder(path.parent)
    except OSError as error:
        raise storage_error(path, error) from error


def _retried(action: Callable[[], object]) -> None:
    """Windows and SMB shares refuse to rename an open file. A virus scanner or a preview soon lets go of it."""

    def wait(error: OSError, tries_left: int) -> None:
        if error.errno not in _IN_USE or not tries_left:
            raise error
        time.sleep(_PAUSES[-tries_left])

    retried(action, OSError, len(_PAUSES) + 1, wait)


def write_text(path: str | Path, text: str, *, overwrite: bool = False) -> None:
    """Publish text as UTF-8, with its line ends as given."""
    with publishing(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(text.encode(errors="backslashreplace"))


def append_line(path: Path, line: str) -> None:
    """Add to a log. If a kill or a power cut tore its last line, the new one does not join it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a+b") as log:
            log.seek(max(log.tell() - 1, 0))
            is_torn = log.read(1) not in (b"", b"\n")
            log.write(b"\n" * is_torn + line.encode() + b"\n")
    except OSError as error:
        raise storage_error(path, error) from error


def check_target(path: Path, *, overwrite: bool = False) -> None:
    """Refuse now what `publishing` would refuse, before work is spent on the contents."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give the name of a file")
        holds_hdf5 = is_hdf5(path)
    except OSError as error:
        raise storage_error(path, error) from error
    if holds_hdf5:
        kind = kind_of(path)
        if kind == "cube":
            raise InputError(f"{path} already exists, and a cube is never overwritten; give another name")
        if kind is None:
            raise InputError(f"{path} already exists and may hold a measurement; move it away or give another name")
    if not overwrite and os.path.lexists(path):
        raise _taken(path)


def storage_error(path: Path, error: OSError) -> StorageError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return StorageError(f"cannot write {path}: the disk is full; free some space and try again")
    if error.errno in (errno.EEXIST, errno.ENOTDIR):
        return StorageError(f"cannot write {path}: one of its folders is a file; give another place")
    if error.errno in _IN_USE and os.access(path, os.W_OK) and os.access(path.parent, os.W_OK):
        return StorageError(f"cannot write {path}: another program seems to have it open; close it there and try again")
    return StorageError(f"cannot write {path}: {os.strerror(error.errno) if error.errno else error}")


def try_lock(descriptor: int) -> bool:
    """Take an exclusive lock that lasts until the descriptor closes or its process dies.

    False if another descriptor holds it, in any process. OSError if the filesystem has no locks.
    """
    try:
        if sys.platform == "win32":
            os.lseek(descriptor, _WINDOWS_LOCK_OFFSET, os.SEEK_SET)
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


@contextmanager
def side_lock(path: Path) -> Iterator[bool | None]:
    """Lock a file beside `path`. Yields whether it is ours, or None where the filesystem has no locks."""
    with holding(_names(path.resolve(), "writer")[1]) as (_, held):
        yield held


def remove_stale(path: Path) -> None:
    """Remove the temporaries of `path` whose writers were killed."""
    for slot in itertools.count():
        temporary, lock = _names(path, slot)
        if lock.exists():
            with suppress(OSError), holding(lock) as (_, held):
                if held:
                    temporary.unlink(missing_ok=True)
        elif slot:
            return


def _names(path: Path, slot: int | str) -> tuple[Path, Path]:
    # Numbered slots are found without listing the folder, which may hold a file for every code.
    name = os.fsencode(path.name)[:_NAME_BYTES].decode(errors="ignore")
    return path.with_name(f".{name}.{slot}.partial"), path.with_name(f".{name}.{slot}.lock")


@contextmanager
def _temporary(path: Path) -> Iterator[Path]:
    """A name that no living writer uses. Its lock is a file of its own, since HDF5 locks what it writes."""
    for slot in itertools.count():
        temporary, lock = _names(path, slot)
        with holding(lock) as (_, held):
            if held is False:
                continue
            if held is None:
                temporary, _ = _names(path, secrets.token_hex(8))
            # A leftover may be a second name of a published file, so it must not be opened.
            temporary.unlink(missing_ok=True)
            try:
                yield temporary
            finally:
                with suppress(OSError):
                    temporary.unlink()
            return


def _open_lock(path: Path) -> FileIO:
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


@contextmanager
def holding(lock: Path) -> Iterator[tuple[FileIO, bool | None]]:
    """Yield the open lock file and whether it is ours, or None where the filesystem has no locks.

    A file that a killed process has left is taken over.
    """
    held: bool | None
    while True:
        file = _open_lock(lock)
        # The last holder may have removed the file between our opening and our locking it.
        try:
            if not (held := try_lock(file.fileno())) or os.path.samestat(os.fstat(file.fileno()), lock.stat()):
                break
        except FileNotFoundError:
            pass
        except OSError:
            held = None
            break
        file.close()
    try:
        yield file, held
    finally:
        if sys.platform == "win32":
            file.close()  # Windows removes no open file.
        if held is not False:
            with suppress(OSError):
                lock.unlink()
        file.close()


def _place_new(temporary: Path, path: Path) -> None:
    try:
        if sys.platform == "win32":
            temporary.rename(path)  # Never replaces a file there.
        else:
            _link_or_reserve(temporary, path)
    except FileExistsError:
        raise _taken(path) from None


def _link_or_reserve(temporary: Path, path: Path) -> None:
    try:
        os.link(temporary, path)
    except FileExistsError:
        raise
    except OSError:
        # FAT and many network shares have no hard links: win the name first, then fill it.
        path.touch(exist_ok=False)
        try:
            temporary.replace(path)
        except OSError:
            path.unlink()
            raise


def _taken(path: Path) -> InputError:
    return InputError(f"{path} already exists; move it away or give another name")


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows and some shares cannot sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
