"""Paths in configuration files, which count from the file in which they stand."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator


class Written(str):
    """Text from a configuration file, which remembers that file's folder."""

    folder: Path

    @classmethod
    def at(cls, folder: Path, text: str) -> Self:
        written = cls(text)
        written.folder = folder
        return written


def resolve_path(value: object) -> Path:
    """A path with `~` expanded and, if it was written in a file, joined to that file's folder."""
    if not isinstance(value, str | Path) or not str(value).strip():
        raise ValueError("expected the path of a file; put a name that looks like a number in quotes")
    if any(character < " " for character in str(value)):
        raise ValueError("the path holds a control character; put a path with backslashes in single quotes")
    # A file written on Windows should work elsewhere too.
    path = Path(value.replace("\\", "/") if isinstance(value, Written) else value)
    try:
        path = path.expanduser()
    except RuntimeError:
        raise ValueError(f"there is no home folder {path.parts[0]}; write the path in full") from None
    return value.folder / path if isinstance(value, Written) else path


RelativePath = Annotated[Path, BeforeValidator(resolve_path)]
