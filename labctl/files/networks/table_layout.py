"""Where the header and the rows stand in a table that an analyser or a spreadsheet saved, and what divides them."""

import csv
import re
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from labctl.errors import InputError
from labctl.files.networks.data import MAX_LINE_LENGTH, MAX_POINTS, line_too_long, too_many_points
from labctl.files.networks.table_columns import classify
from labctl.files.networks.table_numbers import cleaned, split_unit

MAX_TITLE_LINES = 200
MAX_COLUMNS = 64
MAX_LINES = 2 * MAX_POINTS + MAX_TITLE_LINES  # Some programs leave every other line empty.
EXAMPLE = "`Frequency (MHz),R (ohm),X (ohm)`"

_ROW_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEADER_DELIMITERS = (*_ROW_DELIMITERS, "  ")  # Where columns are aligned, a heading may hold single spaces.
# A unit in brackets belongs to the word before it.
_SPACES = {" ": re.compile(r"(?<!\s)\s++(?![(\[])"), "  ": re.compile(r"(?<!\s)\s\s++(?![(\[])")}
_DIGIT = re.compile(r"\d")
_STARTS_A_NUMBER = re.compile(r"[-+(]?[.,]?\d")
_ONLY_A_NUMBER = re.compile(r"[-+(]?j?[.,]?\d[-+\d.,eij) ]*", re.IGNORECASE)
_LABEL = re.compile(r"\d+\s*[^\W\d]\D*")  # Such as "40 m band".
_COMMENT = re.compile(r"\s*(!|%|//|#(?![A-Z/0]+[!?]|N/A))")  # Not a spreadsheet's #REF! and the like.
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"[^"]*$')


class Layout(NamedTuple):
    title: list[str]
    """The lines above the header."""
    headings: list[str]
    delimiter: str
    rows: dict[int, dict[int, str]]
    """The cells under the headings that we know, by line number and column."""

    @property
    def header_line(self) -> int:
        return len(self.title) + 1


class _Header(NamedTuple):
    known_parts: int
    index_of_line: int
    cells: list[str]


def find_layout(path: Path, text: str) -> Layout:
    if text.count("\n") > MAX_LINES:
        raise too_many_points(path)
    lines = text.split("\n")
    if long := next((number for number, line in enumerate(lines, 1) if len(line) > MAX_LINE_LENGTH), None):
        raise line_too_long(path, long)
    _join_wrapped_headings(lines)
    header, delimiter = _find_header(path, lines)
    layout = Layout(lines[: header.index_of_line], header.cells.copy(), delimiter, {})
    if len(header.cells) > MAX_COLUMNS:
        raise InputError(f"{path}:{layout.header_line}: more than the limit of {MAX_COLUMNS} columns; remove some")
    if sum(1 for line in lines[layout.header_line :] if _DIGIT.search(line) and not _COMMENT.match(line)) > MAX_POINTS:
        raise too_many_points(path)
    _add_rows(path, lines, header, layout)
    if not layout.rows:
        raise InputError(f"{path}:{layout.header_line}: no rows of numbers follow this header")
    return layout


def _join_wrapped_headings(lines: list[str]) -> None:
    """A spreadsheet quotes a cell that holds a line break. The lines keep their numbers."""
    for index in range(min(len(lines), MAX_TITLE_LINES)):
        for below in range(index + 1, min(len(lines), index + MAX_COLUMNS)):
            is_open = lines[index].count('"') % 2 and _OPEN_QUOTE.search(lines[index])
            if not is_open or '"' not in lines[below] or _STARTS_A_NUMBER.match(lines[below]):
                break
            lines[index], lines[below] = f"{lines[index]} {lines[below]}"[:MAX_LINE_LENGTH], ""


def _cells(line: str, delimiter: str) -> list[str]:
    """Without the empty ones at the end."""
    if delimiter in _SPACES:
        cells = _SPACES[delimiter].split(line.strip().lstrip("#!%/").strip())
    else:
        cells = next(csv.reader([line.rstrip(delimiter + ";")], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cleaned(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str) -> bool:
    return bool(_ONLY_A_NUMBER.fullmatch(split_unit(cell)[0]))


def _known_parts(cells: list[str]) -> int:
    """How many different things these headings name; 0 unless the frequency is among them."""
    parts = {column.part for cell in cells[:MAX_COLUMNS] if (column := classify(cell))}
    return len(parts) if "frequency" in parts and len(cells) > 1 else 0


def _find_header(path: Path, lines: list[str]) -> tuple[_Header, str]:
    """The header, and the delimiter of the rows.

    A title may use a header's words, so a header counts once numbers follow it.
    """
    best: dict[str, _Header] = {}
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        if found := _header_of_row(line, best):
            return found
        for delimiter in _HEADER_DELIMITERS:
            cells = _cells(line, delimiter)
            if (count := _known_parts(cells)) and (delimiter not in best or count >= best[delimiter].known_parts):
                best[delimiter] = _Header(count, index, cells)
    if not best:
        raise InputError(
            f"{path}: this has neither a Touchstone option line nor a header that names the frequency; put a line "
            f"above the numbers that says what they are, such as {EXAMPLE} or `Frequency (Hz),S11 real,S11 imag`"
        )
    delimiter = max(best, key=lambda each: best[each][:2])
    return best[delimiter], delimiter


def _header_of_row(line: str, headers: dict[str, _Header]) -> tuple[_Header, str] | None:
    """If this line is a row of numbers under one of these headers: that header, and the row's delimiter."""
    headers = {delimiter: header for delimiter, header in headers.items() if header.known_parts > 1}
    rows = {delimiter: _cells(line, delimiter) for delimiter in _ROW_DELIMITERS}
    rows = {delimiter: cells for delimiter, cells in rows.items() if sum(map(_is_number, cells)) > 1}
    alike = [(headers[delimiter], delimiter) for delimiter in rows if delimiter in headers]
    if alike and (alike[0][1] != " " or len(alike[0][0].cells) == len(rows[" "])):
        return alike[0]
    # AntScope2 puts semicolons in its header and commas in its rows.
    mixed = [
        (header, delimiter)
        for delimiter, cells in rows.items()
        for header in headers.values()
        if len(header.cells) == len(cells) and all(_is_number(cell) and " " not in cell for cell in cells)
    ]
    return max(mixed or alike, key=lambda pair: pair[0].known_parts, default=None)


def _add_rows(path: Path, lines: list[str], header: _Header, layout: Layout) -> None:
    width, delimiter = len(header.cells), layout.delimiter
    with_blanks = max(width, lines[header.index_of_line].count(delimiter) + 1)
    known: list[int] = []
    for number, line in enumerate(lines[layout.header_line :], start=layout.header_line + 1):
        if not (cells := _cells(line, delimiter)) or line == lines[header.index_of_line] or cells == header.cells:
            continue
        is_comment = _COMMENT.match(line)
        if len(cells) == 1 and _LABEL.fullmatch(cells[0]) and not _is_number(cells[0]):
            continue
        if not is_comment and any(_STARTS_A_NUMBER.match(cell) for cell in cells):
            # Beyond the header there may be notes, but a number means that the cells have shifted.
            has_shifted = len(cells) > with_blanks or any(map(_is_number, cells[width:]))
            if has_shifted or (delimiter == " " and len(cells) < width):
                raise _misfit(f"{path}:{number}", len(cells), width, delimiter)
            if not layout.rows:  # Only now are the headings whole.
                known = [index for index, heading in enumerate(layout.headings) if classify(heading)]
            layout.rows[number] = {index: cells[index] if index < len(cells) else "" for index in known}
        elif layout.rows:
            if _known_parts(cells) > 1:
                raise InputError(f"{path}:{number}: a second table starts here; keep one in each file")
        elif (len(cells) > 1 or not is_comment) and number <= MAX_TITLE_LINES:  # Units may have a row of their own.
            below = zip_longest(layout.headings, cells[:width], fillvalue="")
            layout.headings[:] = [f"{heading} {unit}".strip() for heading, unit in below]


def _misfit(place: str, cells: int, headings: int, delimiter: str) -> InputError:
    mends = {
        ",": "with decimal commas, separate the columns by semicolons",
        " ": "separate the columns by commas or tabs",
    }
    mend = mends.get(delimiter, "give each column a heading")
    return InputError(f"{place}: the row has {cells} cells and the header {headings}; {mend}")
