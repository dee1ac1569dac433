"""Creating and opening labctl's HDF5 files, each stamped with its kind and version. Opening trusts nothing."""

import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version as installed_version
from pathlib import Path
from typing import Any

import h5py

from labctl.errors import InputError, LabctlError
from labctl.io.hdf5_attributes import check_attributes, holds_one

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PREFIX = "labctl-"
# A damaged file shows as any of these, by where the damage lies.
_DAMAGE = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError, IndexError, struct.error)


class _FailingLate(io.FileIO):
    """Keeps write errors from HDF5, which cannot close a file after one, and may then crash the process."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def create_hdf5(path: Path, kind: str, version: int) -> Iterator[h5py.File]:
    """Yield a new, stamped file. Use it inside `publishing`, which reports a full disk."""
    with _FailingLate(path, "x+") as stream:
        try:
            with h5py.File(stream, "w") as file:
                stamp(file, kind, version)
                yield file
        finally:
            if stream.error:
                raise stream.error


def stamp(file: h5py.File, kind: str, version: int) -> None:
    """Mark a new file with what it is, and with the labctl that wrote it."""
    file.attrs["format"] = _PREFIX + kind
    file.attrs["format_version"] = version
    file.attrs["labctl_version"] = installed_version("labctl-rf")


def open_hdf5(path: str | Path, kind: str, newest: int) -> h5py.File:
    """Open a labctl file of this kind for reading, even while a run writes to it."""
    path = Path(path)
    _check_signature(path, kind)
    with reading(path):
        file = _open_unlocked(path)
        try:
            _check_stamp(file, kind, newest)
            _check_self_contained(file)
        except BaseException:
            file.close()
            raise
    return file


def is_hdf5(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def kind_of(path: str | Path) -> str | None:
    """A labctl file's kind, such as "cube" or "model"; None for anything else, or nothing."""
    try:
        if not is_hdf5(Path(path)):
            return None
        with _open_unlocked(Path(path)) as file:
            return _kind(file)
    except _DAMAGE:
        return None


@contextmanager
def reading(path: str | Path) -> Iterator[None]:
    """Report whatever h5py raises in the block as damage to this file."""
    try:
        yield
    except LabctlError:
        raise
    except _DAMAGE as error:
        raise damaged(path, "it is cut short" if "truncated file" in str(error) else str(error)) from error


def damaged(path: str | Path, problem: str) -> InputError:
    return InputError(f"{path} is damaged: {problem}; copy it again from its source, or make it again")


def read_attribute(file: h5py.File, name: str) -> str | None:
    """A text attribute of the root; None if it is absent or not text."""
    with reading(file.filename):
        is_text = name in file.attrs and holds_one(file.attrs.get_id(name), h5py.h5t.STRING)
        value = file.attrs[name] if is_text else None
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else None


def _open_unlocked(path: Path) -> h5py.File:
    check_attributes(path)
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        # This process has the file open with HDF5's default flags, and a second opening must match them.
        return h5py.File(path, "r")


def _check_signature(path: Path, kind: str) -> None:
    try:
        if is_hdf5(path):
            return
        if path.is_dir():
            raise InputError(f"{path} is a folder; give a {kind} file (.h5)")
        if path.stat().st_size == 0:
            raise InputError(f"{path} is empty; remove it, and make or copy the {kind} again")
    except FileNotFoundError:
        raise InputError(f"there is no {kind} at {path}; check the name") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    raise InputError(f"{path} is not an HDF5 file; give a {kind} that labctl wrote (.h5)")


def _kind(file: h5py.File) -> str | None:
    name = read_attribute(file, "format") or ""
    return name.removeprefix(_PREFIX) if name.startswith(_PREFIX) else None


def _check_stamp(file: h5py.File, kind: str, newest: int) -> None:
    path, found = file.filename, _kind(file)
    if found is None:
        raise InputError(f"{path} is an HDF5 file that labctl did not write; give a labctl {kind}")
    if found != kind:
        advice = "make a model from it with `labctl fit`" if (found, kind) == ("cube", "model") else f"give a {kind}"
        raise InputError(f"{path} is a {found}, not a {kind}; {advice}")
    is_stated = "format_version" in file.attrs and holds_one(file.attrs.get_id("format_version"), h5py.h5t.INTEGER)
    if not is_stated or (version := file.attrs["format_version"]) < 1:
        raise damaged(path, "it has no format version")
    if version > newest:
        raise InputError(f"{path} has format version {version}, and this labctl reads up to {newest}; upgrade labctl")


def _check_self_contained(file: h5py.File) -> None:
    """Refuse a file that would have HDF5 read other files on its behalf."""
    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
    for name, link_type in links:
        if link_type == h5py.h5l.TYPE_SOFT:
            continue  # It can leave the file only through an external link, which is refused itself.
        if link_type != h5py.h5l.TYPE_HARD or _is_stored_elsewhere(h5py.h5o.open(file.id, name)):
            raise InputError(
                f"{file.filename}: /{name.decode(errors='replace')} refers to another file, which labctl "
                "does not follow; give a file that holds its own data"
            )


def _is_stored_elsewhere(item: Any) -> bool:
    if not isinstance(item, h5py.h5d.DatasetID):
        return False
    creation = item.get_create_plist()
    return bool(creation.get_layout() == h5py.h5d.VIRTUAL or creation.get_external_count())
