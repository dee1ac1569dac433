"""Python keywords checked as a section of a file."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from labctl.errors import InputError
from labctl.io.yaml.errors import explain
from labctl.io.yaml.tree import Node, Place
from labctl.schema import Section

Request = TypeVar("Request", bound=Section)


def _node(value: Any) -> Node:
    if isinstance(value, dict):
        value = {key: _node(each) for key, each in value.items()}
    elif isinstance(value, list | tuple):
        value = [_node(each) for each in value]
    return Node(value, Place(""))


def checked(model: type[Request], keys: Mapping[str, Any]) -> Request:
    """Keywords as a section, with errors worded as for a file. None stands for a key left out."""
    given = {key: value for key, value in keys.items() if value is not None}
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise InputError("\n".join(dict.fromkeys(map(str, explain(error, _node(given), model))))) from None
