"""Where the header and the rows stand in a table that an analyser or a spreadsheet saved, and what divides them."""

import csv
import re
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from labctl.errors import InputError
from labctl.io.networks.data import MAX_LINE_LENGTH, MAX_POINTS, lines_of, too_many_points
from labctl.io.networks.table_columns import classify
from labctl.io.networks.table_numbers import cleaned, split_unit

MAX_TITLE_LINES = 200
MAX_COLUMNS = 64
MAX_LINES = 2 * MAX_POINTS + MAX_TITLE_LINES  # Some programs leave every other line empty.
EXAMPLE = "`Frequency (MHz),R (ohm),X (ohm)`"

_ROW_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEADER_DELIMITERS = (*_ROW_DELIMITERS, "  ")  # Where columns are aligned, a heading may hold single spaces.
# A unit in brackets belongs to the word before it.
_SPACES = {" ": re.compile(r"(?<!\s)\s++(?![(\[])"), "  ": re.compile(r"(?<!\s)\s\s++(?![(\[])")}
_STARTS_A_NUMBER = re.compile(r"\s*[-+(]?[.,]?\d")
_ONLY_A_NUMBER = re.compile(r"[-+(]?j?[.,]?\d[-+\d.,eij) ]*", re.IGNORECASE)
_LABEL = re.compile(r"\d+\s*[^\W\d]\D*")  # Such as "40 m band".
_COMMENT = re.compile(r"\s*(!|%|//|#(?![A-Z/0]+[!?]|N/A))")  # Not a spreadsheet's #REF! and the like.
_NOTES = re.compile(r"note|comment|remark|label|description|bemerkung|kommentar", re.IGNORECASE)
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"[^"]*$')
_FIXES = {",": "with decimal commas, separate the columns by semicolons", " ": "separate the columns by commas or tabs"}


class Layout(NamedTuple):
    known_parts: int
    header_line: int
    title: list[str]
    """The other lines above the first row."""
    headings: list[str]
    delimiter: str
    lines: list[int]
    cells: dict[int, list[str]]
    """Those under the headings that we know, by column, as they were written."""


def find_layout(path: Path, text: str) -> Layout:
    lines = lines_of(path, text, MAX_LINES)
    _join_wrapped_headings(lines)
    layout = _find_header(path, lines)
    if len(layout.headings) > MAX_COLUMNS:
        raise InputError(f"{path}:{layout.header_line}: more than the limit of {MAX_COLUMNS} columns; remove some")
    for number, cells in _rows(path, lines, layout):
        if not layout.lines:  # Only now are the headings whole.
            layout.cells.update({index: [] for index, heading in enumerate(layout.headings) if classify(heading)})
        elif len(layout.lines) == MAX_POINTS:
            raise too_many_points(path)
        layout.lines.append(number)
        for index, column in layout.cells.items():
            column.append(cells[index])
    if not layout.lines:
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


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter in _SPACES:
        is_row = delimiter == " " and _STARTS_A_NUMBER.match(line)
        return line.split() if is_row else _SPACES[delimiter].split(line.strip().lstrip("#!%/").strip())
    if '"' in line:
        return next(csv.reader([line.rstrip(delimiter + ";")], delimiter=delimiter, skipinitialspace=True))
    return line.rstrip(delimiter + ";").split(delimiter)


def _cells(line: str, delimiter: str) -> list[str]:
    """Without the empty ones at the end."""
    cells = [cleaned(cell) for cell in _split(line, delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str) -> bool:
    return bool(_ONLY_A_NUMBER.fullmatch(split_unit(cell)[0]))


def _known_parts(cells: list[str]) -> int:
    """How many different things these headings name; 0 unless the frequency is among them."""
    parts = {column.part for cell in cells[:MAX_COLUMNS] if (column := classify(cell))}
    return len(parts) if "frequency" in parts and len(cells) > 1 else 0


def _find_header(path: Path, lines: list[str]) -> Layout:
    """With no rows yet. A title may use a header's words, so a header counts once numbers follow it."""
    best: dict[str, Layout] = {}
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        if found := _header_of_row(line, [header for header in best.values() if header.known_parts > 1]):
            return found
        for delimiter in _HEADER_DELIMITERS:
            cells = _cells(line, delimiter)
            if (count := _known_parts(cells)) and (delimiter not in best or count >= best[delimiter].known_parts):
                best[delimiter] = Layout(count, index + 1, lines[:index], cells, delimiter, [], {})
    if not best:
        raise InputError(
            f"{path}: this has neither a Touchstone option line nor a header that names the frequency; put a line "
            f"above the numbers that says what they are, such as {EXAMPLE} or `Frequency (Hz),S11 real,S11 imag`"
        )
    return max(best.values(), key=lambda header: (header.known_parts, header.header_line))


def _header_of_row(line: str, headers: list[Layout]) -> Layout | None:
    """If this line is a row of numbers under one of these headers: that header, with the row's delimiter."""
    rows = {delimiter: _cells(line, delimiter) for delimiter in _ROW_DELIMITERS}
    rows = {delimiter: cells for delimiter, cells in rows.items() if sum(map(_is_number, cells)) > 1}
    alike = [header for delimiter in rows for header in headers if header.delimiter == delimiter]
    if alike and (alike[0].delimiter != " " or len(alike[0].headings) == len(rows[" "])):
        return alike[0]
    # AntScope2 puts semicolons in its header and commas in its rows.
    mixed = [
        header._replace(delimiter=delimiter)
        for delimiter, cells in rows.items()
        for header in headers
        if len(header.headings) == len(cells) and all(_is_number(cell) and " " not in cell for cell in cells)
    ]
    return max(mixed or alike, key=lambda header: header.known_parts, default=None)


def _notes_column(headings: list[str], lines: list[str]) -> int | None:
    """Of a table with spaces between its cells: the one headed so, or else the last if it holds text."""
    last = len(headings) - 1
    ends = (cell for line in lines if _STARTS_A_NUMBER.match(line) for cell in line.split()[last:][:1])
    is_text = not classify(headings[last]) and not all(map(_is_number, ends))
    return next((index for index, text in enumerate(headings) if _NOTES.match(text)), last if is_text else None)


def _rows(path: Path, lines: list[str], layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """Each row of numbers, with its line number and a cell for each heading."""
    (header, *body), headings = lines[layout.header_line - 1 :], layout.headings.copy()
    width, delimiter = len(headings), layout.delimiter
    notes = _notes_column(headings, body) if delimiter == " " else None
    for number, line in enumerate(body, start=layout.header_line + 1):
        if (
            len(cells := _split(line, delimiter)) == width
            and _STARTS_A_NUMBER.match(cells[0])
            and line[0] not in "#!%/"
        ):
            yield number, cells
        elif not (cells := _cells(line, delimiter)) or line == header or cells == headings:
            continue
        elif not _COMMENT.match(line) and any(_STARTS_A_NUMBER.match(cell) for cell in cells):
            if len(cells) == 1 and _LABEL.fullmatch(cells[0]) and not _is_number(cells[0]):
                continue
            if notes is not None and len(cells) >= width - 1:  # Between spaces, a note is any number of words.
                cells[notes : len(cells) - (width - 1 - notes)] = [""]
            # Beyond the header there may be notes, but a number means that the cells have shifted.
            has_shifted = len(cells) > max(width, header.count(delimiter) + 1) or any(map(_is_number, cells[width:]))
            if has_shifted or (delimiter == " " and len(cells) < width):
                fix = _FIXES.get(delimiter, "give each column a heading")
                raise InputError(f"{path}:{number}: the row has {len(cells)} cells and the header {width}; {fix}")
            yield number, cells + [""] * (width - len(cells))
        elif layout.lines:
            if _known_parts(cells) > 1:
                raise InputError(f"{path}:{number}: a second table starts here; keep one in each file")
        elif len(cells) == 1 and _COMMENT.match(line):
            layout.title.append(line)
        elif number <= MAX_TITLE_LINES:  # Units may have a row of their own.
            below = zip_longest(layout.headings, cells[:width], fillvalue="")
            layout.headings[:] = [f"{heading} {unit}".strip() for heading, unit in below]
