"""Which Touchstone file of a folder holds which code: by the usual names, by a pattern, or by a list."""

import csv
import os
import re
import string
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from labctl.errors import InputError
from labctl.io.text import MEGABYTE, read_text, shown
from labctl.tuner.description import BitField, Tuner

_MAX_LISTING_BYTES = 32 * MEGABYTE
_MAX_LISTING_LINES = 1 << 21
_SAMPLED_CHARACTERS = 1 << 16
_MOST_TITLE_ROWS = 200
_USUAL_NAME = re.compile(r"code_([0-9]+)(?:_repeat([0-9]+))?\.s[12]p", re.IGNORECASE)
_FORMAT = re.compile(r"(0[1-9][0-9]?)?([dxXb]?)")
_DIGITS = {10: "[0-9]", 16: "[0-9a-f]", 2: "[01]"}
_LISTED_CODE = re.compile(r"0x(?P<hex>[0-9a-f]{1,16})|0b(?P<binary>[01]{1,64})|([0-9]{1,20})(?:[.,]00?)?", re.I)
_FILE_HEADINGS = ("file", "filename", "file name", "file_name", "name", "path")

_Row = tuple[int, list[str]]  # The number of a line, and its cells.


class CodeFile(NamedTuple):
    code: int
    path: Path


def usual_name(code: int, repeat: int, ports: int) -> str:
    """The file name of a code's first (`repeat` 1), second or later measurement."""
    return f"code_{code}{f'_repeat{repeat}' if repeat > 1 else ''}.s{ports}p"


def visible_files(folder: Path, depth: int = 1) -> list[Path]:
    """Without hidden files, such as the `._` twins that macOS leaves on a USB stick."""
    return sorted(path for path in folder.glob("/".join(["[!.]*"] * depth)) if path.is_file())


def by_usual_names(folder: Path) -> list[CodeFile]:
    """In order of code, then of repeat."""
    matches = [(_USUAL_NAME.fullmatch(path.name), path) for path in visible_files(folder)]
    found = sorted((int(match[1]), int(match[2] or 1), path) for match, path in matches if match)
    return [CodeFile(code, path) for code, _, path in found]


class _Slot(NamedTuple):
    """One `{name}` of a pattern."""

    name: str
    base: int
    bits: BitField


def by_pattern(folder: Path, pattern: str, tuner: Tuner) -> list[CodeFile]:
    """In order of code."""
    pattern = pattern.replace("\\", "/")
    expression, slots = _compile(pattern, tuner)
    greedy, lazy = (re.compile(expression.replace("\0", mark), re.IGNORECASE) for mark in ("", "?"))
    found = []
    for path in visible_files(folder, depth=pattern.count("/") + 1):
        name = path.relative_to(folder).as_posix()
        longest, shortest = greedy.fullmatch(name), lazy.fullmatch(name)
        if longest is None or shortest is None:
            continue
        if longest.groups() != shortest.groups():
            raise InputError(
                f"{path} fits the pattern {pattern!r} in more than one way; give each number its width, "
                f"like {{{slots[0].name}:02d}}, or use a list of files and codes"
            )
        code = 0
        for slot, digits in zip(slots, longest.groups(), strict=True):
            setting = int(digits, slot.base)
            if setting >= slot.bits.size:
                raise InputError(
                    f"{path}: {slot.name} is {setting}, but on {tuner.name} it runs from 0 to "
                    f"{slot.bits.size - 1}; check the pattern and the tuner file"
                )
            code = slot.bits.put(code, setting)
        found.append(CodeFile(code, path))
    return sorted(found)


def _fields(tuner: Tuner) -> dict[str, BitField]:
    return tuner.named_fields | {"code": BitField(0, tuner.bits)}


def _compile(pattern: str, tuner: Tuner) -> tuple[str, list[_Slot]]:
    """A regular expression, with a NUL wherever a `?` would make a number's match lazy, and its groups."""
    banks, known = [bank.name for bank in tuner.banks], _fields(tuner)

    def refusal(problem: str) -> InputError:
        every_bank = "_".join(f"{{{name}}}" for name in banks)
        return InputError(f"the pattern {pattern!r} {problem}; write it like att_{{code}}.s2p or {every_bank}.s2p")

    if "\0" in pattern:
        raise refusal("holds a control character")
    try:
        parts = list(string.Formatter().parse(pattern))
    except ValueError:
        raise refusal("has an unpaired brace") from None
    expression, slots = "", []
    for literal, name, form, conversion in parts:
        expression += re.escape(literal)
        if name is None:
            continue
        if name not in known:
            raise refusal(f"has {{{name}}}, which is none of {', '.join(known)}")
        number = _FORMAT.fullmatch(form or "")
        if number is None or conversion:
            raise refusal(f"gives {name} a format other than d, x or b with an optional width such as 03")
        base = {"x": 16, "b": 2}.get(number[2].lower(), 10)
        expression += f"({_DIGITS[base]}{{{int(number[1] or 1)},}}\0)"
        slots.append(_Slot(name, base, known[name]))
    names = [slot.name for slot in slots]
    if len(set(names)) < len(names) or ("code" in names and len(names) > 1):
        raise refusal("gives some bits of the code twice")
    if "code" not in names and (missing := [name for name in banks if name not in names]):
        raise refusal(f"has neither {{code}} nor {{{missing[0]}}}")
    return expression, slots


def code_of_variables(place: str, variables: dict[str, str], tuner: Tuner) -> int:
    """Of one state in an MDIF or CITIfile: its `code` or `state`, or else the settings of the banks and modes."""
    fields = {name.lower(): bits for name, bits in _fields(tuner).items()}
    whole = next((name for name in ("code", "state") if name in variables), None)
    if whole is None and not all(bank.name.lower() in variables for bank in tuner.banks):
        raise InputError(
            f"{place}: no variable gives the code of this network; name one `code` or `state`, or one after each "
            f"bank ({', '.join(bank.name for bank in tuner.banks)}), or give a folder with a file for each code"
        )
    code = 0
    for name in [whole] if whole else fields.keys() & variables.keys():
        bits = fields["code" if whole else name]
        setting = _listed_code(re.sub(r"\.0*$", "", variables[name]))
        if setting is None or setting >= bits.size:
            raise InputError(
                f"{place}: {name} is {shown(variables[name])}, but on {tuner.name} it is a whole number from 0 to "
                f"{bits.size - 1}; check the variable and the tuner file"
            )
        code = bits.put(code, setting)
    return code


def by_listing(folder: Path, listing: Path) -> list[CodeFile]:
    """In the order of a CSV list, whose file names are relative to the folder."""
    rows = _table(listing)
    top = list(islice(rows, _MOST_TITLE_ROWS))
    file_column, code_column, first = _columns(top)
    found: dict[Path, int] = {}
    for line, cells in chain(top[first:], rows):
        where = f"{listing}:{line}"
        if len(cells) <= max(file_column, code_column) or not cells[file_column]:
            raise InputError(f"{where}: give a file and its code, like tap_A.s1p,3")
        if first == 0 and any(cells[2:]):
            raise InputError(f"{where} has more than two columns; head the two that count `file` and `code`")
        code, path = _listed_code(cells[code_column]), folder / cells[file_column].replace("\\", "/")
        if code is None:
            raise InputError(
                f"{where}: {shown(cells[code_column])} is not a code; write it like 12, 0x0C or 0b1100, "
                "under the headings `file` and `code` if there are any"
            )
        if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises for an overlong name)
            raise InputError(f"{where}: there is no file {path}; give names relative to {folder}")
        if path in found:
            raise InputError(f"{where}: {cells[file_column]} is listed twice; remove one of the lines")
        found[path] = code
    return [CodeFile(code, path) for path, code in found.items()]


def _table(listing: Path) -> Iterator[_Row]:
    """One row at a time, so that a wrong file is refused at its start."""
    text = read_text(listing, limit=_MAX_LISTING_BYTES)
    if text.count("\n") > _MAX_LISTING_LINES:
        raise InputError(f"{listing}: more than the limit of {_MAX_LISTING_LINES} lines; is it the right file?")

    def split(part: str, delimiter: str) -> Iterator[_Row]:
        reader = csv.reader(part.split("\n"), delimiter=delimiter, skipinitialspace=True)
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not cells[0].lower().startswith(("#", "sep=")):
                yield reader.line_num, cells

    def rows_divided_by(delimiter: str) -> int:
        return sum(len(cells) > 1 for _, cells in split(text[:_SAMPLED_CHARACTERS], delimiter))

    try:
        yield from split(text, max("\t;,", key=rows_divided_by))
    except csv.Error as error:
        raise InputError(f"{listing} is not a CSV file ({error}); give lines like tap_A.s1p,3") from error


def _columns(rows: list[_Row]) -> tuple[int, int, int]:
    """The file's column, the code's column, and the first row of data."""
    for index, (_, cells) in enumerate(rows):
        headings = [cell.lower() for cell in cells]
        files = [headings.index(name) for name in _FILE_HEADINGS if name in headings]
        if files and "code" in headings:
            return files[0], headings.index("code"), index + 1
    code_comes_first = bool(rows) and _listed_code(rows[0][1][0]) is not None
    return (1, 0, 0) if code_comes_first else (0, 1, 0)


def _listed_code(cell: str) -> int | None:
    match = _LISTED_CODE.fullmatch(cell)
    if match is None:
        return None
    return int(match[0], 0) if match["hex"] or match["binary"] else int(match[3])
