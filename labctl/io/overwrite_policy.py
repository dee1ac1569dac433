"""The rule for replacing a file: only by output of its own kind, which is known by a mark that labctl put in it."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from labctl.errors import InputError
from labctl.io.atomic import check_target, publishing

_LONGEST_LINE = 1 << 14


@dataclass(frozen=True)
class OutputKind:
    is_marked: Callable[[Path], bool]
    refusal: str
    """Follows "<path> already exists and", for a file without the mark."""

    def check(self, path: Path, *, overwrite: bool = True) -> None:
        """Refuse now what writing would refuse. Without `overwrite`, even earlier output stays."""
        if not overwrite and self.is_marked(path):
            raise InputError(f"{path} already exists; give --overwrite to replace it, or another name")
        check_target(path, overwrite=overwrite)
        if os.path.lexists(path) and not self.is_marked(path):
            raise InputError(f"{path} already exists and {self.refusal}; move it away or give another name")

    @contextmanager
    def publishing(self, path: Path) -> Iterator[Path]:
        self.check(path)
        with publishing(path, overwrite=self.is_marked(path)) as temporary:
            yield temporary

    def write(self, path: Path, contents: str | bytes) -> None:
        with self.publishing(path) as temporary:
            temporary.write_bytes(contents.encode(errors="backslashreplace") if isinstance(contents, str) else contents)


def first_line(path: Path) -> bytes:
    return _peek(path, lambda file: file.readline(_LONGEST_LINE))


def first_bytes(path: Path, count: int) -> bytes:
    return _peek(path, lambda file: file.read(count))


def last_bytes(path: Path, count: int) -> bytes:
    def read(file: BinaryIO) -> bytes:
        file.seek(max(0, path.stat().st_size - count))
        return file.read()

    return _peek(path, read)


def _peek(path: Path, read: Callable[[BinaryIO], bytes]) -> bytes:
    """Empty where there is no ordinary file."""
    if not path.is_file():
        return b""
    try:
        with path.open("rb") as file:
            return read(file)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
