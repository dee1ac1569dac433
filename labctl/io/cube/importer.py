"""Making a cube from a folder of Touchstone files, one for each code, or from one file of many states."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from labctl.errors import InputError, LabctlWarning, counted, warn
from labctl.io.cube.axes import TERMINATION, TERMINATIONS, Column
from labctl.io.cube.exporter import origin_of
from labctl.io.cube.layout import publishing_cube
from labctl.io.cube.names import CodeFile, by_listing, by_pattern, by_usual_names, code_of_variables, visible_files
from labctl.io.cube.reader import Cube, open_cube
from labctl.io.cube.writer import CubeWriter
from labctl.io.networks.comments import IDEAL_HINT
from labctl.io.networks.data import NetworkData
from labctl.io.networks.touchstone import at_50_ohm, read_network_data, read_states, with_warnings
from labctl.io.tuner_file import load_tuner
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.twoport import Z0
from labctl.rf.units import format_frequency, parse_quantity
from labctl.tuner.description import Tuner

# The same grid, written in another unit or with fewer digits, agrees this closely.
_GRID_TOLERANCE = 1e-7
_EXAMPLES = 3
_TOUCHSTONE_SUFFIX = re.compile(r"\.(s\d+p|ts)", re.IGNORECASE)


class _Row(NamedTuple):
    code: int
    path: Path
    time: float = math.nan
    line: int | None = None
    data: NetworkData | None = None
    """The files of a folder are read one at a time, later."""

    @property
    def place(self) -> str:
        return f"{self.path}:{self.line}" if self.line else str(self.path)


def import_folder(
    folder: str | Path,
    tuner: Tuner | str | Path,
    out: str | Path,
    *,
    pattern: str | None = None,
    listing: str | Path | None = None,
    termination: str | float | None = None,
) -> Cube:
    """Make a cube from network files, one for each code. A failure leaves no file.

    Args:
        folder: Holds files named `code_<n>.s2p` or `.s1p`. It may also be one MDIF or CITIfile, whose variables give
            the code of each state.
        tuner: A tuner, or the path of its file.
        out: The new cube. It must not exist.
        pattern: For other file names, such as `att_{code}.s2p` or `L{l}_C{c}.s2p`.
        listing: Instead of a pattern, a CSV file of file names and codes.
        termination: For one-port files, what was on the tuner's antenna side: "load", "short", "open" or a resistance.

    Returns:
        The new cube.

    Raises:
        InputError: If no file is found, a file cannot be read, or the files differ in frequencies or ports.
        StorageError: If the cube cannot be written.
    """
    folder, columns = Path(folder), _terminated(termination)
    tuner = tuner if isinstance(tuner, Tuner) else load_tuner(tuner)
    if folder.is_file() and pattern is None and listing is None:
        with _few_warnings(folder):
            _store(folder, _states(folder, tuner), tuner, out, columns, simulated=False)
        return open_cube(out)
    files = _find(folder, tuner, pattern, None if listing is None else Path(listing))
    origins = {file.path: origin for file in files if (origin := origin_of(file.path))}
    if listing is None and len(origins) == len(files):
        files.sort(key=lambda file: origins[file.path].row)
    rows = [_Row(code, path, origins[path].time if path in origins else math.nan) for code, path in files]
    with _few_warnings(folder):
        _store(folder, rows, tuner, out, columns, simulated=any(origin.simulated for origin in origins.values()))
    return open_cube(out)


def _terminated(termination: str | float | None) -> list[Column]:
    if termination is None:
        return []
    if termination in TERMINATIONS:
        return [Column(TERMINATION, "", (TERMINATIONS[str(termination)],))]
    with suppress(InputError):
        if (ohms := parse_quantity(termination, "ohm")) >= 0:
            return [Column(TERMINATION, "", ((ohms - Z0) / (ohms + Z0),))]
    raise InputError(
        f"{termination!r} is no termination; give {', '.join(TERMINATIONS)} or a resistance such as 200ohm"
    )


def _states(path: Path, tuner: Tuner) -> list[_Row]:
    states = read_states(path)
    if not states[0].variables and len(states) == 1:
        raise InputError(
            f"{path} is not a folder; give the folder that holds the Touchstone files, or an MDIF of states"
        )
    rows = []
    seen: dict[int, dict[str, str]] = {}
    for line, variables, data in states:
        code = code_of_variables(f"{path}:{line}", variables, tuner)
        if seen.setdefault(code, variables) != variables:
            raise InputError(f"{path}:{line}: code {code} comes again with other variables; keep one set of states")
        rows.append(_Row(code, path, line=line, data=data))
    return rows


def _read(row: _Row, *, simulated: bool) -> tuple[NetworkData, Complexes]:
    """The file's data, and its S at 50 ohm."""
    data = with_warnings(row.place, row.data or read_network_data(row.path))
    s = at_50_ohm(row.path, data)
    # A VNA that measures one way has had its warning.
    if ports := [port for port in data.unmeasured if not (port and data.forward_only)]:
        problem = f"{row.place} has only a filler for {' and '.join(f'S{port + 1}{port + 1}' for port in ports)}"
        if simulated:
            raise InputError(f"{problem}, and other files are simulated; {IDEAL_HINT}")
        warn(f"{problem}, so the cube cannot serve for matching; {IDEAL_HINT}")
        s[:, ports, ports] = 0  # At another reference, the filler would pass for a reading.
    return data, s


def _store(
    folder: Path, rows: Sequence[_Row], tuner: Tuner, out: str | Path, columns: Sequence[Column], *, simulated: bool
) -> None:
    first = rows[0].place
    data, s = _read(rows[0], simulated=simulated)
    frequency, simulated = data.frequency, simulated or data.is_simulated
    ports = s.shape[-1]
    if ports > 2:
        raise InputError(f"{first} has {ports} ports; a cube holds one-ports or two-ports")
    if columns and ports == 2:
        raise InputError(f"{first} is a two-port, and a termination is for files of S11 alone; leave it out")
    metadata = {
        "simulated": simulated,
        "imported": {"folder": folder.resolve().name, "files": [_name(row.path, folder) for row in rows]},
    }
    codes = [row.code for row in rows]
    with (
        publishing_cube(out, tuner, frequency, codes, ports, metadata, columns=columns) as new,
        CubeWriter(new) as writer,
    ):
        for index, row in enumerate(rows):
            data, s = _read(row, simulated=simulated) if index else (data, s)
            if s.shape[-1] != ports:
                found = counted(s.shape[-1], "port")
                raise InputError(f"{row.place} has {found} and {first} has {ports}; import each kind on its own")
            _check_grid(row.place, data.frequency, first, frequency)
            writer.write(index, s, time=row.time)


@contextmanager
def _few_warnings(folder: Path) -> Iterator[None]:
    """Show only the first few warnings: one that applies to one file usually applies to thousands."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LabctlWarning)
        yield
    for warning in caught[:_EXAMPLES]:
        warnings.warn(warning.message, stacklevel=4)
    if len(caught) > _EXAMPLES:
        warn(f"not shown: {counted(len(caught) - _EXAMPLES, 'more warning')} about the files of {folder}")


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
        advice = f"it holds {examples}; give a pattern like att_{{code}}.s2p, or a list of files and codes"
        raise InputError(f"no file in {folder} is {rule}: {advice if left else 'it holds no Touchstone files'}")
    for code, path in files:
        try:
            tuner.check_code(code)
        except InputError as error:
            raise InputError(f"{path}: {error}; check the file's code and the tuner file") from None
    if left:
        warn(f"left out {counted(len(left), 'Touchstone file')} of {folder} not {rule}: {examples}")
    return files


def _name(path: Path, folder: Path) -> str:
    if path == folder:
        return path.name
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _check_grid(path: str, grid: Reals, first: str, expected: Reals) -> None:
    if len(grid) != len(expected):
        ours, theirs = (
            f"{len(f)} points from {format_frequency(f[0])} to {format_frequency(f[-1])}" for f in (grid, expected)
        )
    elif (differing := np.flatnonzero(~np.isclose(grid, expected, rtol=_GRID_TOLERANCE, atol=0))).size:
        ours, theirs = (f"point {differing[0] + 1} at {format_frequency(f[differing[0]])}" for f in (grid, expected))
    else:
        return
    raise InputError(f"{path} has {ours}, but {first} has {theirs}; measure every code at the same frequencies")
