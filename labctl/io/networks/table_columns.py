"""What the heading of a column in an impedance table says that it holds."""

import re
import unicodedata
from typing import NamedTuple

from labctl.io.networks.data import HERTZ
from labctl.io.networks.table_numbers import OHM_SCALES

# The words that name each part: those that say no more, and those that also say that it is of an impedance.
_PARTS = {
    "frequency": "f freq frequency frequencies frq fq stimulus frequenz frequence frequenza frecuencia частота",
    "real": "re real realteil",
    "imaginary": "im imag imaginary imaginarteil",
    "phase": "phase ph angle ang arg cang theta phi θ φ winkel fase фаза",
    "magnitude": "mag magnitude abs mod modulus logmag linmag betrag",
    "return loss": "rl return returnloss",
    "vswr": "swr vswr ксв",
}
_PARTS_OF_IMPEDANCE = {
    "real": "r rs rseries rin zr zre rez zreal resistance resistencia resistenza widerstand wirkwiderstand",
    "imaginary": "x xs xseries xin jx zi zx zim imz zimag reactance reactancia reattanza reaktanz blindwiderstand",
    "phase": "zphase",
    "magnitude": "zmag",
}
_PART_OF = {word: part for part, words in (*_PARTS.items(), *_PARTS_OF_IMPEDANCE.items()) for word in words.split()}
_IMPEDANCE = {"z", "zs", "zin", "impedance", "impedanz", "ohm", *" ".join(_PARTS_OF_IMPEDANCE.values()).split()}
_REFLECTION = {"s", "gamma", "\u03b3", "rho", "ρ", "refl", "reflection", "rl", "return", "returnloss"}
# The words of columns that look like ours and hold something else, or are in a unit that we do not read.
_FOREIGN = re.compile(
    r"[rxz]p|parallel|par|y|admittance|norm|normali[sz]ed|z0|zo|ref|current|voltage|percent|[pnuμ]f|[nuμ]h|[mμ]s|mu"
    r"|siemens|[cm]m|mil|transmission|insertion|gain|isolation|thru|mutual|transfer|[rx](\d)(?!\1)\d|s[cd]{2}\d\d"
)
_FOREIGN_SIGNS = re.compile(r".%|\|\||[^\W\d]\)?\s*/\s*\d")
_MULTIPLIER = re.compile(r"1e[+-]?\d|10\s*(\^|\*\*)|1[., ]?000|(?<!\d)10[369](?!\d)|thousand|million")
_OHMS = re.compile(r"(?<![A-Za-z])(k|K|M|m|(?i:kilo))?[ _-]*(?i:ohms?|Ω)(?![A-Za-z])")
STATED_OHMS = re.compile(  # The reference in a heading such as `S11 (75 ohm)` or `S11 (Z=75)`.
    r"\bz\s*=\s*(\d+(?:\.\d+)?)(?:\s*(?:ohms?|Ω))?|(?<![\w.])(\d+(?:\.\d+)?)[ _-]*(?:ohms?|Ω)", re.IGNORECASE
)
_HERTZ_IN_WORDS = re.compile(r"(?<![a-z])(?:([kmg]|kilo|mega|giga)[\s_.-]*)?(?:hz|hertz)(?![a-z])")
_CYRILLIC_UNIT = re.compile(r"(?<!\w)([кмг]?)(гц|ом)(?!\w)", re.IGNORECASE)
_LATIN_PREFIXES = str.maketrans("кКмМгГ", "kkmMGG")
# A matrix entry: S21, S2,1 or S_21, or with ports that may have names, as in S[2,1] or HFSS's St(feed,feed).
_ENTRY = re.compile(r"(?<![a-z\d])([szy])(?:_?([1-9])[,_]?([1-9])(?!\d)|t?[\[(]([\w:.]+), ?([\w:.]+)[\])])")
_DESIGN_VARIABLES = re.compile(r"\s-\s+\$?\w+\s*[=:].*")  # HFSS appends them, as in ` - length='10mm'`.
_WORD = re.compile(r"[^\W_]+")
_LONGEST_HEADING = 100


class Column(NamedTuple):
    part: str
    """A key of _PARTS; "value" for Z or S11 with no part named; "unsigned" for |X|."""
    quantity: str | None
    """Either "z" or "s", if the heading says."""
    unit: str | None
    """For a frequency a key of HERTZ; else "deg", "rad" or "db"."""
    scale: float = 1.0
    """For kilohms and the like, and negative under a heading such as `-Im(Z)`."""
    ports: tuple[str, ...] = ()
    """The row and the column of a matrix entry, if the heading names one."""


def classify(heading: str) -> Column | None:
    text, scale = _plain(_DESIGN_VARIABLES.sub("", heading[:_LONGEST_HEADING]))
    ports = tuple(filter(None, entry.groups()[1:])) if (entry := _ENTRY.search(text)) else ()
    text = _ENTRY.sub(r" \1 ", re.sub(r"\bs\b(?![\[(])", " ", text))  # An S with no ports is no reflection.
    words = set(_WORD.findall(text))
    if _MULTIPLIER.search(text) or _FOREIGN_SIGNS.search(text) or any(map(_FOREIGN.fullmatch, words)):
        return None
    parts = {_PART_OF[word] for word in words if word in _PART_OF}
    hertz = words & HERTZ.keys()
    if hertz or "frequency" in parts:
        is_clear = parts <= {"frequency"} and len(hertz) <= 1
        return Column("frequency", None, min(hertz, default=None)) if is_clear else None
    unit = min({re.sub(r"^(deg|rad)(ree|ian)?s?$", r"\1", word) for word in words} & {"deg", "rad", "db"}, default=None)
    quantity = "z" if words & _IMPEDANCE else None
    if words & _REFLECTION:  # Analysers name an impedance after the trace that it came from: `S11 R (ohm)`.
        quantity = (
            "z" if {"ohm", "z", "resistance", "reactance"} & set(_WORD.findall(STATED_OHMS.sub(" ", text))) else "s"
        )
    if "phase" in parts or unit in ("deg", "rad"):
        return Column("phase", quantity, unit, -1.0 if scale < 0 else 1.0, ports)
    if "imaginary" in parts and "real" not in parts and ("|" in text or "magnitude" in parts):
        parts = {"unsigned"}
    elif "return loss" in parts:
        return Column("return loss", "s", "db", ports=ports)
    elif quantity and words - {"ohm"} and parts in (set(), {"real", "imaginary"}):
        parts = {"magnitude" if "|" in text or unit == "db" else "value"}
    return Column(parts.pop(), quantity, unit, scale, ports) if len(parts) == 1 else None


def _plain(heading: str) -> tuple[str, float]:
    """The heading in lower case with one spelling for each unit, and the scale of its numbers."""
    text = "".join(letter for letter in unicodedata.normalize("NFKD", heading) if not unicodedata.combining(letter))
    text = re.sub(r"^<|∠", " angle ", text).replace("°", " deg ")
    text = _CYRILLIC_UNIT.sub(_in_latin, text)
    # In a legacy code page, "(kΩ)" loses its omega, or has other letters in its place.
    text = re.sub(r"(?<=[(\[])([kK])(?:[?O]|[^ -~]{1,2})?(?=[)\]])", r"\1ohm", text)
    scale = OHM_SCALES[(ohms[1] or "")[:1]] if (ohms := _OHMS.search(text)) else 1.0
    text = re.sub(r"(?<=[a-z]{2}|Re|Im|dB)(?=[A-Z])|(?=[kMG]Hz)", " ", _OHMS.sub(" ohm ", text))
    text = _HERTZ_IN_WORDS.sub(lambda found: f" {(found[1] or '')[:1]}hz ", text.lower())
    return text, -scale if re.match(r"-[^\W\d]", text) else scale


def _in_latin(unit: re.Match[str]) -> str:
    return unit[1].translate(_LATIN_PREFIXES) + ("Hz" if unit[2].lower() == "гц" else "ohm")
