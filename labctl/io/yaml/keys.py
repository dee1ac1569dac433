"""Which keys a configuration's model allows, and where."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel

from labctl.io.yaml.tree import KeyPath


def alternatives(annotation: Any) -> list[Any]:
    """The types that an annotation allows, without their validators."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return alternatives(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return [kind for member in get_args(annotation) for kind in alternatives(member)]
    return [annotation]


def keys_of(kinds: Sequence[Any]) -> dict[str, list[Any]]:
    """The keys of the sections among these types, each with the types of its value."""
    keys: dict[str, list[Any]] = {}
    for kind in kinds:
        if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
            for name, field in kind.model_fields.items():
                keys.setdefault(field.alias or name, []).extend(alternatives(field.annotation))
    return keys


def types_under(kinds: Sequence[Any], key: str | int) -> list[Any]:
    """The types of what lies under a key or an index; none if it is not allowed there."""
    found = list(keys_of(kinds).get(str(key), ()))
    for kind in kinds:
        origin, arguments = get_origin(kind), get_args(kind)
        if origin in (dict, Mapping):
            found += alternatives(arguments[-1])
        elif origin in (tuple, list, set, frozenset, Sequence) and isinstance(key, int):
            found += [item for member in arguments if member is not ... for item in alternatives(member)]
    return found


def all_keys(model: type[BaseModel]) -> Iterator[KeyPath]:
    """The path of every key, shallowest first, with `N` for the index in a list."""
    waiting: deque[tuple[KeyPath, list[Any], tuple[Any, ...]]] = deque([((), [model], ())])
    while waiting:
        path, kinds, above = waiting.popleft()
        kinds = [kind for kind in kinds if kind not in above]
        for key, inner in keys_of(kinds).items():
            yield (*path, key)
            waiting.append(((*path, key), inner, (*above, *kinds)))
        if items := types_under(kinds, 0):
            waiting.append(((*path, "N"), items, (*above, *kinds)))
