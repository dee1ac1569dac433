"""SCPI as an instrument reads it: lines, headers and parameters."""

import math
import re
from collections.abc import Iterator, Mapping

_MESSAGES = {
    -101: "Invalid character",
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -151: "Invalid string data",
    -171: "Invalid expression",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -300: "Device-specific error",
    -350: "Queue overflow",
    -363: "Input buffer overrun",
}
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|\([^();]*\)|[^'"(;,]+|.""")
_UNIT = re.compile(r"(\*[A-Z]+\??|:?[A-Z]\w*(?::[A-Z]\w*)*\??)(?:\s+(.*))?", re.IGNORECASE)
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)")
_STRING = re.compile(r"""'(?:[^']|'')*'|"(?:[^"]|"")*\"""")

# The units that a number may carry, with their factors.
HERTZ = {"HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9}
SECONDS = {"S": 1.0, "MS": 1e-3, "US": 1e-6}
DBM = {"DBM": 1.0}


class ScpiError(Exception):
    """An entry for the error queue."""

    def __init__(self, code: int, message: str = "") -> None:
        quoted = (message or _MESSAGES[code]).replace('"', '""')
        super().__init__(f'{code:+},"{quoted}"')
        self.code = code


def _split(text: str, separator: str) -> list[str]:
    """Split outside strings and channel lists."""
    parts = [""]
    for token in _TOKEN.findall(text):
        if token == separator:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def parse_line(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each command's header, in capitals and from the root, with its parameters."""
    line = line.strip().replace("\t", " ")
    if not (line.isascii() and line.isprintable()):
        raise ScpiError(-101)
    path = ":"
    for unit in filter(None, _split(line, ";")):
        if not (found := _UNIT.fullmatch(unit)):
            raise ScpiError(-102)
        header = found[1].upper()
        if header[0] != "*":
            # Without a leading colon, a header continues from the branch of the one before.
            header = header if header[0] == ":" else path + header
            path = header[: header.rindex(":") + 1]
        parameters = _split(found[2], ",") if found[2] else []
        if "" in parameters:
            raise ScpiError(-102)
        yield header, parameters


def _short(mnemonic: str) -> str:
    return mnemonic.rstrip("abcdefghijklmnopqrstuvwxyz")


def header_pattern(notation: str) -> re.Pattern[str]:
    """Compile a header as manuals write it, like `SENSe#:BANDwidth|BWIDth[:RESolution]?`.

    Each `#` is a numeric suffix, and becomes a group.
    """
    if notation[0] == "*":
        return re.compile(re.escape(notation))
    pattern = ""
    for optional, names, suffix in re.findall(r"(\[?):?([A-Za-z|]+)(#?)", notation):
        forms = "|".join(f"{name.upper()}|{_short(name)}" for name in names.split("|"))
        node = f":(?:{forms})" + (r"(\d{1,9})?" if suffix else "")
        pattern += f"(?:{node})?" if optional else node
    return re.compile(pattern + (r"\?" if notation.endswith("?") else ""))


def choice(text: str, *mnemonics: str) -> str:
    """The short form of whichever mnemonic `text` spells."""
    for mnemonic in mnemonics:
        if text.upper() in (mnemonic.upper(), _short(mnemonic)):
            return _short(mnemonic)
    raise ScpiError(-224)


def number(
    text: str, lowest: float, highest: float, units: Mapping[str, float] | None = None, *, clamp: bool = False
) -> float:
    """A number with an optional unit, or MINimum or MAXimum."""
    text = text.upper()
    if text in ("MIN", "MINIMUM", "MAX", "MAXIMUM"):
        return lowest if text.startswith("MIN") else highest
    if not (found := _NUMBER.fullmatch(text)):
        raise ScpiError(-104)
    factor = (units or {}).get(found[2]) if found[2] else 1.0
    if factor is None:
        raise ScpiError(-131)
    value = float(found[1]) * factor
    if not math.isfinite(value) or not (clamp or lowest <= value <= highest):
        raise ScpiError(-222)
    return min(max(value, lowest), highest)


def boolean(text: str) -> bool:
    if text[0].isalpha():
        return choice(text, "ON", "OFF") == "ON"
    return round(number(text, -math.inf, math.inf)) != 0


def string(text: str) -> str:
    if not _STRING.fullmatch(text):
        raise ScpiError(-151 if text[0] in "'\"" else -104)
    return text[1:-1].replace(text[0] * 2, text[0])
