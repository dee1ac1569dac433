"""Python keywords checked as a section of a file."""

import difflib
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from pydantic import ValidationError

from labctl.errors import InputError
from labctl.io.yaml.errors import explain
from labctl.io.yaml.tree import Node, Place
from labctl.schema import Section

Request = TypeVar("Request", bound=Section)
_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def checked(model: type[Request], keys: Mapping[str, Any]) -> Request:
    """Keywords as a section, with errors worded as for a file. None stands for a key left out."""
    given = {key: value for key, value in keys.items() if value is not None}
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise InputError("\n".join(dict.fromkeys(map(str, explain(error, Node.of(given, Place("")), model))))) from None


def known_keywords(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Makes a misspelt keyword an InputError that names the nearest one, as it would be in a file."""

    @functools.wraps(function)
    def call(*args: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
        names = inspect.signature(function).parameters
        for key in keywords.keys() - names.keys():
            near = difflib.get_close_matches(key, names, 1)
            hint = f"did you mean `{near[0]}`?" if near else f"its keywords are {', '.join(names)}"
            raise InputError(f"{function.__name__} has no keyword `{key}`; {hint}")
        return function(*args, **keywords)

    return call
