"""A configuration as a tree in which every value knows where it was written."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, NamedTuple, TypeAlias

from labctl.io.text import shown

KeyPath: TypeAlias = tuple[str | int, ...]


class Place(NamedTuple):
    source: str
    """A file, or a `--set` argument."""
    line: int | None = None

    def __str__(self) -> str:
        return self.source if self.line is None else f"{self.source}:{self.line}"


class Problem(NamedTuple):
    place: Place
    path: KeyPath
    text: str

    def __str__(self) -> str:
        keys = ".".join(key if key.isprintable() and len(key) < 60 else shown(key) for key in map(str, self.path))
        return ": ".join(part for part in (str(self.place), keys, self.text) if part)


@dataclass
class Node:
    value: Any
    """A scalar, a list of nodes, or a dict of them."""
    place: Place
    """Of the key, for a value that has one."""

    @classmethod
    def of(cls, value: Any, place: Place) -> "Node":
        """From Python's own values."""
        value = value.tolist() if hasattr(value, "tolist") else str(value) if isinstance(value, PurePath) else value
        if isinstance(value, Mapping):
            value = {key: cls.of(each, place) for key, each in value.items()}
        elif isinstance(value, list | tuple | range):
            value = [cls.of(each, place) for each in value]
        return cls(value, place)

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: child.plain() for key, child in self.value.items()}
        return [child.plain() for child in self.value] if isinstance(self.value, list) else self.value

    def children(self) -> dict[str | int, "Node"]:
        if isinstance(self.value, dict):
            return self.value
        return dict(enumerate(self.value)) if isinstance(self.value, list) else {}

    def walk(self, path: KeyPath = ()) -> Iterator[tuple[KeyPath, "Node"]]:
        yield path, self
        for key, child in self.children().items():
            yield from child.walk((*path, key))
