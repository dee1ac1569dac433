"""Internal: finds drivers by name. Ours and third parties' alike register in the entry-point group `labctl.drivers`."""

import difflib
import inspect
import sys
import types
import typing
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal, TypeVar

from labctl_drivers.errors import LabctlError
from labctl_drivers.interfaces import Driver

T = TypeVar("T", bound=Driver)

_GROUP = "labctl.drivers"
_TYPE_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    type(None): "null",
}


def available_drivers() -> dict[str, type[Driver]]:
    """Every installed driver that loads, by name."""
    drivers = {}
    for name in _entries():
        with suppress(LabctlError):
            drivers[name] = _load(name)
    return drivers


def loading_problems() -> list[str]:
    """Why each of the other installed drivers does not load."""
    problems = []
    for name in _entries():
        try:
            _load(name)
        except LabctlError as error:
            problems.append(str(error))
    return problems


def load_driver(name: str, kind: type[T]) -> type[T]:
    """The driver of that name, which must be of this kind: `Vna`, `Switch` or `Rig`."""
    is_installed = name in _entries()
    if is_installed and issubclass(driver := _load(name), kind):
        return driver
    role = kind.__name__.lower()
    names = [other for other, found in available_drivers().items() if issubclass(found, kind)]
    problem = f"{name!r} is not a {role} driver" if is_installed else f"there is no {role} driver {name!r}"
    raise LabctlError(f"{problem}; {_choices(name, names, f'the {role} drivers')}")


def create_driver(name: str, kind: type[T], resource: str, timeout: float, options: Mapping[str, object]) -> T:
    """A driver whose resource name and options have been checked. No instrument is touched."""
    from labctl_drivers.transport import parse_resource  # PyVISA is slow to import

    driver = load_driver(name, kind)
    parse_resource(resource)
    _check_options(name, driver, options)
    try:
        return driver(resource, timeout=timeout, **options)
    except LabctlError:
        raise
    except (TypeError, ValueError) as error:
        raise LabctlError(f"the driver {name} refuses its settings: {error}") from error


def _entries() -> dict[str, list[EntryPoint]]:
    return _scan(tuple(sys.path))


@lru_cache(maxsize=1)
def _scan(search_path: tuple[str, ...]) -> dict[str, list[EntryPoint]]:
    """This reads a file of every installed package, so it is done again only if the `search_path` changes."""
    entries: dict[str, list[EntryPoint]] = {}
    for entry in sorted(entry_points(group=_GROUP), key=lambda entry: entry.name):
        entries.setdefault(entry.name, []).append(entry)
    return entries


def _load(name: str) -> type[Driver]:
    entries = _entries()[name]
    if len(classes := sorted({entry.value for entry in entries})) > 1:
        raise LabctlError(f"the driver {name} is both {' and '.join(classes)}; rename or uninstall one")
    entry = entries[0]
    try:
        driver = entry.load()
    except (Exception, SystemExit) as error:  # A third party's module can fail in any way.
        problem = f"{type(error).__name__}: {error}"
    else:
        if not (isinstance(driver, type) and issubclass(driver, Driver)):
            problem = "it is not a subclass of Vna or Switch"
        elif missing := sorted(driver.__abstractmethods__):
            problem = f"it lacks {' and '.join(missing)}"
        else:
            return driver
    raise LabctlError(f"the driver {entry.name} ({entry.value}) does not load: {problem}; repair its package")


def _choices(given: str, names: Collection[str], what: str) -> str:
    nearest = difflib.get_close_matches(given.lower(), names, n=1)
    listed = f"{what} are: {', '.join(names) or 'none'}"
    return f"{listed}. Did you mean {nearest[0]}?" if nearest else listed


def _check_options(name: str, driver: type[Driver], options: Mapping[str, object]) -> None:
    known = {
        key: parameter
        for key, parameter in inspect.signature(driver).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and key != "timeout"
    }
    try:
        hints = typing.get_type_hints(driver.__init__)
    except NameError:  # Its types are imported for type checkers only.
        hints = {}
    for key, value in options.items():
        if key not in known:
            raise LabctlError(f"the driver {name} has no option {key!r}; {_choices(key, known, 'its options')}")
        if expected := _mismatch(value, hints.get(key)):
            raise LabctlError(f"the option {key} of the driver {name} must be {expected}, not {value!r}")
    for key, parameter in known.items():
        if parameter.default is parameter.empty and key not in options:
            raise LabctlError(f"the driver {name} needs the option {key}")


def _mismatch(value: object, hint: Any) -> str | None:
    """What `hint` expects, in words, if `value` is something else. Types that no file can hold pass."""
    origin, members = typing.get_origin(hint), typing.get_args(hint)
    if origin is Literal:
        fits = any(type(value) is type(member) and value == member for member in members)
        return None if fits else " or ".join(map(repr, members))
    if origin in (typing.Union, types.UnionType):
        expected = [_mismatch(value, member) for member in members]
        return None if None in expected else " or ".join(map(str, expected))
    if hint not in _TYPE_NAMES or type(value) is hint or (hint is float and type(value) is int):
        return None
    return _TYPE_NAMES[hint]
