"""pydantic's errors as a user wants them: at their line, in plain words, with the fix."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import takewhile
from typing import Any

from pydantic import BaseModel, ValidationError

from labctl.io.text import shown
from labctl.io.yaml.keys import all_keys, keys_of, types_under
from labctl.io.yaml.paths import Written
from labctl.io.yaml.tree import KeyPath, Node, Place, Problem

# By the first word of pydantic's `..._type` and `..._parsing` errors.
_EXPECTED = {
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "complex": "a complex number",
    "string": "text",
    "path": "the path of a file",
    **dict.fromkeys(("list", "tuple", "set", "frozen"), "a list, such as [a, b]"),
    **dict.fromkeys(("dict", "model"), "a section of `key: value` lines"),
}
_BOUNDS = {
    "greater_than": "must be above {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be below {lt}",
    "less_than_equal": "must be at most {le}",
    "multiple_of": "must be a multiple of {multiple_of}",
    "string_too_short": "must have {min_length} or more characters",
    "string_too_long": "must have at most {max_length} characters",
    "too_short": "must have {min_length} or more items",
    "too_long": "must have at most {max_length} items",
}
_MOST_ERRORS = 1000
_ALIKE = 0.65  # `paln` is like `plan`, and `serial` is not like `service`.
_OF_RECORDS = ("serial", "serial_number", "operator", "note", "notes", "comment", "batch")


@dataclass
class _Fault:
    """One of pydantic's errors, found in the tree."""

    error: Mapping[str, Any]
    place: Place
    path: KeyPath
    neighbours: list[str]
    """The keys allowed beside the last one of the path."""
    branch: tuple[KeyPath, str] | None
    """Where a value may be of several types: its path, and the type that was being tried."""

    @property
    def kind(self) -> str:
        return str(self.error["type"])

    @property
    def expected(self) -> str | None:
        """What should stand here, if the value is of the wrong sort altogether."""
        if self.kind in ("literal_error", "enum"):
            return str(self.error["ctx"]["expected"])
        if self.kind.endswith(("_type", "_parsing", "_from_float", "finite_number")):
            return _EXPECTED.get(self.kind.split("_")[0])
        return None


def explain(error: ValidationError, root: Node, model: type[BaseModel]) -> list[Problem]:
    faults = _likeliest_branches([_locate(each, root, model) for each in error.errors()[:_MOST_ERRORS]])
    by_path: dict[KeyPath, list[_Fault]] = {}
    for fault in faults:
        by_path.setdefault(fault.path, []).append(fault)
    misspelt = {
        (*fault.path[:-1], _nearest(str(fault.path[-1]), fault.neighbours))
        for fault in faults
        if fault.kind == "extra_forbidden"
    }
    parents = {path[:length] for path in by_path for length in range(len(path))}
    problems = []
    for path, same in by_path.items():
        first = same[0]
        # These follow from another error: a key is missing under its right name, a list lacks its bad items.
        if (first.kind == "missing" and path in misspelt) or (first.kind == "too_short" and path in parents):
            continue
        text = _wrong_sort(same) if all(fault.expected for fault in same) else _wording(first, model)
        problems.append(Problem(first.place, path, text))
    return problems


def _locate(error: Mapping[str, Any], root: Node, model: type[BaseModel]) -> _Fault:
    """Follows an error's location through the model and the tree, which validators may have reshaped."""
    fault = _Fault(error, root.place, (), [], None)
    node: Node | None = root
    kinds: list[Any] = [model]
    for position, key in enumerate(error["loc"], start=1):
        children = node.children() if node else {}
        inner = types_under(kinds, key)
        names_a_key = position == len(error["loc"]) and fault.kind in ("missing", "extra_forbidden")
        if not (inner or key in children or names_a_key) or key == "[key]":
            if isinstance(key, str):
                fault.branch = fault.branch or (fault.path, key)
            continue
        if isinstance(key, int) and not names_a_key:
            key = _index_as_written(children, key, error["input"])
        fault.path, fault.neighbours = (*fault.path, key), list(keys_of(kinds))
        node, kinds = children.get(key), inner
        if node:
            fault.place = node.place
    return fault


def _index_as_written(items: Mapping[str | int, Node], index: int, value: object) -> str | int:
    """A validator that expands ranges moves the items after them."""
    if not isinstance(value, Written) or (index in items and _holds(items[index], value)):
        return index
    return next((key for key, item in items.items() if _holds(item, value)), index)


def _holds(node: Node, value: object) -> bool:
    return any(inner.value is value for _, inner in node.walk())


def _likeliest_branches(faults: list[_Fault]) -> list[_Fault]:
    """Of the types that a value may have, keeps the errors of the one that the user seems to have meant."""
    branches: dict[KeyPath, dict[str, list[_Fault]]] = {}
    for fault in faults:
        if fault.branch and (fault.path != fault.branch[0] or not fault.expected):
            branches.setdefault(fault.branch[0], {}).setdefault(fault.branch[1], []).append(fault)
    meant = {path: min(tried, key=lambda name: len(tried[name])) for path, tried in branches.items()}
    return [f for f in faults if not f.branch or meant.get(f.branch[0], f.branch[1]) == f.branch[1]]


def _nearest(word: str, choices: Iterable[str]) -> str | None:
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word[:100].lower().replace("-", "_"), by_lower_case, n=1, cutoff=_ALIKE)
    return by_lower_case[close[0]] if close else None


def _wrong_sort(faults: list[_Fault]) -> str:
    expected = " or ".join(dict.fromkeys(str(fault.expected) for fault in faults))
    value = faults[0].error["input"]
    if value is None:
        return f"has no value; give {expected}, or remove it"
    text = f"expected {expected}, not {_described(value)}"
    if not isinstance(value, str):
        return text
    if nearest := _nearest(value, re.findall(r"'([^']*)'", expected)):
        return f"{text}; did you mean `{nearest}`?"
    if "number" in expected and re.fullmatch(r"[+-]?\d[\d.]*,[\d,.]+", value):
        return f"{text}; write a decimal point and no separators"
    if "number" in expected and re.fullmatch(r"[+-]?\d[\d_ ]*", value):
        return f"{text}; write plain digits, with no quotes, leading zeros or separators"
    if "number" in expected and (ratio := re.fullmatch(r"([\d.]+) ?: ?1", value)):
        return f"{text}; write {ratio[1]}"
    if "section" in expected and re.match(r"\w+[:=]\S", value):
        return f"{text}; put a colon and a space after the key"
    return text


def _described(value: object) -> str:
    if isinstance(value, dict):
        return "a section"
    if isinstance(value, list | tuple):
        return "a list"
    return shown(value) if isinstance(value, str) else str(value).lower()[:40]


def _wording(fault: _Fault, model: type[BaseModel]) -> str:
    context, value = fault.error.get("ctx", {}), fault.error["input"]
    if fault.kind == "extra_forbidden":
        return f"unknown key; {_fix_for_key(fault, model)}"
    if fault.kind == "missing":
        return "is missing; add it"
    if fault.kind in _BOUNDS:
        bounds = {name: f"{bound:g}" if isinstance(bound, float) else bound for name, bound in context.items()}
        return _BOUNDS[fault.kind].format_map(bounds)
    if fault.kind == "string_pattern_mismatch":
        return f"{_described(value)} is not allowed here; check its length, spaces and punctuation"
    if fault.kind == "union_tag_invalid":
        return f"{context['discriminator']} must be one of {context['expected_tags']}"
    if fault.kind == "union_tag_not_found":
        return f"{context['discriminator']} is missing; add it"
    if "error" in context:
        if value is None:
            return "has no value; give one, or remove it"
        message = str(context["error"])
        return message if len(message) < 500 else f"{message[:100]} ... {message[-200:]}"
    return str(fault.error["msg"]).replace("Input should", "must")


def _is_slip(here: KeyPath, home: KeyPath) -> bool:
    """Whether wrong indentation could have moved a key: out of its section, or into one beside it or named like it."""
    shared = sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], zip(here, home, strict=False)))
    up, down = len(here) - shared, len(home) - shared
    return here != home and (not up or not down or up == down == 1 or here[-1] == home[-1])


def _fix_for_key(fault: _Fault, model: type[BaseModel]) -> str:
    key = str(fault.path[-1])
    if re.match(r"\w+[:=]", key):
        return "put a colon and a space between a key and its value"
    here = tuple("N" if isinstance(part, int) else part for part in fault.path[:-1])
    if key.lower() in _OF_RECORDS and "record" in model.model_fields and len(here) < 2:
        return f"it belongs under `record`, as in `record: {{{key}: ...}}`"
    homes = [path[:-1] for path in all_keys(model) if path[-1] == key and _is_slip(here, path[:-1])]
    homes.sort(key=lambda home: -sum(a == b for a, b in zip(home, here, strict=False)))
    fixes = []
    if homes:
        places = [f"under `{'.'.join(map(str, home))}`" if home else "at the top level" for home in homes[:2]]
        fixes.append(f"it belongs {' or '.join(places)}")
    if nearest := _nearest(key, fault.neighbours):
        fixes.append(f"did you mean `{nearest}`?")
    if fixes:
        return ", or ".join(fixes)
    return f"the keys here are {', '.join(fault.neighbours)}" if fault.neighbours else "remove it"
