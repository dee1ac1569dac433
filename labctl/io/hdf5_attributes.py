"""Checks the text attributes of a file's root before HDF5 reads them.

HDF5 trusts the lengths that it finds. With one damaged byte it can loop for ever in a heap, or fill gigabytes of
memory. Neither can be caught or interrupted, and h5py offers no way to ask for a length first. A child process with a
time limit would double the time of a short command, and fixed-length attributes would not help the files that users
already have. So two small structures are read here, as the HDF5 File Format Specification defines them: the global
heap, and the object header of version 1.
"""

import io
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import h5py

_SIGNATURE = b"GCOL\x01"
_HEAP = struct.Struct("<8xQ")  # The size of the whole heap.
_ENTRY = struct.Struct("<H6xQ")  # Its index and size. Index 0 is the free space, whose size includes this heading.
_ALIGNMENT = 8

# An object header of version 1. Later versions have checksums, by which HDF5 finds damage itself.
_HEADER = struct.Struct("<B7xI4x")  # The version, and the size of the first block of messages.
_MESSAGE = struct.Struct("<HH4x")  # Its type and size.
_CONTINUATION_TYPE, _ATTRIBUTE_TYPE = 0x10, 0x0C
_CONTINUATION = struct.Struct("<QQ")  # Where the next block is, and its size.
_ATTRIBUTE = struct.Struct("<Bx3H")  # Its version, and the sizes of its name, type and shape. Its value follows them.
_VARIABLE_LENGTH_CLASS = 9
_LENGTH_BYTES = 4
_LONGEST_TEXT = 1 << 24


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
            step = _ENTRY.size + _padded(size) if index else size
            if not _ENTRY.size <= step <= end - at:
                raise ValueError("its attributes cannot be read")
            at += step


def check_attributes(path: Path) -> None:
    """Raise ValueError, or what h5py raises, unless the root's text attributes are safe to read."""
    with _CheckingHeaps(path) as stream, h5py.File(stream, "r") as file:
        with path.open("rb") as plain:
            longest = max(_text_lengths(plain, h5py.h5o.get_info(file.id).addr), default=0)
        if longest > _LONGEST_TEXT:
            raise ValueError(f"an attribute claims a length of {longest} bytes")
        for name in file.attrs:
            if holds_one(file.attrs.get_id(name), h5py.h5t.STRING):
                file.attrs[name]


def holds_one(attribute: h5py.h5a.AttrID, type_class: int) -> bool:
    """Whether it is one value of this class. Reading an attribute whose type is damaged can crash the process."""
    return bool(attribute.shape == () and attribute.get_type().get_class() == type_class)


def _text_lengths(stream: BinaryIO, address: int) -> Iterator[int]:
    """What each variable-length attribute of the object at this address claims."""
    for kind, message in _messages(stream, address):
        if kind == _ATTRIBUTE_TYPE:
            version, *sizes = _ATTRIBUTE.unpack_from(message)
            name, datatype, shape = map(_padded, sizes) if version == 1 else sizes
            type_at = _ATTRIBUTE.size + (version > 2) + name  # Version 3 adds a byte for the name's encoding.
            if message[type_at] % 16 == _VARIABLE_LENGTH_CLASS:
                value_at = type_at + datatype + shape
                yield int.from_bytes(message[value_at : value_at + _LENGTH_BYTES], "little")


def _messages(stream: BinaryIO, address: int) -> Iterator[tuple[int, bytes]]:
    """Of a header that HDF5 has loaded, and so found to be whole."""
    stream.seek(address)
    version, size = _HEADER.unpack(stream.read(_HEADER.size))
    blocks = [(address + _HEADER.size, size)] if version == 1 else []
    for start, size in blocks:
        stream.seek(start)
        while stream.tell() + _MESSAGE.size <= start + size:
            kind, length = _MESSAGE.unpack(stream.read(_MESSAGE.size))
            message = stream.read(length)
            if kind == _CONTINUATION_TYPE and (block := _CONTINUATION.unpack_from(message)) not in blocks:
                blocks.append(block)
            yield kind, message


def _padded(size: int) -> int:
    return size + -size % _ALIGNMENT
