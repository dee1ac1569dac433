"""A YAML file, the files that it includes and `--set` arguments, to one validated model."""

import json
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from labctl.errors import InputError, warn
from labctl.io.text import MEGABYTE, read_decoded, shown
from labctl.io.yaml.errors import explain
from labctl.io.yaml.keys import keys_of, types_under
from labctl.io.yaml.parser import MAX_DEPTH, parse_yaml
from labctl.io.yaml.paths import resolve_path
from labctl.io.yaml.tree import KeyPath, Node, Place, Problem

MAX_BYTES = MEGABYTE
_MOST_SHOWN = 30

Model = TypeVar("Model", bound=BaseModel)


def load_config(
    path: str | os.PathLike[str],
    model: type[Model],
    *,
    includes: Sequence[str] = (),
    overrides: Sequence[str] = (),
) -> Model:
    """Reads and validates a YAML file. One InputError lists all that is wrong, a line for each.

    `includes` are the top-level keys whose value may be the path of another YAML file. `overrides`, such
    as `bench.simulate.noise=0.01`, apply in order after the includes; `key=null` clears a key.
    """
    return load_config_with_sources(path, model, includes=includes, overrides=overrides)[0]


def load_config_with_sources(
    path: str | os.PathLike[str],
    model: type[Model],
    *,
    includes: Sequence[str] = (),
    overrides: Sequence[str] = (),
    check_keys: Callable[[set[str]], None] = lambda keys: None,
    keys: Mapping[str, Any] | None = None,
    values: Mapping[tuple[str, ...], Any] = {},
) -> tuple[Model, dict[str, str]]:
    """As `load_config`, with the text of each file by its include key; that of the main file is under "".

    `check_keys` is given the file's own top-level keys before anything is validated. From Python, `keys` take the
    place of the file, and `values` are put under their paths of keys last of all.
    """
    loader = _Loader(Path(path), model, keys)
    check_keys(set(loader.root.value))
    for override in overrides:
        with loader.collecting():
            loader.override(override, includes)
    for key in includes:
        loader.include(key)
    for under, value in values.items():
        if under[:1] not in loader.unread:
            with suppress(InputError):  # What cannot take the value is reported as it is.
                _put(loader.root, [model], under, Node.of(value, Place("from Python")))
    try:
        config = model.model_validate(loader.root.plain())
    except ValidationError as error:
        problems = explain(error, loader.root, model)
        loader.problems += [each for each in problems if each.path[:1] not in loader.unread]
    else:
        loader.problems += _truths_taken_for_numbers(loader.root, config)
        if not loader.problems and not loader.refusals:
            return config, loader.sources
    raise InputError(loader.report())


class _Loader:
    def __init__(self, path: Path, model: type[BaseModel], keys: Mapping[str, Any] | None) -> None:
        self.model = model
        self.sources: dict[str, str] = {}
        self.problems: list[Problem] = []
        self.refusals: list[str] = []
        self.unread: set[KeyPath] = set()
        self.root = self._read(path, ()) if keys is None else Node.of(keys, Place(str(path)))
        if keys is not None:
            self.sources[""] = json.dumps(self.root.plain(), default=repr, skipkeys=True)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.refusals.append(str(error))

    def report(self) -> str:
        files = list(dict.fromkeys(problem.place.source for problem in self.problems))
        self.problems.sort(key=lambda problem: (files.index(problem.place.source), problem.place.line or 0))
        lines = list(dict.fromkeys([*self.refusals, *map(str, self.problems)]))
        return "\n".join(lines[:_MOST_SHOWN] + ["... and more"] * (len(lines) > _MOST_SHOWN))

    def _read(self, path: Path, under: tuple[str, ...], named_at: str = "") -> Node:
        try:
            text, code_page = read_decoded(path, limit=MAX_BYTES)
        except InputError as error:
            if not named_at:
                raise
            raise InputError(f"{named_at}{error}") from None
        root, problems = parse_yaml(text, str(path), path.absolute().parent, under)
        if root.value is None:
            raise InputError(f"{path}: the file is empty, or holds only comments")
        if not isinstance(root.value, dict):
            raise InputError(f"{root.place}: expected `key: value` lines, with a space after each colon")
        if code_page:
            _warn_of_guessed_letters(root, code_page)
        self.sources["".join(under)] = text
        self.problems += problems
        return root

    def include(self, key: str) -> None:
        node = self.root.value.get(key)
        if node is None or not isinstance(node.value, str) or (key,) in self.unread:
            return
        self.unread.add((key,))
        with self.collecting():
            named_at = f"{node.place}: {key}: "
            try:
                path = resolve_path(node.value)
            except ValueError as error:
                raise InputError(f"{named_at}{error}") from None
            self.root.value[key] = self._read(path, (key,), named_at)
            self.unread.remove((key,))

    def override(self, argument: str, includes: Sequence[str]) -> None:
        place = Place(f"--set {argument if argument.isprintable() and len(argument) < 200 else shown(argument)}")
        dotted, equals, text = argument.partition("=")
        keys = re.sub(r"\[(\d+)\]", r".\1", dotted.strip()).split(".")
        if not equals or not all(keys) or len(keys) > MAX_DEPTH:
            raise InputError(f"{place}: expected key=value, as in bench.simulate.noise=0.01")
        if not text.strip():
            raise InputError(f"{place}: give a value after the `=`, or null to clear the key")
        if re.search(r"\s#|^#", text) and text.strip()[0] not in "'\"[{":
            raise InputError(f"{place}: a `#` starts a comment; put the value in quotes")
        value, problems = parse_yaml(text, place.source, None, tuple(keys))
        self.problems += problems
        if len(keys) == 1:
            self.sources.pop(keys[0], None)
            self.unread.discard((keys[0],))
        elif keys[0] in includes:
            self.include(keys[0])
            if (keys[0],) in self.unread:
                return
        _put(self.root, [self.model], keys, value)


def _put(node: Node, kinds: list[Any], keys: Sequence[str], value: Node) -> None:
    """Sets the value under a path of keys, making the sections that are missing."""
    name, *rest = keys
    if node.value is None or node.value == name:  # A bare name is short for a section with that one key.
        node.value = {}
    key: Any = name
    if isinstance(node.value, list):
        if not re.fullmatch(r"[0-9]{1,9}", name) or int(name) >= len(node.value):
            raise InputError(
                f"{value.place}: there is no item {shown(name)} in a list of {len(node.value)}; "
                "name an item by its number, counting from 0"
            )
        key = int(name)
    elif not isinstance(node.value, dict):
        raise InputError(
            f"{value.place}: {shown(name)} cannot be set inside {shown(str(node.value))} ({node.place}); "
            "set that value as a whole"
        )
    inner = types_under(kinds, key)
    if rest:
        child = node.children().get(key) or Node(None, value.place)
        _put(child, inner, rest, value)
        node.value[key] = child
    elif value.value is None and inner and type(None) not in inner:
        # Here clearing means going back to the default. An unknown key stays, to be reported.
        if key in node.children():
            del node.value[key]
        elif name not in keys_of(kinds):
            raise InputError(f"{value.place}: there is no {shown(name)} to clear")
    else:
        node.value[key] = value


def _truths_taken_for_numbers(node: Node, result: object, path: KeyPath = ()) -> Iterator[Problem]:
    """pydantic reads `true` as 1 where a number is wanted."""
    if isinstance(node.value, bool) and type(result) in (int, float):
        yield Problem(node.place, path, f"expected a number, not {str(node.value).lower()}")
    if isinstance(result, BaseModel):
        result = dict(result)
    elif isinstance(result, list | tuple):
        result = dict(enumerate(result))
    if isinstance(result, dict):
        for key, child in node.children().items():
            yield from _truths_taken_for_numbers(child, result.get(key), (*path, key))


def _warn_of_guessed_letters(root: Node, code_page: str) -> None:
    for _, node in root.walk():
        # The Windows code pages agree on the micro sign and the non-breaking space.
        if isinstance(node.value, str) and re.search(r"[^\x00-\x7f\xa0µ]", node.value):
            warn(
                f"{node.place}: the file is not valid UTF-8; as {code_page} this reads {shown(node.value)}; "
                "if that is wrong, save the file as UTF-8"
            )
            return
