"""Relay channels as a bench file names them."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

_LONGEST_RANGE = 256
_MOST_CHANNELS = 1024
_RANGE = re.compile(r"\s*((?:[\w.-]+/)?[a-z]?)(\d{1,9})\s*:\s*\1(\d{1,9})\s*")


def _expand_ranges(items: Any) -> Any:
    """`1001:1004` or `r1:r4` stands for four channels, alone or in a list."""
    if not isinstance(items, list | tuple):
        items = [items]
    expanded: list[Any] = []
    for item in items:
        if isinstance(item, str) and (ends := _RANGE.fullmatch(item)):
            first, last = int(ends[2]), int(ends[3])
            if abs(last - first) >= _LONGEST_RANGE:
                raise ValueError(f"the range {item} is too long; write one range for each card")
            step = 1 if first <= last else -1
            expanded += [f"{ends[1]}{number}" for number in range(first, last + step, step)]
        else:
            expanded.append(item)
        if len(expanded) > _MOST_CHANNELS:
            raise ValueError(f"more than the limit of {_MOST_CHANNELS} channels; check the ranges")
    return expanded


RANGES = BeforeValidator(_expand_ranges)
Channel = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.!/-]{1,40}$")]
Channels = Annotated[tuple[Channel, ...], RANGES]
