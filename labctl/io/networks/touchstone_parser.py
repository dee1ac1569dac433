"""The rows of a Touchstone file as instruments write them, checked and cleaned for scikit-rf's reader."""

import io
import re
from pathlib import Path

import numpy as np

from labctl.errors import InputError, warn
from labctl.io.networks.comments import says_ideal, stated_transmission
from labctl.io.networks.data import (
    HERTZ,
    MAX_POINTS,
    NUMBER,
    NUMBER_BYTES,
    NetworkData,
    clear_fillers,
    in_hertz,
    in_order,
    too_many_points,
)
from labctl.io.networks.port_impedances import with_stated_references
from labctl.io.networks.touchstone_header import Header, Lines, split_header
from labctl.io.text import shown
from labctl.rf.arrays import Complexes

MAX_PORTS = 99

_RESPELLINGS = str.maketrans({"−": "-", ";": " ", "d": "e", "D": "e"})
_PORTS_BY_WIDTH = {3: 1, 9: 2}
_PORTS_IN_NAME = re.compile(r"\.[szygh]([0-9]{1,4})p", re.IGNORECASE)
_TWO_PARAMETERS = 5  # The numbers in a row of S11 and S21, and also in a row of noise data.
_FAR_FROM_REFERENCE = 10


def ports_in_name(path: Path) -> int | None:
    return int(found[1]) if (found := _PORTS_IN_NAME.fullmatch(path.suffix)) else None


def parse_touchstone(path: Path, text: str) -> NetworkData:
    header, lines = split_header(path, text)
    # Where commas separate, five numbers may be a one-port's three with decimal commas.
    by_commas = "," in lines.texts[0] and len(lines.texts[0].split()) == 1
    if not text.endswith("\n"):
        _check_last_number(path, lines)
    lines = _with_plain_numbers(path, lines, decibels=header.options["format"] == "db")
    counts = [len(line.split()) for line in lines.texts]
    ports = _ports(path, header, counts)
    shape = header.choice("matrix format", "full", "lower", "upper")
    width = 1 + (2 * ports * ports if shape == "full" else ports * (ports + 1))
    if not by_commas and ports <= 2 and not header.keywords and set(counts) == {_TWO_PARAMETERS}:
        rows = _from_s11_and_s21(path, header, lines, ports)
    else:
        rows = _rows(path, lines, counts, ports, width, noise_may_follow=ports == 2 and not header.keywords)
    if len(rows.texts) > MAX_POINTS:
        raise too_many_points(path)
    stated = header.count("number of frequencies")
    if stated not in (None, len(rows.texts)):
        raise InputError(
            f"{path}:{header.keywords['number of frequencies'].line}: {stated} frequencies are announced, but "
            f"{len(rows.texts)} follow; the file may be cut short"
        )
    is_s = header.options["parameter"] == "s"
    above = [comment for line, comment in header.comments.items() if line <= rows.numbers[0]]
    data = _convert(path, header, rows, ports, shape)._replace(
        is_simulated=says_ideal(above),
        is_calculated=not is_s,
        transmission=stated_transmission(above) if ports == 1 else None,
    )
    return in_order(path, rows.numbers, with_stated_references(path, header.comments, data, is_s=is_s))


def _check_last_number(path: Path, lines: Lines) -> None:
    """Cut short, 4.7E-01 is still a number, and ten times too large."""
    words = [word.lstrip("+-") for line in lines.texts[-4:] for word in line.split()[1:]]
    shapes = [re.sub(r"[0-9+-]", "0", word.lower()) for word in words]
    is_fixed_format = len(shapes) > 4 and len(set(shapes[:-1])) == 1 and "e" in shapes[0]
    if is_fixed_format and shapes[0] != shapes[-1] and shapes[0].startswith(shapes[-1]):
        raise InputError(f"{path}:{lines.numbers[-1]}: the last number is cut short; correct or remove the row")


def _ports(path: Path, header: Header, counts: list[int]) -> int:
    ports = header.count("number of ports")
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


def _with_plain_numbers(path: Path, lines: Lines, *, decibels: bool) -> Lines:
    """The lines with decimal points, and with nothing but spaces between the numbers."""
    body = "\n".join(lines.texts)
    if not body.encode().translate(None, NUMBER_BYTES):
        return lines
    plain = body.translate(_RESPELLINGS)
    if decibels:
        plain = re.sub(r"(?i)-inf(inity)?\b", "-9999", plain)
    if "," in plain:
        if not re.search(r"[^\s,][^\S\n]+[^\s,]", plain):
            plain = plain.replace(",", " ")
        elif "." not in plain:
            plain = re.sub(r",(?=\d)", ".", plain)
    cleaned = Lines(lines.numbers, [" ".join(line.split()) for line in plain.split("\n")])
    if "\n".join(cleaned.texts).encode().translate(None, NUMBER_BYTES):
        raise _not_a_number(path, cleaned, lines)
    return cleaned


def _not_a_number(path: Path, lines: Lines, as_written: Lines) -> InputError:
    for number, line, written in zip(lines.numbers, lines.texts, as_written.texts, strict=True):
        for index, word in enumerate(words := line.split()):
            if not NUMBER.fullmatch(word):
                word = written.split()[index] if len(written.split()) == len(words) else word
                advice = "correct or remove the row, or start a comment with `!`"
                if "," in word or word.count(".") > 1:
                    advice = "use one decimal mark throughout, and no thousands separators"
                return InputError(f"{path}:{number}: {shown(word)} is not a number; {advice}")
    return InputError(f"{path}: these values have no S-parameters; check the option line")


def _from_s11_and_s21(path: Path, header: Header, lines: Lines, ports: int) -> Lines:
    """Some instruments write the two parameters that they measure, whatever the file's name."""
    if header.options["parameter"] != "s":
        raise InputError(f"{path}:{lines.numbers[0]}: rows of 5 numbers fit no network of {ports} ports")
    if ports == 2:
        return Lines(lines.numbers, [f"{line} 0 0 0 0" for line in lines.texts])
    warn(f"{path}: each row holds two parameters; the first is read as S11, and the second is left out")
    return Lines(lines.numbers, [" ".join(line.split()[:3]) for line in lines.texts])


def _rows(path: Path, lines: Lines, counts: list[int], ports: int, width: int, *, noise_may_follow: bool) -> Lines:
    """One line for each frequency."""
    if set(counts) == {width}:
        return lines
    rows, start = Lines([], []), 0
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
            if not all(NUMBER.fullmatch(word) for word in lines.texts[start].split()):
                raise _not_a_number(path, lines, lines)
            fitting = _PORTS_BY_WIDTH.get(found) if set(counts) == {found} else None
            fix = f"if this is a {fitting}-port, name it .s{fitting}p" if fitting else "it is cut short or damaged"
            raise InputError(
                f"{path}:{lines.numbers[start]}: the row has {found} numbers, and a {ports}-port needs {width}; {fix}"
            )
        rows.numbers.append(lines.numbers[start])
        rows.texts.append(" ".join(lines.texts[start:end]))
        start = end
    return rows


def _is_noise(lines: Lines, counts: list[int], start: int, last_row: str) -> bool:
    """In version 1, noise parameters are the rows of five that follow once the frequency starts again."""
    if counts[start] != _TWO_PARAMETERS:
        return False
    here, before = lines.texts[start].split()[0], last_row.split()[0]
    starts_again = NUMBER.fullmatch(here) and NUMBER.fullmatch(before) and float(here) <= float(before)
    return bool(starts_again) and set(counts[start:]) == {_TWO_PARAMETERS}


def _convert(path: Path, header: Header, rows: Lines, ports: int, shape: str) -> NetworkData:
    from skrf.io.touchstone import Touchstone

    parameter, number_format = header.options["parameter"], header.options["format"]
    if parameter in "gh" and ports != 2:
        raise InputError(f"{path}:{header.option_line}: only a two-port has {parameter.upper()}-parameters")
    references = header.references(ports)
    order = header.choice("two-port data order", "21_12", "12_21")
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
    clear_fillers(s)
    if parameter == "s" and number_format == "ma":
        _check_magnitudes(path, header, rows)
    if parameter == "z" and ports == 1 and not header.keywords and references[0] != 1:
        _warn_of_plain_ohms(path, s[:, 0, 0], references[0])
    scale = HERTZ[header.options["unit"]]
    return NetworkData(parsed.f if scale == 1 else in_hertz(parsed.f, scale), s, references)


def _warn_of_plain_ohms(path: Path, gamma: Complexes, reference: float) -> None:
    if (np.abs(1 + gamma) > _FAR_FROM_REFERENCE * np.abs(1 - gamma)).all():
        warn(
            f"{path}: Z counts in units of {reference:g} ohm here, so the whole sweep is above "
            f"{_FAR_FROM_REFERENCE * reference:g} ohm; if the numbers are plain ohms, write `R 1` in the option line"
        )


def _check_magnitudes(path: Path, header: Header, rows: Lines) -> None:
    for number, row in zip(rows.numbers, rows.texts, strict=True):
        if float(row.split(maxsplit=2)[1]) < 0:
            raise InputError(
                f"{path}:{number}: a magnitude is negative; if the data is in dB or is real and imaginary, "
                f"write DB or RI on line {header.option_line}"
            )
