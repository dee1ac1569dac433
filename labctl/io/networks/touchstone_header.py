"""What a Touchstone file says of its data: the option line, the keywords of version 2, and the references."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from labctl.errors import InputError
from labctl.io.networks.data import HERTZ, MAX_LINE_LENGTH, MAX_POINTS, lines_of
from labctl.io.text import shown
from labctl.rf.arrays import Reals
from labctl.rf.twoport import Z0

MAX_LINES = 4 * MAX_POINTS

_EXAMPLE = "`# MHz S RI R 50`"
_OPTIONS = {
    **dict.fromkeys(HERTZ, "unit"),
    **dict.fromkeys("szygh", "parameter"),
    **dict.fromkeys(("ri", "ma", "db"), "format"),
}
_KEYWORDS = (
    *("version", "number of ports", "two-port data order", "number of frequencies", "reference"),
    *("number of noise frequencies", "matrix format", "begin information", "end information"),
    *("network data", "noise data", "end"),
)
_LEAST_OHMS, _MOST_OHMS = 1e-6, 1e9


class Lines(NamedTuple):
    numbers: list[int]
    texts: list[str]


class Keyword(NamedTuple):
    line: int
    argument: str


@dataclass
class Header:
    path: Path
    options: dict[str, str] = field(default_factory=dict)
    option_line: int = 0
    keywords: dict[str, Keyword] = field(default_factory=dict)
    """Empty in version 1."""
    comments: dict[int, str] = field(default_factory=dict)
    """By line number."""

    def choice(self, keyword: str, *choices: str) -> str:
        """The keyword's argument; the first choice if it is absent."""
        line, argument = self.keywords.get(keyword, (0, choices[0]))
        if argument not in choices:
            raise InputError(
                f"{self.path}:{line}: [{keyword}] is {shown(argument)}; expected {' or '.join(choices[:3])}"
            )
        return argument

    def count(self, keyword: str) -> int | None:
        if keyword not in self.keywords:
            return None
        line, argument = self.keywords[keyword]
        if not re.fullmatch(r"[0-9]{1,9}", argument):
            raise InputError(f"{self.path}:{line}: [{keyword}] is {shown(argument)}; expected a whole number")
        return int(argument)

    def references(self, ports: int) -> Reals:
        line, text = self.keywords.get("reference", (self.option_line, self.options["reference"] or str(Z0)))
        try:
            values = np.array([complex(word) for word in re.sub("ohms?|ω", "", text).replace(",", ".").split()])
        except ValueError:
            values = np.array([])
        are_resistances = (values.imag == 0) & (values.real > _LEAST_OHMS) & (values.real < _MOST_OHMS)
        if len(values) not in (1, ports) or not are_resistances.all():
            raise InputError(
                f"{self.path}:{line}: the reference {shown(text)} should be above 0 ohm and real, or one for each port"
            )
        return np.resize(values.real, ports)


def split_header(path: Path, text: str) -> tuple[Header, Lines]:
    """The header, and the lines of network data without their comments."""
    header, lines, section = Header(path), Lines([], []), "network data"
    for number, line in enumerate(lines_of(path, text, MAX_LINES), start=1):
        if "!" in line:
            line, _, comment = line.partition("!")
            header.comments[number] = comment
        if not (line := line.strip()).strip(",;"):
            continue
        if line[0] == "[":
            keyword, _, argument = line[1:].lower().partition("]")
            keyword = " ".join(keyword.split())
            if section != "begin information" or keyword == "end information":
                if keyword in header.keywords:
                    raise InputError(f"{path}:{number}: [{keyword}] is repeated; keep one network in each file")
                header.keywords[keyword], section = Keyword(number, argument.strip()), keyword
        elif section == "begin information":
            continue
        elif line[0] == "#":
            options = parse_options(f"{path}:{number}", line)
            if header.option_line and options != header.options:
                raise InputError(f"{path}:{number}: this option line differs from line {header.option_line}; keep one")
            header.options, header.option_line = options, header.option_line or number
        elif section == "reference" and "network data" not in header.keywords:
            start, argument = header.keywords[section]
            header.keywords[section] = Keyword(start, f"{argument} {line}"[:MAX_LINE_LENGTH])
        elif section == "end":
            raise InputError(f"{path}:{number}: there is more after [End]; keep one network in each file")
        elif section != "noise data":
            lines.numbers.append(number)
            lines.texts.append(line)
    _check_header(path, header, lines)
    return header, lines


def _check_header(path: Path, header: Header, lines: Lines) -> None:
    if not lines.texts:
        raise InputError(f"{path}: the file holds no data" + " under [Network Data]" * bool(header.keywords))
    if not header.option_line:
        raise InputError(
            f"{path}:{lines.numbers[0]}: no option line gives the unit and the format; "
            f"add one such as {_EXAMPLE} above the data, or if this is a table, name it .csv"
        )
    if "mixed-mode order" in header.keywords:
        line = header.keywords["mixed-mode order"].line
        raise InputError(f"{path}:{line}: mixed-mode data is not supported; export single-ended S-parameters")
    for keyword, (line, _) in header.keywords.items():
        if keyword not in _KEYWORDS:
            raise InputError(f"{path}:{line}: {shown(keyword)} is not a Touchstone keyword; correct or remove it")
        if "version" not in header.keywords:
            raise InputError(f"{path}:{line}: keywords need a `[Version] 2.0` line; add it at the top")
    header.choice("version", "2.0", "2.1", "2", "2,0", "2,1")


def parse_options(place: str, line: str) -> dict[str, str]:
    """The words of an option line may come in any order, and each has a default."""
    text = re.sub(r";|,(?!\d)|(?<!\d),", " ", line[1:].lower())  # A spreadsheet leaves its separators.
    words = re.sub(r"\br\s*=?\s*(?=[\d(])", "r ", text).split()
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
