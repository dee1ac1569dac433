"""Making a cube from a folder of Touchstone files, one for each code."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from labctl.errors import InputError, LabctlWarning
from labctl.files.cube.creating import publishing_cube
from labctl.files.cube.exporting import Origin, origin_of
from labctl.files.cube.names import CodeFile, by_listing, by_pattern, by_usual_names, visible_files
from labctl.files.cube.reader import Cube, open_cube
from labctl.files.cube.writer import CubeWriter
from labctl.files.networks.touchstone import read_s
from labctl.files.tuner_file import load_tuner
from labctl.rf.arrays import Reals
from labctl.rf.units import format_frequency
from labctl.tuner.spec import Tuner

# The same grid, written in another unit or with fewer digits, agrees this closely.
_GRID_TOLERANCE = 1e-7
_EXAMPLES = 3
_TOUCHSTONE_SUFFIX = re.compile(r"\.(s\d+p|ts)", re.IGNORECASE)


def import_folder(
    folder: str | Path,
    tuner: Tuner | str | Path,
    out: str | Path,
    *,
    pattern: str | None = None,
    listing: str | Path | None = None,
) -> Cube:
    """Make the cube `out` from a folder's `code_<n>.s2p` or `.s1p` files. A failure leaves no file.

    Other names take a `pattern` like `att_{code}.s2p` or `L{l}_C{c}.s2p`, or a CSV `listing`.
    """
    folder = Path(folder)
    tuner = tuner if isinstance(tuner, Tuner) else load_tuner(tuner)
    files = _find(folder, tuner, pattern, None if listing is None else Path(listing))
    origins = {file.path: origin for file in files if (origin := origin_of(file.path))}
    if listing is None and len(origins) == len(files):
        files.sort(key=lambda file: origins[file.path].row)
    with _few_warnings(folder):
        _store(folder, files, origins, tuner, out)
    return open_cube(out)


def _store(folder: Path, files: list[CodeFile], origins: dict[Path, Origin], tuner: Tuner, out: str | Path) -> None:
    first = files[0].path
    frequency, s = read_s(first)
    ports = s.shape[-1]
    if ports > 2:
        raise InputError(f"{first} has {ports} ports; a cube holds one-ports or two-ports")
    metadata = {
        "simulated": any(origin.simulated for origin in origins.values()),
        "imported": {"folder": folder.resolve().name, "files": [_name(file.path, folder) for file in files]},
    }
    codes = [file.code for file in files]
    with (
        publishing_cube(out, tuner=tuner, frequency=frequency, codes=codes, ports=ports, metadata=metadata) as new,
        CubeWriter(new) as writer,
    ):
        for row, (_, path) in enumerate(files):
            grid, s = read_s(path) if row else (frequency, s)
            if s.shape[-1] != ports:
                raise InputError(
                    f"{path} has {s.shape[-1]} port(s) and {first} has {ports}; import each kind on its own"
                )
            _check_grid(path, grid, first, frequency)
            writer.write(row, s, time=origins[path].time if path in origins else math.nan)


@contextmanager
def _few_warnings(folder: Path) -> Iterator[None]:
    """What is doubtful in one file is usually so in all, and there may be thousands."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LabctlWarning)
        yield
    for warning in caught[:_EXAMPLES]:
        warnings.warn(warning.message, stacklevel=4)
    if len(caught) > _EXAMPLES:
        message = f"{len(caught) - _EXAMPLES} more warning(s) about the files of {folder} are not shown"
        warnings.warn(message, LabctlWarning, stacklevel=4)


def _find(folder: Path, tuner: Tuner, pattern: str | None, listing: Path | None) -> list[CodeFile]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; give the folder that holds the Touchstone files")
    if listing is not None and pattern is not None:
        raise InputError("give a pattern or a list of files, not both")
    if listing is not None:
        files, rule = by_listing(folder, listing), f"listed in {listing}"
    elif pattern is not None:
        files, rule = by_pattern(folder, pattern, tuner), f"named like {pattern}"
    else:
        files, rule = by_usual_names(folder), "named like code_<n>.s2p"

    taken = {file.path for file in files}
    left = [
        _name(path, folder)
        for place in sorted({folder} | {path.parent for path in taken})
        for path in visible_files(place)
        if _TOUCHSTONE_SUFFIX.fullmatch(path.suffix) and path not in taken
    ]
    examples = ", ".join(left[:_EXAMPLES]) + (", ..." if len(left) > _EXAMPLES else "")
    if not files:
        mend = f"it holds {examples}; give a pattern like att_{{code}}.s2p, or a list of files and codes"
        raise InputError(f"no file in {folder} is {rule}: {mend if left else 'it holds no Touchstone files'}")
    for code, path in files:
        try:
            tuner.check_code(code)
        except InputError as error:
            raise InputError(f"{path}: {error}; check the file's code and the tuner file") from None
    if left:
        message = f"left out {len(left)} Touchstone file(s) of {folder} not {rule}: {examples}"
        warnings.warn(message, LabctlWarning, stacklevel=3)
    return files


def _name(path: Path, folder: Path) -> str:
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _check_grid(path: Path, grid: Reals, first: Path, expected: Reals) -> None:
    if len(grid) != len(expected):
        ours, theirs = (
            f"{len(f)} points from {format_frequency(f[0])} to {format_frequency(f[-1])}" for f in (grid, expected)
        )
    elif (differing := np.flatnonzero(~np.isclose(grid, expected, rtol=_GRID_TOLERANCE, atol=0))).size:
        ours, theirs = (f"point {differing[0] + 1} at {format_frequency(f[differing[0]])}" for f in (grid, expected))
    else:
        return
    raise InputError(f"{path} has {ours}, but {first} has {theirs}; measure every code at the same frequencies")
