"""What labctl's HDF5 files share: a format stamp, and reading that trusts nothing in the file."""

import io
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version as installed_version
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from labctl.errors import InputError, LabctlError
from labctl.files.hdf5_heap import check_heaps, is_text
from labctl.tuner.spec import Tuner

MAX_ARRAY_BYTES = 1 << 31
MAX_TEXT_BYTES = 1 << 26

_ALWAYS_PLAUSIBLE_BYTES = 1 << 26
_BEST_COMPRESSION = 2000  # gzip reaches about half of this, on zeros.
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PREFIX = "labctl-"
_KIND_NAMES = {"f": "real", "c": "complex", "i": "integer", "u": "integer", "b": "boolean"}
# h5py reports a damaged file as any of these, by where the damage lies.
_DAMAGE = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError)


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


def dataset(group: h5py.Group, name: str, kinds: str, shape: Sequence[int | None]) -> h5py.Dataset:
    """A dataset, unread, of one of NumPy's dtype `kinds` ("iu", "f", "c"). None in `shape` is any length."""
    path = group.file.filename
    with reading(path):
        found = _member(group, name)
        if found.dtype.kind not in kinds:
            raise damaged(path, f"{found.name} holds {found.dtype}, not {_KIND_NAMES.get(kinds[0], kinds)} values")
        if len(found.shape) != len(shape) or any(
            wanted not in (None, length) for wanted, length in zip(shape, found.shape, strict=True)
        ):
            expected = ", ".join("any" if length is None else str(length) for length in shape)
            raise damaged(path, f"{found.name} has shape {found.shape}, not ({expected})")
        if found.nbytes > max(_ALWAYS_PLAUSIBLE_BYTES, _BEST_COMPRESSION * group.file.id.get_filesize()):
            raise damaged(path, f"{found.name} claims more than a file of this size can hold")
    return found


def read_array(group: h5py.Group, name: str, kinds: str, shape: Sequence[int | None]) -> NDArray[Any]:
    """The whole of a dataset, checked as by `dataset`."""
    found = dataset(group, name, kinds, shape)
    with reading(group.file.filename):
        _check_size(found, MAX_ARRAY_BYTES)
        return np.asarray(found[()])


def write_text(group: h5py.Group, name: str, text: str) -> None:
    """Store text of any length as a string dataset."""
    stored = _fixed_length(text)
    if stored.nbytes > MAX_TEXT_BYTES:
        raise InputError(f"the {name} is too long to store; the limit is {MAX_TEXT_BYTES >> 20} MiB")
    group.create_dataset(name, data=stored)


def read_text(group: h5py.Group, name: str) -> str:
    with reading(group.file.filename):
        found = _member(group, name)
        if found.shape != () or h5py.check_string_dtype(found.dtype) is None:
            raise damaged(group.file.filename, f"{found.name} is not text")
        _check_size(found, MAX_TEXT_BYTES)
        return bytes(found[()]).decode()


def write_json(group: h5py.Group, name: str, value: object) -> None:
    try:
        text = json.dumps(value, ensure_ascii=False, allow_nan=False, indent=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"the {name} cannot be stored as JSON: {error}") from error
    write_text(group, name, text)


def read_json(group: h5py.Group, name: str) -> dict[str, Any]:
    """A JSON object stored by `write_json`."""
    with reading(group.file.filename):
        value = json.loads(read_text(group, name))
    if not isinstance(value, dict):
        raise damaged(group.file.filename, f"its {name} is not a JSON object")
    return value


def write_tuner(group: h5py.Group, tuner: Tuner) -> None:
    write_json(group, "tuner", tuner.model_dump(mode="json"))


def read_tuner(group: h5py.Group) -> Tuner:
    try:
        return Tuner.model_validate(read_json(group, "tuner"))
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(str(part) for part in ("tuner", *first["loc"]))
        raise InputError(
            f"{group.file.filename}: {key}: {first['msg']}; the file is damaged, or needs a newer labctl"
        ) from error


def read_attribute(item: h5py.HLObject, name: str) -> str | None:
    """A text attribute; None if it is absent or not text."""
    with reading(item.file.filename):
        value = item.attrs[name] if name in item.attrs and is_text(item.attrs.get_id(name)) else None
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else None


def _fixed_length(text: str) -> NDArray[np.bytes_]:
    # Unlike a variable-length string, its size can be checked before it is read.
    encoded = text.encode(errors="backslashreplace")
    return np.array(encoded, dtype=h5py.string_dtype("utf-8", max(len(encoded), 1)))


def _open_unlocked(path: Path) -> h5py.File:
    check_heaps(path)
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
        mend = "make a model from it with `labctl fit`" if (found, kind) == ("cube", "model") else f"give a {kind}"
        raise InputError(f"{path} is a {found}, not a {kind}; {mend}")
    version = file.attrs.get("format_version")
    if not isinstance(version, np.integer) or version < 1:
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


def _member(group: h5py.Group, name: str) -> h5py.Dataset:
    found = group.get(name)
    if not isinstance(found, h5py.Dataset) or found.shape is None:
        raise damaged(group.file.filename, f"it has no dataset {group.name.rstrip('/')}/{name}")
    return found


def _check_size(found: h5py.Dataset, limit: int) -> None:
    if found.nbytes > limit:
        raise damaged(found.file.filename, f"{found.name} claims more than {limit >> 20} MiB")
