"""The parameters of a QCoDeS or PyMeasure instrument, or of plain functions. Neither library is imported."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from labctl.errors import InputError

_Keys = dict[str, Any]


def _whole_if_refused(action: Callable[[float], object], value: float) -> None:
    """Parameters that take whole numbers refuse 3.0."""
    try:
        action(value)
    except TypeError:
        if value != int(value):
            raise
        action(int(value))


class _QcodesSetter:
    """Has `validate`, so that the driver's own limits are checked before anything moves."""

    def __init__(self, parameter: Any) -> None:
        self._parameter = parameter
        self.validate = partial(_whole_if_refused, parameter.validate)

    def __call__(self, value: float) -> None:
        _whole_if_refused(self._parameter.set, value)


def _of_qcodes(parameter: Any) -> _Keys:
    keys = {"unit": "".join(str(getattr(parameter, "unit", "")).split())[:20]}
    return keys | {
        "set": _QcodesSetter(parameter) if parameter.settable else None,
        "get": parameter.get if parameter.gettable else None,
    }


def _has_command(accessor: Any, keyword: str) -> bool:
    """PyMeasure gives every property both accessors, and leaves the command of an unused one None."""
    if accessor is None:
        return False
    found = inspect.signature(accessor).parameters.get(keyword)
    return found is None or found.default is not None


def _of_property(owner: object, name: str, found: property) -> _Keys:
    return {
        "set": partial(setattr, owner, name) if _has_command(found.fset, "set_command") else None,
        "get": partial(getattr, owner, name) if _has_command(found.fget, "get_command") else None,
    }


def _of_entry(where: str, entry: Any) -> _Keys:
    if hasattr(entry, "settable") and hasattr(entry, "gettable"):
        return _of_qcodes(entry)
    if isinstance(entry, Mapping):
        return dict(entry)
    if callable(entry):
        return {"get": entry}
    if isinstance(entry, tuple | list) and len(entry) == 2 and all(each is None or callable(each) for each in entry):
        return {"set": entry[0], "get": entry[1]}
    raise InputError(f"{where}: give a pair of functions (set, get), one function that reads, or a QCoDeS parameter")


def parameters_of(role: str, source: object) -> dict[str, _Keys]:
    """The keys of each parameter, as a bench file would have them. Nothing is read or set."""
    listed = source if isinstance(source, Mapping) else getattr(source, "parameters", None)
    if isinstance(listed, Mapping):
        found = {name: _of_entry(f"{role}.{name}", entry) for name, entry in listed.items()}
    else:
        properties = inspect.getmembers(type(source), lambda member: isinstance(member, property))
        found = {name: _of_property(source, name, each) for name, each in properties if not name.startswith("_")}
    if not (usable := {name: keys for name, keys in found.items() if keys.get("set") or keys.get("get")}):
        raise InputError(
            f"the instrument {role} has no parameters; give a QCoDeS or PyMeasure instrument, "
            'or functions by name, as in {"volts": (set_volts, get_volts)}'
        )
    return usable
