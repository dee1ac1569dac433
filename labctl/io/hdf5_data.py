"""The datasets of labctl's HDF5 files. Nothing is read before its type, shape and size are checked."""

import json
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from labctl.errors import InputError
from labctl.io.hdf5 import damaged, reading
from labctl.rf.arrays import Reals
from labctl.tuner.description import NO_TUNER, RATINGS, Tuner

MAX_ARRAY_BYTES = 1 << 31
MAX_TEXT_BYTES = 1 << 26

_ALWAYS_PLAUSIBLE_BYTES = 1 << 26
_BEST_COMPRESSION = 2000  # gzip reaches about half of this, on zeros.
_KIND_NAMES = {"f": "real", "c": "complex", "i": "integer", "u": "integer", "b": "boolean"}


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


def read_frequency(group: h5py.Group) -> Reals:
    frequency = read_array(group, "frequency", "f", (None,)).astype(np.float64)
    if not (len(frequency) and np.isfinite(frequency).all() and (np.diff(frequency) > 0).all()):
        raise damaged(group.file.filename, "its frequencies do not rise")
    return frequency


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
    # A tuner without restrictions or ratings is stored as the first version of the formats has it.
    unused: Any = {"forbidden": True, "banks": {"__all__": {"select", "forbidden", *RATINGS}}, "relay": RATINGS}
    is_plain = not (tuner.is_restricted or tuner.is_rated)
    write_json(group, "tuner", tuner.model_dump(mode="json", exclude=unused if is_plain else None))


def read_tuner(group: h5py.Group) -> Tuner:
    try:
        keys = read_json(group, "tuner")
        return NO_TUNER if keys.get("banks") == [] else Tuner.model_validate(keys)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(str(part) for part in ("tuner", *first["loc"]))
        raise InputError(
            f"{group.file.filename}: {key}: {first['msg']}; the file is damaged, or needs a newer labctl"
        ) from error


def _fixed_length(text: str) -> NDArray[np.bytes_]:
    # Unlike a variable-length string, its size can be checked before it is read.
    encoded = text.encode(errors="backslashreplace")
    return np.array(encoded, dtype=h5py.string_dtype("utf-8", max(len(encoded), 1)))


def _member(group: h5py.Group, name: str) -> h5py.Dataset:
    found = group.get(name)
    if not isinstance(found, h5py.Dataset) or found.shape is None:
        raise damaged(group.file.filename, f"it has no dataset {group.name.rstrip('/')}/{name}")
    return found


def _check_size(found: h5py.Dataset, limit: int) -> None:
    if found.nbytes > limit:
        raise damaged(found.file.filename, f"{found.name} claims more than {limit >> 20} MiB")
