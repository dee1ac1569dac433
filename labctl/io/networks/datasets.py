"""CITIfile and MDIF, which may hold a network for each of many states.

scikit-rf's readers take some layouts wrongly or not at all, so they are not used.
"""

import math
import re
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from labctl.errors import InputError, counted
from labctl.io.networks.comments import says_ideal
from labctl.io.networks.data import HERTZ, MAX_POINTS, NUMBER, NetworkData, in_hertz, in_order, lines_of, referred_to
from labctl.io.networks.port_impedances import with_stated_references
from labctl.io.networks.touchstone_header import MAX_LINES, Header, parse_options
from labctl.io.text import shown
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.twoport import Z0

CITI_START = re.compile(r"^[ \t]*CITIFILE\b", re.I | re.M)
MDIF_START = re.compile(r"^[ \t]*BEGIN[ \t]+\S+.*\n(?:[ \t]*(?:[!#].*)?\n){0,200}[ \t]*%", re.I | re.M)

_ENTRY = re.compile(r"([szy])(?:[\[(]?(\d{1,2}),(\d{1,2})[\])]?|(\d)(\d))?")
_PORT_Z = re.compile(r"(?:portz|z0)[\[(]?(\d{1,2})[\])]?")
_CITI_FORMATS = {"RI": "ri", "MAGANGLE": "ma", "DBANGLE": "db"}
_MDIF_VARIABLE = re.compile(r"var\s+([^\s=(]+)\s*(?:\(\w+\))?\s*=?\s*(.*)", re.IGNORECASE)

_Line = tuple[int, str]


class State(NamedTuple):
    line: int
    variables: dict[str, str]
    data: NetworkData


def parse_citi(path: Path, text: str) -> list[State]:
    lines, comments = _lines(path, text)
    starts = [index for index, (_, line) in enumerate(lines) if CITI_START.match(line)]
    packages = [lines[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]
    return [state for package in packages for state in _citi_package(path, package, comments)]


def _citi_package(path: Path, lines: list[_Line], comments: dict[int, str]) -> list[State]:
    declared: dict[str, list[list[str]]] = {"VAR": [], "DATA": []}
    lists: list[list[float]] = []
    blocks: list[list[_Line]] = []
    block: list[_Line] | None = None
    for number, line in lines:
        keyword, *words = line.upper().split()
        if keyword in ("BEGIN", "VAR_LIST_BEGIN", "SEG_LIST_BEGIN"):
            block = []
        elif block is None:
            if keyword in declared and len(words) > 1:
                declared[keyword].append(words)
        elif keyword == "END":
            blocks.append(block)
            block = None
        elif keyword in ("VAR_LIST_END", "SEG_LIST_END"):
            lists.append(_citi_list(path, block))
            block = None
        elif line[0] != "#":
            block.append((number, line))
    place, names = f"{path}:{lines[0][0]}", [words[0].lower() for words in declared["VAR"]]
    if not names or not names[-1].startswith("freq") or len(lists) != len(names):
        raise InputError(f"{place}: the last VAR of a CITIfile must be FREQ, and each VAR needs its list of values")
    counts = [len(values) for values in lists]
    is_whole = [words[-1] for words in declared["VAR"]] == list(map(str, counts)) and all(counts)
    if not is_whole or [len(block) for block in blocks] != [math.prod(counts)] * max(len(declared["DATA"]), 1):
        raise InputError(f"{place}: the data is not as long as VAR and DATA announce; the file may be cut short")
    arrays = {}
    for (*name, form), block in zip(declared["DATA"], blocks, strict=False):
        if _is_wanted(key := "".join(name).lower()):
            if form not in _CITI_FORMATS or key in arrays:
                raise InputError(f"{place}: {shown(key.upper())} must stand once, as {' or '.join(_CITI_FORMATS)}")
            pairs = np.array([_numbers(path, line, 2) for line in block], float)
            arrays[key] = _complex(pairs, _CITI_FORMATS[form]).reshape(-1, counts[-1])
    states = []
    for index, values in enumerate(product(*lists[:-1])):
        rows = [number for number, _ in blocks[0][index * counts[-1] : (index + 1) * counts[-1]]]
        columns = {name: array[index] for name, array in arrays.items()}
        data = _network(path, rows, np.array(lists[-1]), columns, Z0, comments)
        states.append(State(rows[0], {name: f"{value:.15g}" for name, value in zip(names, values, strict=False)}, data))
    return states


def _citi_list(path: Path, block: list[_Line]) -> list[float]:
    values: list[float] = []
    for number, line in block:
        if line.upper().startswith("SEG"):
            start, stop, count = _numbers(path, (number, line[3:]), 3)
            if not 0 < float(count) <= MAX_POINTS - len(values):
                raise InputError(f"{path}:{number}: a sweep must have from 1 to {MAX_POINTS} frequencies")
            values += np.linspace(float(start), float(stop), int(float(count))).tolist()
        else:
            values.append(float(_numbers(path, (number, line), 1)[0]))
    return values


def parse_mdif(path: Path, text: str) -> list[State]:
    lines, comments = _lines(path, text)
    states: list[State] = []
    variables: dict[str, str] = {}
    block: list[_Line] = []
    for number, line in lines:
        keyword = line.split()[0].lower()
        if block and keyword in ("begin", "var"):
            break
        if block and keyword.startswith("end"):
            if not re.match(r"begin\s+ndata", block[0][1], re.IGNORECASE):  # Noise parameters.
                states.append(State(block[0][0], variables.copy(), _mdif_block(path, block, comments)))
            block = []
        elif block or keyword == "begin":
            block.append((number, line))
        elif found := _MDIF_VARIABLE.match(line):
            variables[found[1].lower()] = found[2].strip('"')
    if block or not states:
        raise InputError(f"{path}:{(block or lines)[0][0]}: no END closes a block of data; the file may be cut short")
    return states


def _mdif_block(path: Path, block: list[_Line], comments: dict[int, str]) -> NetworkData:
    place = f"{path}:{block[0][0]}"
    stated = [re.sub(r"(?i)^#\s*ac\b|[()]|\bfc\b.*", " ", line).lstrip("#") for _, line in block if line[0] == "#"]
    options = parse_options(place, f"#{stated[0]}" if stated else "# Hz S RI")
    headings = [word for _, line in block if line[0] == "%" for word in line[1:].lower().split()]
    # A complex column is two numbers wide. It is named `S[1,1](complex)`, or its halves are `n11x` and `n11y`.
    columns, width = {}, 0
    for heading in headings:
        name, is_complex = re.subn(r"\((complex|3)\)$", "", heading)
        half = re.fullmatch(r"[nszy](\d+)_?(\d)x", name)
        if half or (is_complex and _is_wanted(name)):
            columns[f"{options['parameter']}[{half[1]},{half[2]}]" if half else name] = width
        width += 1 + is_complex
    if not headings or not re.match(r"f(req\w*)?\b", headings[0]) or max(columns.values(), default=0) + 2 > width:
        raise InputError(f"{place}: the `%` line must name the frequency and then S-parameters, as in `% F n11x n11y`")
    words = [(line[0], word) for line in block[1:] if line[1][0] not in "#%" for word in _numbers(path, line)]
    if not words or len(words) % width:
        raise InputError(f"{place}: the rows of this block do not each have {width} numbers; it may be cut short")
    if any(words[at][0] == words[at - 1][0] for at in range(width, len(words), width)):
        raise InputError(f"{place}: the rows of this block do not each have {width} numbers; fix the `%` line")
    table = np.array([word for _, word in words], float).reshape(-1, width)
    arrays = {name: _complex(table[:, at : at + 2], options["format"]) for name, at in columns.items()}
    if options["parameter"] != "s" and "n11x" in headings:
        raise InputError(f"{place}: these {options['parameter'].upper()}-parameters have no clear unit; export S")
    frequency = in_hertz(table[:, 0], HERTZ[options["unit"]])
    reference = float(Header(path, options, block[0][0]).references(1)[0])
    return _network(path, [line for line, _ in words[::width]], frequency, arrays, reference, comments)


def _lines(path: Path, text: str) -> tuple[list[_Line], dict[int, str]]:
    """Those that are not empty, and the comments, with their line numbers."""
    parts = [(number, line.partition("!")) for number, line in enumerate(lines_of(path, text, MAX_LINES), start=1)]
    lines = [(number, line.strip()) for number, (line, _, _) in parts if line.strip()]
    # Only the comments at the top are about every state.
    first = next((number for number, line in lines if NUMBER.match(line)), 0)
    return lines, {number: comment for number, (_, _, comment) in parts[:first] if comment}


def _numbers(path: Path, line: _Line, count: int | None = None) -> list[str]:
    words = (line[1].replace(",", " ") if count == 2 else line[1]).split()
    if count not in (None, len(words)) or not all(map(NUMBER.fullmatch, words)):
        wanted = counted(count, "number") if count else "only numbers"
        raise InputError(f"{path}:{line[0]}: {shown(line[1])} should be {wanted} with decimal points")
    return words


def _complex(pairs: Reals, form: str) -> Complexes:
    """From rows of two numbers in the format "ri", "ma" or "db". Angles are in degrees."""
    first, second = pairs.T
    with np.errstate(all="ignore"):
        size = 10 ** (first / 20) if form == "db" else first
        return np.asarray(first + 1j * second if form == "ri" else size * np.exp(1j * np.radians(second)))


def _is_wanted(name: str) -> bool:
    return bool(_ENTRY.fullmatch(name) or _PORT_Z.fullmatch(name))


def _network(
    path: Path, rows: list[int], frequency: Reals, arrays: dict[str, Complexes], ohms: float, comments: dict[int, str]
) -> NetworkData:
    from skrf.network import y2s, z2s

    place = f"{path}:{rows[0]}"
    named = [(found, values) for name, values in arrays.items() if (found := _ENTRY.fullmatch(name))]
    kind = min((found[1] for found, _ in named), default="s", key="szy".index)
    entries = {
        (int(found[2] or found[4] or 1), int(found[3] or found[5] or 1)): values
        for found, values in named
        if found[1] == kind
    }
    ports = sorted({port for entry in entries for port in entry})
    if not entries or (kind != "s" and len(entries) < len(ports) ** 2) or len(ports) > max(2, len(entries) ** 0.5):
        raise InputError(f"{place}: there is no whole matrix of S-, Z- or Y-parameters here; export S-parameters")
    if len(frequency) > MAX_POINTS:
        raise InputError(f"{place}: a sweep must have from 1 to {MAX_POINTS} frequencies")
    s = np.zeros((len(frequency), len(ports), len(ports)), complex)  # What is left out was not measured.
    for (row, column), values in entries.items():
        s[:, ports.index(row), ports.index(column)] = values
    if kind != "s":
        try:
            s = (z2s if kind == "z" else y2s)(s, ohms)
        except (np.linalg.LinAlgError, ValueError):
            raise InputError(f"{place}: these values have no S-parameters; check the export") from None
    data = NetworkData(frequency, s, np.full(len(ports), ohms), says_ideal(comments.values()), kind != "s")
    given = {int(found[1]): values for name, values in arrays.items() if (found := _PORT_Z.fullmatch(name))}
    if given and kind == "s":
        if not given.keys() >= set(ports):
            raise InputError(f"{place}: PortZ is not given for every port; export it renormalised to 50 ohm")
        data = referred_to(place, data, np.column_stack([given[port] for port in ports]), None)
    elif kind == "s":
        data = with_stated_references(path, comments, data, is_s=True)
    return in_order(path, rows, data)
