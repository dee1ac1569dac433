"""The antennas' memory in a run's folder, and which antenna the service has selected."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, ValidationError, model_validator

from labctl.errors import InputError
from labctl.io.atomic import write_text
from labctl.io.text import MEGABYTE, read_text
from labctl.tuner.live.antenna_memory import AntennaMemory, Spot

_Part = Annotated[float, Field(ge=-10, le=10)]


class Selection(NamedTuple):
    """An antenna by its name on the selector, and the state of its own switches if they are set."""

    name: str
    state: int | None = None


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class _Antenna(_Strict):
    name: str
    state: Annotated[int, Field(ge=0)] | None
    sweep: list[tuple[PositiveFloat, _Part, _Part]]
    spots: list[tuple[PositiveFloat, _Part, _Part, Annotated[float, Field(ge=0, le=1)]]]

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if any(first[0] >= second[0] for first, second in pairwise(self.sweep)):
            raise ValueError("the frequencies must rise")
        return self


class _File(_Strict):
    version: Literal[1]
    selected: tuple[str, Annotated[int, Field(ge=0)] | None] | None
    by_hand: bool
    imported: dict[str, str]
    antennas: list[_Antenna]


@dataclass
class Memories:
    antennas: defaultdict[Selection, AntennaMemory] = field(default_factory=lambda: defaultdict(AntennaMemory))
    imported: dict[str, str] = field(default_factory=dict)
    """For each antenna, a digest of the sweep that was last imported."""
    selected: Selection | None = None
    by_hand: bool = False


def read_memories(path: Path) -> Memories:
    try:
        stored = _File.model_validate_json(read_text(path, limit=64 * MEGABYTE))
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(
            f"{path}: not an antenna memory that this labctl reads{f' (see `{key}`)' * bool(key)}; "
            "upgrade labctl, or move the file to start a new memory"
        ) from None
    found = Memories(imported=stored.imported, by_hand=stored.by_hand)
    found.selected = Selection(*stored.selected) if stored.selected else None
    for each in stored.antennas:
        hertz, real, imaginary = np.reshape(each.sweep, (-1, 3)).T
        spots = [Spot(at, complex(x, y), spread) for at, x, y, spread in each.spots]
        found.antennas[Selection(each.name, each.state)] = AntennaMemory(hertz, real + 1j * imaginary, spots)
    return found


def write_memories(path: Path, memories: Memories) -> None:
    antennas = [
        _Antenna(
            name=name,
            state=state,
            sweep=[
                (at, z.real, z.imag) for at, z in zip(each.frequency.tolist(), each.reflection.tolist(), strict=True)
            ],
            spots=[(at, z.real, z.imag, spread) for at, z, spread in each.spots],
        )
        for (name, state), each in memories.antennas.items()
        if each.spots or len(each.frequency)
    ]
    selected = memories.selected and (memories.selected.name, memories.selected.state)
    stored = _File(
        version=1, selected=selected, by_hand=memories.by_hand, imported=memories.imported, antennas=antennas
    )
    write_text(path, stored.model_dump_json() + "\n", overwrite=True)
