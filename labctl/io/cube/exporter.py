"""Writing a cube's finished rows as Touchstone files or as one CSV table."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from labctl.errors import InputError, counted, warn
from labctl.io.atomic import publishing, write_text
from labctl.io.cube.axes import Where
from labctl.io.cube.names import by_usual_names, usual_name
from labctl.io.cube.reader import Cube, as_cube
from labctl.io.networks.touchstone import touchstone_text
from labctl.io.overwrite_policy import OutputKind, first_line
from labctl.rf.arrays import Complexes, Integers
from labctl.tuner.readings import Progress

_BLOCK_POINTS = 1 << 16
_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".txt", ".tsv", ".json", ".h5", ".mat", ".npz", ".zip")

# The first line of an exported Touchstone file, and the last heading of an exported table, mark them as ours.
_ORIGIN = re.compile(
    rb"! ?labctl export: (simulated|measured), code \d+, row (\d{1,12}), time (\d{1,12}\.\d+|unknown)\r?\n"
)
ROW_HEADING = "labctl_row"
FORMULA_START = re.compile(r"(^|;)(?= ?[=+\-@])")


class Origin(NamedTuple):
    """What an exported Touchstone file says of the row that it came from."""

    row: int
    time: float
    simulated: bool


def export_cube(
    cube: Cube | str | Path,
    out: str | Path,
    *,
    format: Literal["touchstone", "csv"],
    codes: Sequence[int] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    where: Where | None = None,
) -> list[Path]:
    """Export a cube's finished rows as Touchstone files or as one CSV table.

    Args:
        cube: A cube, or the path of one.
        out: A .csv file; or for Touchstone a folder, or a .s1p or .s2p file for one code.
        format: "touchstone" or "csv".
        codes: Export only these. The default is all.
        overwrite: Replace earlier exports. No other file is ever replaced.
        progress: Called with the number of rows done and the total.
        where: The set points of the rows to export; see `Cube.where`. A CSV table needs none, as it has a column for
            each axis.

    Returns:
        The files written.

    Raises:
        InputError: If a code was not measured, or `out` exists or does not suit the format.
        StorageError: If a file cannot be written.
    """
    if format not in ("touchstone", "csv"):
        raise InputError(f"cannot export as {format!r}; choose touchstone or csv")
    cube, out = as_cube(cube).where(where) if format == "csv" else as_cube(cube).unmixed(where), Path(out)
    rows = _chosen_rows(cube, codes)
    if format == "csv":
        EXPORT.check(out, overwrite=overwrite)
        _write_table(cube, rows, out, overwrite, progress)
        return [out]
    if re.fullmatch(r"\.s\d+p", out.suffix.lower()) and not out.is_dir():
        rows, paths = _single_row(cube, rows, out), [out]
    else:
        paths = _paths_in_folder(cube, rows, out)
    for path in paths:
        EXPORT.check(path, overwrite=overwrite)
    for path, (row, s) in zip(paths, _stream(cube, rows, progress), strict=True):
        write_text(path, touchstone_text(cube.frequency, s, comments=_comments(cube, row)), overwrite=overwrite)
    if paths != [out]:
        _warn_of_other_files(out, paths)
    return paths


def origin_of(path: Path) -> Origin | None:
    """None unless this is a Touchstone file that `export_cube` wrote."""
    match = _ORIGIN.fullmatch(first_line(path))
    if match is None:
        return None
    time = math.nan if match[3] == b"unknown" else float(match[3])
    return Origin(int(match[2]), time, simulated=match[1] == b"simulated")


def _is_export(path: Path) -> bool:
    return origin_of(path) is not None or first_line(path).rstrip().endswith(ROW_HEADING.encode())


EXPORT = OutputKind(_is_export, "was not exported by labctl, so it may be a measurement")


def _comments(cube: Cube, row: int) -> list[str]:
    code, time = int(cube.codes[row]), cube.time[row]
    source = "simulated" if cube.metadata.get("simulated") else "measured"
    when = np.format_float_positional(time, trim="0") if time >= 0 else "unknown"
    settings = ", ".join(f"{name} = {value}" for name, value in cube.tuner.describe(code).items())
    return [
        f"labctl export: {source}, code {code}, row {row}, time {when}",
        f"Tuner {cube.tuner.name}: {settings}",
        *(f"{column.name} = {column.text([cube.values[column.name][row]])}" for column in cube.columns),
    ]


def _chosen_rows(cube: Cube, codes: Sequence[int] | None) -> Integers:
    chosen = cube.done
    if not chosen.any():
        raise InputError(f"{cube.path} has no finished rows to export; run the sweep first")
    if codes is not None:
        if len(codes) == 0:
            raise InputError("the list of codes to export is empty; name a code, or give no list")
        for code in codes:
            cube.tuner.check_code(code)
        if (absent := np.setdiff1d(codes, cube.codes[chosen])).size:
            raise InputError(f"{cube.path} holds no measurement of code {absent[0]}; choose among its codes")
        chosen = chosen & np.isin(cube.codes, codes)
    return np.flatnonzero(chosen)


def _single_row(cube: Cube, rows: Integers, out: Path) -> Integers:
    if out.suffix.lower() != f".s{cube.ports}p":
        raise InputError(f"{cube.path} holds {cube.ports}-port data; end the name {out} with .s{cube.ports}p")
    codes = np.unique(cube.codes[rows])
    if len(codes) > 1:
        raise InputError(f"{out} can hold one code, not {len(codes)}; choose a code, or give a folder")
    if len(rows) > 1:
        warn(f"code {codes[0]} was measured {len(rows)} times; {out} holds only the last")
    return rows[-1:]


def _paths_in_folder(cube: Cube, rows: Integers, folder: Path) -> list[Path]:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give a folder, or a .s{cube.ports}p name for one code")
    if not folder.exists() and folder.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"cannot export a {folder.suffix} file; give a folder, or a name in .csv or .s{cube.ports}p")
    seen: Counter[int] = Counter()
    paths = []
    for code in cube.codes[rows].tolist():
        seen[code] += 1
        paths.append(folder / usual_name(code, seen[code], cube.ports))
    return paths


def _warn_of_other_files(folder: Path, written: list[Path]) -> None:
    if others := sorted({file.path for file in by_usual_names(folder)} - set(written)):
        warn(
            f"{folder} also holds {counted(len(others), 'code file')} not from this export, such as "
            f"{others[0].name}; importing the folder would mix them in"
        )


def _stream(cube: Cube, rows: Integers, progress: Progress | None) -> Iterator[tuple[int, Complexes]]:
    block = max(1, _BLOCK_POINTS // len(cube.frequency))
    for start in range(0, len(rows), block):
        if progress:
            progress(start, len(rows))
        some = rows[start : start + block]
        yield from zip(some.tolist(), cube.read(some), strict=True)
    if progress:
        progress(len(rows), len(rows))


def _write_table(cube: Cube, rows: Integers, out: Path, overwrite: bool, progress: Progress | None) -> None:
    # Nine digits give back every single-precision value exactly.
    numbers = ",%.9g" * (2 * cube.ports**2)
    lines = [np.format_float_positional(hertz, trim="-") + numbers for hertz in cube.frequency]
    with publishing(out, overwrite=overwrite) as temporary, temporary.open("wb") as file:
        file.write(_headings(cube))
        for row, s in _stream(cube, rows, progress):
            code = int(cube.codes[row])
            conditions = (f"{values[row]:.12g}" for values in cube.values.values())
            before = "".join(f"{number}," for number in (code, *cube.tuner.settings(code).values(), *conditions))
            after = f",{row}\r\n"
            template = before + (after + before).join(lines) + after
            values = s.transpose(0, 2, 1).ravel().view(np.float64)
            file.write((template % tuple(values.tolist())).encode())


def _headings(cube: Cube) -> bytes:
    ports = range(1, cube.ports + 1)
    ours = ["frequency_hz", *(f"s{i}{j}_{part}" for j in ports for i in ports for part in ("re", "im"))]
    ours.append(ROW_HEADING)
    names = [" ".join(name.split()) for name in cube.tuner.settings(0)]
    names = [f"{name}_setting" if name in ("code", *ours) else FORMULA_START.sub(r"\1'", name) for name in names]
    conditions = [FORMULA_START.sub(r"\1'", " ".join(name.split())) for name in cube.values]
    names = [f"{name}_setting" if name in conditions else name for name in names]
    return heading_line(["code", *names, *conditions, *ours]).encode()


def heading_line(headings: Sequence[str]) -> str:
    """The first line of a CSV file."""
    line = io.StringIO()
    csv.writer(line).writerow(headings)
    # Excel takes a file for UTF-8 only if it has a byte-order mark; other programs do best without one.
    return ("" if line.getvalue().isascii() else "\ufeff") + line.getvalue()
