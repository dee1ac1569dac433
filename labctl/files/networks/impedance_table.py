"""A load's impedance from a table that an analyser or a spreadsheet saved as CSV."""

import csv
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from labctl.errors import InputError
from labctl.files.networks.data import (
    HERTZ,
    MAX_LINE_LENGTH,
    MAX_POINTS,
    NetworkData,
    in_hertz,
    in_order,
    warn,
)
from labctl.files.networks.table_columns import Column, classify
from labctl.files.networks.table_numbers import NumberStyle, cleaned
from labctl.files.text import shown
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.twoport import Z0, reflection
from labctl.rf.units import parse_impedance

MAX_TITLE_LINES = 200
MAX_COLUMNS = 64

_EXAMPLE = "`Frequency (MHz),R (ohm),X (ohm)`"
_STARTS_A_NUMBER = re.compile(r"[-+(]?[.,]?\d")
_ONLY_A_NUMBER = re.compile(r"[-+(]?[.,]?\d[-+\d.,eEjJ) ]*")
_COMMENT = re.compile(r"\s*(!|#(?![A-Z/0]+[!?]|N/A))")  # Not a spreadsheet's #REF! and the like.
_UNIT_IN_CELL = re.compile(r"(?<=[\d.])\s*([kmg]?hz|ohms?|Ω|°|deg|db)$", re.IGNORECASE)
_LARGEST_REFLECTION = 1.5  # Above this, unlabelled values can only be ohms.


def parse_impedance_table(path: Path, text: str) -> NetworkData:
    if text.count("\n") > 2 * MAX_POINTS + MAX_TITLE_LINES:
        raise _too_long(path)
    table = _find_table(path, text.split("\n"))
    with np.errstate(all="ignore"):
        gamma = table.gamma()
        data = NetworkData(table.frequency(), gamma[:, None, None], np.array([Z0]))
        return in_order(path, list(table.rows), data)


def _too_long(path: Path) -> InputError:
    return InputError(f"{path}: more than the limit of {MAX_POINTS} frequencies; save a shorter sweep")


def _cells(line: str, delimiter: str) -> list[str]:
    """Without the empty ones at the end."""
    if delimiter == " ":  # A unit in brackets belongs to the word before it.
        cells = re.split(r"\s+(?![\s(\[])", line.strip().lstrip("#!").strip())
    else:
        cells = next(csv.reader([line.rstrip(delimiter)], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cleaned(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _parts(cells: list[str]) -> set[str]:
    return {column.part for cell in cells[:MAX_COLUMNS] if (column := classify(cell))}


def _find_header(path: Path, lines: list[str]) -> tuple[int, str]:
    """The header's index and the delimiter.

    A title may use a header's words, so a header counts once numbers follow it with the same delimiter.
    """
    best: dict[str, tuple[int, int]] = {}
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        for delimiter in "\t;,| ":
            cells = _cells(line, delimiter)
            score, start = best.get(delimiter, (0, 0))
            numbers = sum(bool(_ONLY_A_NUMBER.fullmatch(_UNIT_IN_CELL.sub("", cell))) for cell in cells)
            if score > 1 and numbers > 1:
                return start, delimiter
            if len(cells) > 1 and "frequency" in (parts := _parts(cells)) and len(parts) >= score:
                best[delimiter] = (len(parts), index)
    if not best:
        raise InputError(
            f"{path}: this has neither a Touchstone option line nor a header that names the frequency; "
            f"put a line such as {_EXAMPLE} above the numbers"
        )
    delimiter = max(best, key=lambda each: best[each])
    return best[delimiter][1], delimiter


def _find_table(path: Path, lines: list[str]) -> "_Table":
    if long := next((number for number, line in enumerate(lines, 1) if len(line) > MAX_LINE_LENGTH), None):
        raise InputError(f"{path}:{long}: the line is over the limit of {MAX_LINE_LENGTH} characters")
    start, delimiter = _find_header(path, lines)
    header = _cells(lines[start], delimiter)
    table = _Table(path, start + 1, delimiter, header, {})
    if len(header) > MAX_COLUMNS:
        raise InputError(f"{path}:{start + 1}: more than the limit of {MAX_COLUMNS} columns; remove some")
    for number, line in enumerate(lines[start + 1 :], start=start + 2):
        cells = _cells(line, delimiter)
        if not cells or cells == header:
            continue
        is_comment = _COMMENT.match(line)
        if not is_comment and any(_STARTS_A_NUMBER.match(cell) for cell in cells):
            # Beyond the header there may be notes, but a number means that the cells have shifted.
            if any(_ONLY_A_NUMBER.fullmatch(cell) for cell in cells[len(header) :]) or (
                len(cells) > lines[start].count(delimiter) + 1
            ):
                mend = "; with decimal commas, separate the columns by semicolons" * (delimiter == ",")
                raise InputError(f"{path}:{number}: the row has {len(cells)} cells and the header {len(header)}{mend}")
            table.rows[number] = (cells + [""] * len(header))[: len(header)]
            if len(table.rows) > MAX_POINTS:
                raise _too_long(path)
        elif table.rows:
            if "frequency" in (parts := _parts(cells)) and len(parts) > 1:
                raise InputError(f"{path}:{number}: a second table starts here; keep one in each file")
        elif len(cells) > 1 or not is_comment:  # Units may have a row of their own.
            table.headings = [
                f"{a} {b}".strip() for a, b in zip(table.headings, chain(cells, repeat("")), strict=False)
            ]
    if not table.rows:
        raise InputError(f"{path}:{start + 1}: no rows of numbers follow this header")
    return table


def _bounces_off_zero(phase: Reals) -> bool:
    """How a resonance looks on an analyser that measures only the size of the reactance."""
    lowest = int(np.argmin(phase))
    return bool(0 <= phase[lowest] < 0.1 and min(phase[: lowest + 1].max(), phase[lowest:].max()) > 0.5)


@dataclass
class _Table:
    path: Path
    header_line: int
    delimiter: str
    headings: list[str]
    rows: dict[int, list[str]]
    """The cells, by line number."""

    @cached_property
    def columns(self) -> dict[int, Column]:
        return {index: column for index, text in enumerate(self.headings) if (column := classify(text))}

    @cached_property
    def _style(self) -> NumberStyle:
        cells = (_UNIT_IN_CELL.sub("", row[index]) for row in self.rows.values() for index in self.columns)
        return NumberStyle(cells, self.delimiter)

    def _refusal(self, text: str) -> InputError:
        return InputError(f"{self.path}:{self.header_line}: {text}")

    def _find(self, part: str, *quantities: str | None) -> int | None:
        """The column with this part of the first of these quantities that has one."""
        for quantity in quantities:
            found = [i for i, column in self.columns.items() if (column.part, column.quantity) == (part, quantity)]
            if len(found) > 1:
                names = " and ".join(shown(self.headings[index]) for index in found[:2])
                raise self._refusal(f"the columns {names} both seem to hold the same thing; keep one")
            if found:
                return found[0]
        return None

    def _numbers(self, index: int) -> Reals:
        values = []
        for line, row in self.rows.items():
            try:
                if not row[index]:
                    raise ValueError("the cell is empty; fill it in or remove the row")
                values.append(self._style.read(_UNIT_IN_CELL.sub("", row[index])))
            except ValueError as error:
                raise InputError(f"{self.path}:{line}: under {shown(self.headings[index])}: {error}") from None
        return np.asarray(np.array(values) * self.columns[index].scale)

    def _units(self, index: int) -> list[str | None]:
        """Each cell's own unit, or else that of the heading."""
        found = (_UNIT_IN_CELL.search(row[index]) for row in self.rows.values())
        return [unit[1].lower() if unit else self.columns[index].unit for unit in found]

    def frequency(self) -> Reals:
        indices = [index for index, column in self.columns.items() if column.part == "frequency"]
        if not indices:
            raise self._refusal(f"no column holds the frequency; the header should be like {_EXAMPLE}")
        first, *others = [self._hertz(index) for index in indices]
        if not all(np.allclose(first, other, rtol=1e-3) for other in others):
            raise self._refusal("two columns hold different frequencies; keep one")
        return first

    def _hertz(self, index: int) -> Reals:
        values, units = self._numbers(index), self._units(index)
        if all(unit in HERTZ for unit in units):
            hertz = np.empty_like(values)
            for unit, scale in HERTZ.items():
                rows = np.array([each == unit for each in units])
                hertz[rows] = in_hertz(values[rows], scale)
            return hertz
        if any(units) or values.max() < 1e6:
            raise self._refusal(f"{shown(self.headings[index])} has no unit; add `(Hz)`, `(kHz)`, `(MHz)` or `(GHz)`")
        return in_hertz(values, 1.0)

    def gamma(self) -> Complexes:
        """The reflection at 50 ohm, from the pair of columns that leaves the least doubt."""
        for quantity in ("z", "s", None):
            real, imaginary = self._find("real", quantity), self._find("imaginary", quantity, None)
            if real is None and imaginary is not None and self.columns[imaginary].quantity:
                real = self._find("real", None)
            if real is not None and imaginary is not None:
                return self._as_reflection(self._numbers(real) + 1j * self._numbers(imaginary), quantity, real)
        whole = self._find("value", "z")
        if whole is not None and any(re.search("[jiJI]", row[whole]) for row in self.rows.values()):
            return reflection(self._impedances(whole))
        return self._from_magnitude_and_phase()

    def _impedances(self, index: int) -> Complexes:
        values = []
        for line, row in self.rows.items():
            try:
                values.append(parse_impedance(row[index]))
            except InputError as error:
                raise InputError(f"{self.path}:{line}: {error}") from None
        return np.asarray(np.array(values) * self.columns[index].scale)

    def _from_magnitude_and_phase(self) -> Complexes:
        sizes: dict[str | None, int] = {}
        for quantity in ("z", "s", None):
            for part in ("magnitude", "value", "return loss"):
                if (index := self._find(part, quantity)) is not None:
                    sizes.setdefault(quantity, index)
        for quantity in ("z", "s"):
            size, phase = sizes.get(quantity, sizes.get(None)), self._find("phase", quantity)
            if size is not None and phase is not None:
                return self._polar(size, phase, quantity)
        if not sizes or (phase := self._find("phase", None)) is None:
            raise self._refusal(self._what_is_missing())
        if len(sizes) > 1:
            raise self._refusal(
                f"{shown(self.headings[phase])} could belong to the impedance or to the reflection; "
                "name it `Z phase (deg)` or `S11 phase (deg)`"
            )
        ((quantity, size),) = sizes.items()
        return self._polar(size, phase, quantity)

    def _polar(self, size_index: int, phase_index: int, quantity: str | None) -> Complexes:
        size, phase = self._numbers(size_index), self._numbers(phase_index)
        if self.columns[size_index].part == "return loss":  # Analysers give it either sign.
            size = -size if np.median(size) > 0 else size
        if "db" in self._units(size_index):
            size, quantity = 10 ** (size / 20), quantity or "s"
        elif (size < 0).any():
            line = list(self.rows)[int(np.argmax(size < 0))]
            raise InputError(f"{self.path}:{line}: a magnitude is negative; if it is in dB, say so in the header")
        units = self._units(phase_index)
        if not any(units) and 0 < np.abs(phase).max() < 3.2:
            raise self._refusal(
                f"{shown(self.headings[phase_index])} could be in degrees or radians; add `(deg)` or `(rad)`"
            )
        values = np.asarray(size * np.exp(1j * (phase if "rad" in units else np.radians(phase))), complex)
        return self._as_reflection(values, quantity, size_index)

    def _as_reflection(self, values: Complexes, quantity: str | None, index: int) -> Complexes:
        in_ohms = np.median(np.abs(values)) > _LARGEST_REFLECTION
        heading = shown(self.headings[index])
        if quantity is None and not in_ohms:
            raise self._refusal(f"{heading} could be an impedance or a reflection; add `(ohm)` or `S11` to it")
        if quantity == "s" and in_ohms:
            raise self._refusal(f"the values under {heading} are too large for a reflection; if ohms, name them Z")
        if quantity == "s":
            return values
        if _bounces_off_zero(np.angle(values)):
            warn(f"{self.path}: the reactance nears 0 but is never negative; does the analyser give its sign?")
        return reflection(values)

    def _what_is_missing(self) -> str:
        parts = {column.part for column in self.columns.values()}
        mend = f"export R and X, as in {_EXAMPLE}, or magnitude and phase, or a .s1p file"
        if "unsigned" in parts:
            return f"the table gives |X| without its sign, so a coil cannot be told from a capacitor; {mend}"
        if parts & {"vswr", "return loss", "magnitude", "value"} and not parts & {
            "real",
            "imaginary",
            "phase",
        }:
            given = "VSWR" if "vswr" in parts else "a magnitude"
            return f"{given} alone has no phase: it tells how bad the match is, but not the impedance; {mend}"
        return f"no two of the columns {shown(', '.join(self.headings), 100)} give an impedance; {mend}"
