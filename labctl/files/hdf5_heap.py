"""A check of the heaps in which HDF5 keeps text attributes. The library can loop for ever on a damaged one."""

import io
import os
import struct
from pathlib import Path
from typing import Any

import h5py

_SIGNATURE = b"GCOL\x01"
_HEAP = struct.Struct("<8xQ")  # The size of the whole heap.
_ENTRY = struct.Struct("<H6xQ")  # Its index and size. Index 0 is the free space, whose size includes this heading.
_ALIGNMENT = 8


class _CheckingHeaps(io.FileIO):
    """Walks each heap before HDF5 gets to see it."""

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count = super().readinto(buffer) or 0
        if count >= _HEAP.size and bytes(buffer[: len(_SIGNATURE)]) == _SIGNATURE:
            self._walk(start)
            self.seek(start + count)
        return count

    def _walk(self, start: int) -> None:
        self.seek(start)
        end = start + _HEAP.unpack(self.read(_HEAP.size))[0]
        if end > os.fstat(self.fileno()).st_size:
            raise ValueError("its attributes run past the end of the file")
        at = start + _HEAP.size
        while at + _ENTRY.size <= end:
            self.seek(at)
            index, size = _ENTRY.unpack(self.read(_ENTRY.size))
            step = _ENTRY.size + size + -size % _ALIGNMENT if index else size
            if not _ENTRY.size <= step <= end - at:
                raise ValueError("its attributes cannot be read")
            at += step


def check_heaps(path: Path) -> None:
    """Raise ValueError, or what h5py raises, unless the root's text attributes are safe to read."""
    with _CheckingHeaps(path) as stream, h5py.File(stream, "r") as file:
        for name in file.attrs:
            if is_text(file.attrs.get_id(name)):
                file.attrs[name]


def is_text(attribute: h5py.h5a.AttrID) -> bool:
    """Whether it holds one string. Reading an attribute whose type is damaged can crash the process."""
    return bool(attribute.shape == () and attribute.get_type().get_class() == h5py.h5t.STRING)
