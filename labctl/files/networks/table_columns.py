"""What the heading of a column in an impedance table says that it holds."""

import re
import unicodedata
from typing import NamedTuple

from labctl.files.networks.data import HERTZ

_PARTS = {
    "frequency": ("f", "freq", "frequency", "frequencies", "frq", "fq", "frequenz", "frequence", "stimulus"),
    "real": ("re", "real", "r", "rs", "resistance", "zr", "zre", "rez", "zreal", "rin"),
    "imaginary": (
        *("im", "imag", "imaginary", "x", "xs", "jx", "reactance"),
        *("zi", "zx", "zim", "imz", "zimag", "xin"),
    ),
    "phase": ("phase", "ph", "angle", "ang", "arg", "theta", "phi", "θ", "φ", "zphase"),
    "magnitude": ("mag", "magnitude", "abs", "mod", "modulus", "logmag", "linmag", "zmag"),
    "return loss": ("rl", "return", "returnloss"),
    "vswr": ("swr", "vswr"),
}
_PART_OF = {word: part for part, words in _PARTS.items() for word in words}
_IMPEDANCE = {
    "z",
    "zs",
    "zin",
    "z11",
    "impedance",
    "ohm",
    "r",
    "rs",
    "rin",
    "resistance",
    "x",
    "xs",
    "xin",
    "jx",
}
_IMPEDANCE |= {"reactance", *(word for word in _PART_OF if re.search("^z|z$", word) and word != "frequenz")}
_REFLECTION = {"s11", "gamma", "\u03b3", "rho", "ρ", "refl", "reflection", "rl", "return", "returnloss"}
# Columns that look like ours and hold something else.
_FOREIGN = re.compile(r"s(?!11)\d\d|[rxz]p|parallel|par|y|y11|admittance|norm|normali[sz]ed|z0|zo|ref|transmission")
_OHMS = re.compile(r"(?<![A-Za-z])(k|K|M|m|(?i:kilo))?[ _-]*(?i:ohms?|Ω)(?![A-Za-z])")
_HERTZ_IN_WORDS = re.compile(r"(?<![a-z])(?:([kmg]|kilo|mega|giga)[\s_.-]*)?(?:hz|hertz)(?![a-z])")
_MULTIPLIER = re.compile(r"1e[+-]?\d|10\s*(\^|\*\*)|1[., ]?000|(?<!\d)10[369](?!\d)|thousand|million")
_OHM_SCALES = {"k": 1e3, "K": 1e3, "M": 1e6, "m": 1e-3, "": 1.0}


class Column(NamedTuple):
    part: str
    """A key of _PARTS; "value" for Z or S11 with no part named; "unsigned" for |X|."""
    quantity: str | None
    """Either "z" or "s", if the heading says."""
    unit: str | None
    """For a frequency a key of HERTZ; else "deg", "rad" or "db"."""
    scale: float
    """To ohms."""


def classify(heading: str) -> Column | None:
    text = unicodedata.normalize("NFKC", heading[:100]).replace("°", " deg ")
    # Saved in a legacy code page, "(kΩ)" loses its omega.
    text = re.sub(r"(?<=[(\[])([kK])[?O\ufffd]?(?=[)\]])", r"\1ohm", text)
    scale = _OHM_SCALES[(ohms[1] or "")[:1]] if (ohms := _OHMS.search(text)) else 1.0
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?=[kMG]Hz)", " ", _OHMS.sub(" ohm ", text))
    text = re.sub(r"s[\[(]1,\s?1[\])]", "s11", text.lower().replace("é", "e"))
    text = _HERTZ_IN_WORDS.sub(lambda found: f" {(found[1] or '')[:1]}hz ", text)
    if _MULTIPLIER.search(text):
        return None
    words = set(re.findall(r"[^\W_]+", text))
    if any(_FOREIGN.fullmatch(word) for word in words):
        return None
    parts = {_PART_OF[word] for word in words if word in _PART_OF}
    if hertz := words & HERTZ.keys():
        parts.add("frequency")
    if "frequency" in parts:
        return Column("frequency", None, min(hertz, default=None), 1.0) if len(parts) == 1 >= len(hertz) else None
    quantity = "s" if words & _REFLECTION else "z" if words & _IMPEDANCE else None
    units = {re.sub(r"^(deg|rad)(ree|ian)?s?$", r"\1", word) for word in words} & {"deg", "rad", "db"}
    unit = min(units, default=None)
    if "phase" in parts or unit in ("deg", "rad"):
        return Column("phase", quantity, unit, 1.0)
    if "imaginary" in parts and "real" not in parts and ("|" in text or "magnitude" in parts):
        return Column("unsigned", quantity, unit, scale)
    if "return loss" in parts:
        return Column("return loss", "s", "db", 1.0)
    if len(parts) == 1:
        return Column(parts.pop(), quantity, unit, scale)
    if quantity and words - {"ohm"} and parts in (set(), {"real", "imaginary"}):
        is_magnitude = "|" in text or unit == "db"
        return Column("magnitude" if is_magnitude else "value", quantity, unit, scale)
    return None
