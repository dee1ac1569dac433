"""YAML text to a tree of nodes, with its mistakes put in plain words.

The tree is built from ruamel.yaml's events, so the limits hold before anything is expanded, and no
tag can construct an object.
"""

import re
import warnings
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from labctl.errors import InputError
from labctl.io.text import shown
from labctl.io.yaml.paths import Written
from labctl.io.yaml.tree import KeyPath, Node, Place, Problem

MAX_DEPTH = 32
MAX_VALUES = 200_000

_WORDS = {"null": None, "~": None, "": None, "true": True, "false": False}
# Numbers with leading zeros or underscores stay text, since YAML's versions disagree about them.
_INTEGER = re.compile(r"[+-]?(0|[1-9][0-9]{0,99})|0x[0-9a-fA-F]{1,99}|0o[0-7]{1,99}|0b[01]{1,99}")
_FLOAT = re.compile(r"[+-]?((0|[1-9][0-9]*)(\.[0-9]*|(?=[eE]))|\.[0-9]+)([eE][+-]?[0-9]+)?")
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "map", "seq")}
_ODD_SPACES = "\u00a0\u2000-\u200b\u202f\u3000"
_ODD_SPACE_IN_SYNTAX = re.compile(rf"^[ -]*[{_ODD_SPACES}]|^[ -]*+[\w.-]+: *[{_ODD_SPACES}]")
# YAML allows tabs between tokens, and ruamel.yaml does not.
_SEPARATING_TABS = re.compile(r"(?<=[:,\[{-])[ \t]+|(?<![ \t])[ \t]+(?=#|$)", re.MULTILINE)


class _Spelled:
    """A number that keeps its spelling where text is wanted, so that `name: 1.10` is not "1.1"."""

    text: str

    def __str__(self) -> str:
        return self.text


class _Whole(_Spelled, int):
    pass


class _Decimal(_Spelled, float):
    pass


def parse_yaml(text: str, source: str, folder: Path | None, path: KeyPath = ()) -> tuple[Node, list[Problem]]:
    """The tree, and the problems that did not stop the reading; InputError for one that does.

    `folder` is that of the file, or None for text from the command line, which has no line numbers.
    `path` is where the tree will hang in a larger one.
    """
    text = _SEPARATING_TABS.sub(lambda found: found[0].replace("\t", " "), text)
    builder = _Builder(text, source, folder)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ruamel.yaml's own, about YAML 1.1
        return builder.document(path), builder.problems


class _Builder:
    def __init__(self, text: str, source: str, folder: Path | None) -> None:
        self.problems: list[Problem] = []
        self._text, self._source, self._folder = text, source, folder
        self._lines = text.split("\n")
        self._events = YAML(typ="safe", pure=True).parse(text)
        self._anchors: dict[str, Node] = {}
        self._values = 0

    def document(self, path: KeyPath) -> Node:
        for index, line in enumerate(self._lines):
            if _ODD_SPACE_IN_SYNTAX.match(line):
                raise self._refusal(index, "this line has a non-breaking or invisible space; retype its spaces")
        root = Node(None, self._place(0))
        while not isinstance(event := self._next(), events.StreamEndEvent):
            if isinstance(event, events.DocumentStartEvent):
                document = self._node(self._next(), path)
                if document.value is None:
                    continue
                if root.value is not None:
                    raise self._refusal(event.start_mark.line, "a second document starts here; remove the `---`")
                root = document
        return root

    def _next(self) -> Any:
        try:
            return next(self._events)
        except MarkedYAMLError as error:
            raise self._syntax_error(error) from None
        except ReaderError as error:
            line = self._text.count("\n", 0, error.position)
            raise self._refusal(line, "this line holds a control character; retype it") from None
        except (YAMLError, AssertionError, ValueError, OverflowError):
            # ruamel.yaml lets these out for an unknown %YAML version and for escapes beyond Unicode.
            raise InputError(f"{self._source}: not valid YAML; check any `%` line and `\\` escapes") from None

    def _syntax_error(self, error: MarkedYAMLError) -> InputError:
        problem, context = error.problem or "", error.context or ""
        line = error.problem_mark.line
        opened = error.context_mark.line if error.context_mark else line
        if "\t" in "".join(self._lines[line : line + 1]):
            return self._refusal(line, "this line has a tab; YAML is indented with spaces")
        if "escape" in problem:
            return self._refusal(line, "a backslash is special inside double quotes; use single quotes")
        if "quoted scalar" in context:
            return self._refusal(opened, "the quote that opens here is never closed")
        if "flow" in context:
            return self._refusal(opened, "a comma or a closing bracket is missing in the brackets that start here")
        if "simple key" in context:
            return self._refusal(opened, "expected `key: value`, with a space after the colon")
        if "mapping values" in problem:
            return self._refusal(
                line,
                "a key cannot start here; check the indentation and the `: ` on the line above, "
                "and put text that holds `: ` in quotes",
            )
        if "block" in context:
            return self._refusal(line, "this line does not fit those above; check its indentation and quotes")
        return self._refusal(line, f"not valid YAML ({problem}); put text with special characters in quotes")

    def _place(self, index: int) -> Place:
        return Place(self._source, None if self._folder is None else index + 1)

    def _refusal(self, index: int, text: str) -> InputError:
        return InputError(f"{self._place(index)}: {text}")

    def _count(self, place: Place, path: KeyPath) -> None:
        self._values += 1
        if len(path) > MAX_DEPTH:
            raise InputError(f"{place}: nested deeper than the limit of {MAX_DEPTH} levels")
        if self._values > MAX_VALUES:
            raise InputError(f"{place}: more than the limit of {MAX_VALUES} values, with aliases expanded")

    def _node(self, event: Any, path: KeyPath) -> Node:
        place = self._place(event.start_mark.line)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"{place}: the alias *{event.anchor} has no finished &{event.anchor} before it")
            return replace(self._copy(self._anchors[event.anchor], place, path), place=place)
        self._count(place, path)
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            tag = shown(event.tag.replace("tag:yaml.org,2002:", "!!"))
            raise InputError(f"{place}: the tag {tag} is not supported; remove it, or put the text in quotes")
        if isinstance(event, events.ScalarEvent):
            node = Node(self._scalar(event, place, path), place)
        elif isinstance(event, events.SequenceStartEvent):
            node = Node(self._sequence(event, path), place)
        else:
            node = Node(self._mapping(path), place)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _copy(self, node: Node, alias: Place, path: KeyPath) -> Node:
        """Aliases are copies, so that `--set` changes one place only."""
        self._count(alias, path)
        copies = {key: self._copy(child, alias, (*path, key)) for key, child in node.children().items()}
        if isinstance(node.value, list):
            return Node(list(copies.values()), node.place)
        return Node(copies if isinstance(node.value, dict) else node.value, node.place)

    def _scalar(self, event: Any, place: Place, path: KeyPath) -> Any:
        text: str = event.value
        if re.search("[\ud800-\udfff]", text):
            raise InputError(f"{place}: {shown(text)} holds half a character; type the character itself")
        if not event.style and not (event.tag or "").endswith(":str"):
            text = text.strip()
            if text.lower() in _WORDS:
                return _WORDS[text.lower()]
            if (whole := _INTEGER.fullmatch(text)) or _FLOAT.fullmatch(text):
                number = _Whole(text, 0) if whole else _Decimal(text)
                number.text = text
                return int(text) if whole and text.isdigit() else number
            if text[0] in "\u201c\u201d\u201e\u2018\u2019":
                self.problems.append(Problem(place, path, "these are a word processor's quotes; use straight ones"))
        return text if self._folder is None else Written.at(self._folder, text)

    def _sequence(self, start: Any, path: KeyPath) -> list[Node]:
        items: list[Node] = []
        firsts = []
        while not isinstance(event := self._next(), events.SequenceEndEvent):
            items.append(self._node(event, (*path, len(items))))
            firsts.append(event)
        if start.flow_style:
            self._check_commas(firsts, path)
        return items

    def _check_commas(self, items: list[Any], path: KeyPath) -> None:
        """`[1,2,3]` is three numbers, but `[1,5pF]` and `[1,5, 2,5]` look like decimal commas."""
        pairs = [(a, b) for a, b in pairwise(items) if a.end_mark.line == b.start_mark.line]
        spaced = any(b.start_mark.index - a.end_mark.index > 1 for a, b in pairs)
        for before, after in pairs:
            if _splits_a_number(before, after) and (spaced or re.match(r"0\d|(?!0[xob])\d+\s*[^\W\d]", after.value)):
                raise self._comma_refusal(before, after, path)

    def _comma_refusal(self, before: Any, after: Any, path: KeyPath) -> InputError:
        text = (
            f"{shown(f'{before.value},{after.value}')} has a comma, which separates values inside brackets; "
            "write a decimal point, or put a space after the comma if these are two values"
        )
        return InputError(str(Problem(self._place(before.start_mark.line), path, text)))

    def _mapping(self, path: KeyPath) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        last_value = None
        while not isinstance(event := self._next(), events.MappingEndEvent):
            place = self._place(event.start_mark.line)
            if not isinstance(event, events.ScalarEvent):
                raise InputError(f"{place}: a key must be a plain name; check the brackets and colons")
            self._node(event, path)
            key, value_event = event.value.strip(), self._next()
            node = replace(self._node(value_event, (*path, key)), place=place)
            if node.value is None and _splits_a_number(last_value, event):
                raise self._comma_refusal(last_value, event, (*path, *list(entries)[-1:]))
            last_value = value_event
            if key == "<<":
                for other in node.value if isinstance(node.value, list) else [node]:
                    if not isinstance(other.value, dict):
                        raise InputError(f"{place}: `<<` takes the alias of a section, as in `<<: *name`")
                    merged = other.value | merged
            elif key in entries:
                first = entries[key].place.line
                where = f" (first on line {first})" if first else ""
                self.problems.append(Problem(place, (*path, key), f"this key is repeated{where}; keep one"))
            else:
                entries[key] = node
        return merged | entries


def _splits_a_number(before: Any, after: Any) -> bool:
    """Whether only a comma stands between a whole number and more digits."""
    return bool(
        all(isinstance(event, events.ScalarEvent) and not event.style for event in (before, after))
        and after.start_mark.index - before.end_mark.index == 1
        and re.fullmatch(r"[+-]?\d+|.*(?<![eE])[+-]\s*[jJ]?\d+", before.value)
        and after.value[:1].isdigit()
    )
