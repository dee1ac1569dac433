"""Touchstone text as instruments write it, checked line by line and cleaned for scikit-rf's reader."""

import io
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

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
from labctl.files.text import shown
from labctl.rf.arrays import Reals
from labctl.rf.twoport import Z0

MAX_PORTS = 99
MAX_LINES = 4 * MAX_POINTS

_EXAMPLE = "`# MHz S RI R 50`"
_OPTIONS = {
    **dict.fromkeys(HERTZ, "unit"),
    **dict.fromkeys("szygh", "parameter"),
    **dict.fromkeys(("ri", "ma", "db"), "format"),
}
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_NUMBER_BYTES = b"0123456789+-.eE \t\n"
_RESPELLINGS = str.maketrans({"−": "-", ";": " ", "d": "e", "D": "e"})
_KEYWORDS = (
    *("version", "number of ports", "two-port data order", "number of frequencies", "reference"),
    *("number of noise frequencies", "matrix format", "begin information", "end information"),
    *("network data", "noise data", "end"),
)
_PORTS_BY_WIDTH = {3: 1, 9: 2}
_PORTS_IN_NAME = re.compile(r"\.[szygh]([0-9]{1,4})p", re.IGNORECASE)


class _Lines(NamedTuple):
    numbers: list[int]
    texts: list[str]


@dataclass
class _Header:
    options: dict[str, str] = field(default_factory=dict)
    option_line: int = 0
    keywords: dict[str, tuple[int, str]] = field(default_factory=dict)
    """Those of version 2, each with its line and its argument."""
    port_impedances: list[tuple[int, str]] = field(default_factory=list)


def ports_in_name(path: Path) -> int | None:
    return int(found[1]) if (found := _PORTS_IN_NAME.fullmatch(path.suffix)) else None


def parse_touchstone(path: Path, text: str) -> NetworkData:
    header, lines = _split(path, text)
    spaced = not any("," in line and len(line.split()) == 1 for line in lines.texts[:1])
    lines = _with_plain_numbers(path, lines, decibels=header.options["format"] == "db")
    counts = [len(line.split()) for line in lines.texts]
    ports = _ports(path, header, counts)
    shape = _choice(path, header, "matrix format", ("full", "lower", "upper"))
    width = 1 + (2 * ports * ports if shape == "full" else ports * (ports + 1))
    if spaced and ports <= 2 and not header.keywords and set(counts) == {5}:
        rows = _from_s11_and_s21(path, header, lines, ports)
    else:
        rows = _rows(path, lines, counts, ports, width, noise_may_follow=ports == 2 and not header.keywords)
    if len(rows.texts) > MAX_POINTS:
        raise InputError(f"{path}: more than the limit of {MAX_POINTS} frequencies; save a shorter sweep")
    stated = _count(path, header, "number of frequencies")
    if stated not in (None, len(rows.texts)):
        raise InputError(
            f"{path}:{header.keywords['number of frequencies'][0]}: {stated} frequencies are announced, but "
            f"{len(rows.texts)} follow; the file may be cut short"
        )
    return in_order(path, rows.numbers, _convert(path, header, rows, ports, shape))


def _split(path: Path, text: str) -> tuple[_Header, _Lines]:
    """The header, and the lines of network data without their comments."""
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: more than the limit of {MAX_LINES} lines; save a shorter sweep")
    header, lines, section = _Header(), _Lines([], []), "network data"
    for number, line in enumerate(text.split("\n"), start=1):
        if "!" in line:
            line, _, comment = line.partition("!")
            if found := re.match(r"\s*port impedance\s*([-+\d][-+\d\s.e]*)$", comment, re.IGNORECASE):
                header.port_impedances.append((number, found[1]))
        if not (line := line.strip()):
            continue
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(f"{path}:{number}: the line is over the limit of {MAX_LINE_LENGTH} characters")
        if line[0] == "[":
            keyword, _, argument = line[1:].lower().partition("]")
            keyword = " ".join(keyword.split())
            if section != "begin information" or keyword == "end information":
                if keyword in header.keywords:
                    raise InputError(f"{path}:{number}: [{keyword}] is repeated; keep one network in each file")
                header.keywords[keyword], section = (number, argument.strip()), keyword
        elif section == "begin information":
            continue
        elif line[0] == "#":
            options = _options(f"{path}:{number}", line)
            if header.option_line and options != header.options:
                raise InputError(f"{path}:{number}: this option line differs from line {header.option_line}; keep one")
            header.options, header.option_line = options, header.option_line or number
        elif section == "reference" and "network data" not in header.keywords:
            start, argument = header.keywords[section]
            header.keywords[section] = (start, f"{argument} {line}"[:MAX_LINE_LENGTH])
        elif section == "end":
            raise InputError(f"{path}:{number}: there is more after [End]; keep one network in each file")
        elif section != "noise data":
            lines.numbers.append(number)
            lines.texts.append(line)
    _check_header(path, header, lines)
    return header, lines


def _check_header(path: Path, header: _Header, lines: _Lines) -> None:
    if not lines.texts:
        raise InputError(f"{path}: the file holds no data" + " under [Network Data]" * bool(header.keywords))
    if not header.option_line:
        raise InputError(
            f"{path}:{lines.numbers[0]}: no option line gives the unit and the format; "
            f"add one such as {_EXAMPLE} above the data, or if this is a table, name it .csv"
        )
    if "mixed-mode order" in header.keywords:
        line = header.keywords["mixed-mode order"][0]
        raise InputError(f"{path}:{line}: mixed-mode data is not supported; export single-ended S-parameters")
    for keyword, (line, _) in header.keywords.items():
        if keyword not in _KEYWORDS:
            raise InputError(f"{path}:{line}: {shown(keyword)} is not a Touchstone keyword; mend or remove it")
        if "version" not in header.keywords:
            raise InputError(f"{path}:{line}: keywords need a `[Version] 2.0` line; add it at the top")
    _choice(path, header, "version", ("2.0", "2.1", "2", "2,0", "2,1"))


def _options(place: str, line: str) -> dict[str, str]:
    """The words of an option line may come in any order, and each has a default."""
    words = re.sub(r"\br\s*=?\s*(?=[\d(])", "r ", line[1:].lower()).split()
    options: dict[str, str] = {}
    references: list[str] = []
    for index, word in enumerate(words):
        if word in _OPTIONS and _OPTIONS[word] not in options:
            options[_OPTIONS[word]] = word
        elif re.match(r"[-+.(]?\d", word) and (references or words[index - 1] == "r"):
            references.append(word)
        elif word not in ("r", "ohm", "ohms", "ω"):
            raise InputError(
                f"{place}: {shown(word)} does not belong in the option line, as in {_EXAMPLE}; comments start with `!`"
            )
    return {"unit": "ghz", "parameter": "s", "format": "ma", "reference": " ".join(references)} | options


def _choice(path: Path, header: _Header, keyword: str, choices: tuple[str, ...]) -> str:
    line, argument = header.keywords.get(keyword, (0, choices[0]))
    if argument not in choices:
        raise InputError(f"{path}:{line}: [{keyword}] is {shown(argument)}; expected {' or '.join(choices[:3])}")
    return argument


def _count(path: Path, header: _Header, keyword: str) -> int | None:
    if keyword not in header.keywords:
        return None
    line, argument = header.keywords[keyword]
    if not re.fullmatch(r"[0-9]{1,9}", argument):
        raise InputError(f"{path}:{line}: [{keyword}] is {shown(argument)}; expected a whole number")
    return int(argument)


def _ports(path: Path, header: _Header, counts: list[int]) -> int:
    ports = _count(path, header, "number of ports")
    if ports is None:
        ports = ports_in_name(path)
    if ports is None:
        # The first line of a four-port has nine numbers too, but the next has eight.
        ports = _PORTS_BY_WIDTH.get(counts[0]) if len(set(counts[:2])) == 1 else None
    if ports is None:
        raise InputError(f"{path}: the number of ports is not clear; end the name in .s1p, .s2p or the like")
    if not 1 <= ports <= MAX_PORTS:
        raise InputError(f"{path}: {ports} ports are announced; labctl reads 1 to {MAX_PORTS}")
    return ports


def _references(path: Path, header: _Header, ports: int) -> Reals:
    line, text = header.keywords.get("reference", (header.option_line, header.options["reference"] or str(Z0)))
    try:
        values = np.array([complex(word) for word in re.sub("ohms?|ω", "", text).replace(",", ".").split()])
    except ValueError:
        values = np.array([])
    if len(values) not in (1, ports) or values.imag.any() or not ((values.real > 1e-6) & (values.real < 1e9)).all():
        raise InputError(
            f"{path}:{line}: the reference {shown(text)} should be above 0 ohm and real, or one for each port"
        )
    references = np.resize(values.real, ports)
    # Field solvers put the true reference in comments when they have not renormalised.
    for line, comment in header.port_impedances:
        given = [float(word) for word in comment.split() if _NUMBER.fullmatch(word)]
        if any(abs(value) > 1e-3 and np.abs(references - value).min() > 1e-3 for value in given):
            raise InputError(
                f"{path}:{line}: the data is referred to the port impedances in these comments; "
                "export it renormalised to 50 ohm"
            )
    return references


def _with_plain_numbers(path: Path, lines: _Lines, *, decibels: bool) -> _Lines:
    """The lines with decimal points, and with nothing but spaces between the numbers."""
    body = "\n".join(lines.texts)
    if not body.encode().translate(None, _NUMBER_BYTES):
        return lines
    plain = body.translate(_RESPELLINGS)
    if decibels:
        plain = re.sub(r"(?i)-inf(inity)?\b", "-9999", plain)
    if "," in plain:
        if not re.search(r"[^\s,][^\S\n]+[^\s,]", plain):
            plain = plain.replace(",", " ")
        elif "." not in plain:
            plain = re.sub(r",(?=\d)", ".", plain)
    cleaned = _Lines(lines.numbers, [" ".join(line.split()) for line in plain.split("\n")])
    if "\n".join(cleaned.texts).encode().translate(None, _NUMBER_BYTES):
        raise _not_a_number(path, cleaned, lines)
    return cleaned


def _not_a_number(path: Path, lines: _Lines, as_written: _Lines) -> InputError:
    for number, line, written in zip(lines.numbers, lines.texts, as_written.texts, strict=True):
        for index, word in enumerate(words := line.split()):
            if not _NUMBER.fullmatch(word):
                word = written.split()[index] if len(written.split()) == len(words) else word
                mend = "mend or remove the row, or start a comment with `!`"
                if "," in word or word.count(".") > 1:
                    mend = "use one decimal mark throughout, and no thousands separators"
                return InputError(f"{path}:{number}: {shown(word)} is not a number; {mend}")
    return InputError(f"{path}: these values have no S-parameters; check the option line")


def _from_s11_and_s21(path: Path, header: _Header, lines: _Lines, ports: int) -> _Lines:
    """Some instruments write the two parameters that they measure, whatever the file's name."""
    if header.options["parameter"] != "s":
        raise InputError(f"{path}:{lines.numbers[0]}: rows of 5 numbers fit no network of {ports} ports")
    if ports == 2:
        return _Lines(lines.numbers, [f"{line} 0 0 0 0" for line in lines.texts])
    warn(f"{path}: each row holds two parameters; the first is read as S11, and the second is left out")
    return _Lines(lines.numbers, [" ".join(line.split()[:3]) for line in lines.texts])


def _rows(path: Path, lines: _Lines, counts: list[int], ports: int, width: int, *, noise_may_follow: bool) -> _Lines:
    """One line for each frequency."""
    if set(counts) == {width}:
        return lines
    rows, start = _Lines([], []), 0
    while start < len(counts):
        if noise_may_follow and rows.texts and _is_noise(lines, counts, start, rows.texts[-1]):
            break
        end, found = start + 1, counts[start]
        # After a frequency and whole pairs, an odd count is the next frequency's row.
        while found < width and end < len(counts) and not (found % 2 and counts[end] % 2):
            if found + counts[end] > width:
                break
            end, found = end + 1, found + counts[end]
        if found != width:
            if not all(_NUMBER.fullmatch(word) for word in lines.texts[start].split()):
                raise _not_a_number(path, lines, lines)
            fitting = _PORTS_BY_WIDTH.get(found) if set(counts) == {found} else None
            mend = f"if this is a {fitting}-port, name it .s{fitting}p" if fitting else "it is cut short or damaged"
            raise InputError(
                f"{path}:{lines.numbers[start]}: the row has {found} numbers, and a {ports}-port needs {width}; {mend}"
            )
        rows.numbers.append(lines.numbers[start])
        rows.texts.append(" ".join(lines.texts[start:end]))
        start = end
    return rows


def _is_noise(lines: _Lines, counts: list[int], start: int, last_row: str) -> bool:
    """In version 1, noise parameters are the rows of five that follow once the frequency starts again."""
    if counts[start] != 5:
        return False
    here, before = lines.texts[start].split()[0], last_row.split()[0]
    starts_again = _NUMBER.fullmatch(here) and _NUMBER.fullmatch(before) and float(here) <= float(before)
    return bool(starts_again) and set(counts[start:]) == {5}


def _convert(path: Path, header: _Header, rows: _Lines, ports: int, shape: str) -> NetworkData:
    from skrf.io.touchstone import Touchstone

    parameter, number_format = header.options["parameter"], header.options["format"]
    if parameter in "gh" and ports != 2:
        raise InputError(f"{path}:{header.option_line}: only a two-port has {parameter.upper()}-parameters")
    references = _references(path, header, ports)
    order = _choice(path, header, "two-port data order", ("21_12", "12_21"))
    if header.keywords and ports == 2 and shape == "full" and "two-port data order" not in header.keywords:
        warn(f"{path}: [Two-Port Data Order] is missing; the rows are read as S11, S21, S12, S22")
    # Version 1 holds Z and Y normalised. Read against 1 ohm they give the right S; scikit-rf's own
    # scaling is right for Z alone. It also loses half of a triangular two-port in the order 21_12.
    read_against = references if header.keywords else np.ones(ports)
    stream = io.StringIO(
        f"[Version] 2.0\n# Hz {parameter} {number_format}\n[Number of Ports] {ports}\n"
        f"[Two-Port Data Order] {order if shape == 'full' else '12_21'}\n[Matrix Format] {shape}\n"
        f"[Reference] {' '.join(map(str, read_against))}\n[Network Data]\n" + "\n".join(rows.texts)
    )
    stream.name = "cleaned.ts"
    try:
        with np.errstate(all="ignore"):
            parsed = Touchstone(stream)
    except ValueError:
        raise _not_a_number(path, rows, rows) from None
    s = np.ascontiguousarray(parsed.s, dtype=np.complex128)
    if ports == 2 and number_format == "db" and (s[:, :, 1] == 1).all():
        s[:, :, 1] = 0  # Zeros that stand for "not measured" would read as 0 dB.
    if parameter == "s" and number_format == "ma":
        _check_magnitudes(path, header, rows)
    scale = HERTZ[header.options["unit"]]
    return NetworkData(parsed.f if scale == 1 else in_hertz(parsed.f, scale), s, references)


def _check_magnitudes(path: Path, header: _Header, rows: _Lines) -> None:
    for number, row in zip(rows.numbers, rows.texts, strict=True):
        if float(row.split(maxsplit=2)[1]) < 0:
            raise InputError(
                f"{path}:{number}: a magnitude is negative; if the data is in dB or is real and imaginary, "
                f"write DB or RI on line {header.option_line}"
            )
