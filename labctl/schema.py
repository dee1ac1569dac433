"""The base of every section of a configuration file."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StrictInt

CONFIG_VERSION = 1


class Section(BaseModel):
    """Immutable, and refuses keys that it does not know."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )


def one_or_many(value: Any) -> list[Any]:
    """The items of a list or an array. Anything else, text included, is one item."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) else [value]


def comma_items(value: Any) -> list[Any]:
    """A list may also be one item, an array, or text with commas."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    return one_or_many(value)


def _known_version(version: int) -> int:
    if version > CONFIG_VERSION:
        raise ValueError(f"version {version} is newer than this labctl reads ({CONFIG_VERSION}); upgrade labctl")
    return version


Version = Annotated[StrictInt, Field(ge=1), AfterValidator(_known_version)]
Name = Annotated[str, Field(min_length=1, max_length=100)]
