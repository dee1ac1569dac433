"""Ties a derived file to the cubes that it came from. A cube is known by its `created` stamp, which copies keep."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from labctl.errors import InputError
from labctl.io.cube.reader import Cube, open_cube
from labctl.tuner.models.fit_record import FitRecord, Source, Wiring

EXTENDS = "extends"
"""The key in a further cube's metadata for the `created` stamp of the cube that it extends."""


def created_at(cube: Cube) -> float | None:
    """In seconds since 1970 UTC."""
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromisoformat(cube.created or "").timestamp()
    return None


def wiring_of(cube: Cube) -> Wiring | None:
    """None for a cube that does not record it, such as an imported one."""
    with suppress(KeyError, TypeError):
        return tuple((str(bit["channel"]), bool(bit["invert"])) for bit in cube.metadata["bits"])
    return None


def further_name(first: Path, number: int) -> Path:
    return first.with_name(f"{first.stem}-more-{number}.h5")


def further_number(first: Path, path: Path) -> int | None:
    """The inverse of `further_name`; None for any other path."""
    found = re.fullmatch(rf"{re.escape(first.stem)}-more-([1-9][0-9]*)\.h5", path.name)
    return int(found[1]) if found and path.parent == first.parent else None


def is_orphan(further: Cube, first: Cube) -> bool:
    """Whether a cube is named as an extension of `first`, but extends another cube that once had its place."""
    if further_number(first.path, further.path) is None:
        return False
    if EXTENDS in further.metadata:
        return bool(further.metadata[EXTENDS] != first.created)
    # Without a tie, the order tells: no cube extends one that was begun after it.
    return (created_at(further) or 0.0) < (created_at(first) or 0.0)


def sources_of(cubes: Sequence[Cube]) -> tuple[Source, ...]:
    return tuple(Source(cube.created, wiring_of(cube)) for cube in cubes)


def relative_name(cube: Cube, model: Path) -> str | None:
    """From the model's folder, so that the two can move together. None if they are on different drives."""
    with suppress(ValueError):
        return Path(os.path.relpath(cube.path.parent.resolve() / cube.path.name, model.parent.resolve())).as_posix()
    return None


def _cube_at(model: Path, name: str | None) -> Cube | None:
    with suppress(InputError, OSError, ValueError):
        return open_cube(model.parent / name) if name and (model.parent / name).is_file() else None
    return None


def trace_sources(model: Path, record: FitRecord) -> tuple[tuple[Source, ...], Path | None]:
    """What is known of a stored model's cubes, and the path of one that has been replaced, if any.

    A cube that is merely gone has not been replaced: a model is complete without it.
    """
    if record.sources:
        found = ((source, _cube_at(model, source.path)) for source in record.sources)
        return record.sources, next((cube.path for then, cube in found if cube and cube.created != then.created), None)
    # Older models record only names. Their own cubes were begun before they were written.
    cubes, written = [cube for name in record.cubes if (cube := _cube_at(model, name))], model.stat().st_mtime
    for cube in cubes:
        if (created_at(cube) or 0.0) > written or any(is_orphan(other, cube) for other in cubes):
            return (), cube.path
    return sources_of(cubes), None
