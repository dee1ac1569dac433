"""What the free text of a network file, in any format, says about its numbers."""

import re
from collections.abc import Iterable

IDEAL_HINT = "if the data is simulated and the zeros are exact, add the line `! ideal` at the top of the file"

# labctl's own designs and simulated exports are ideal without saying so.
_IDEAL = re.compile(r"^\W*(?:ideal\W*$|(?:calculated|simulated) by labctl|labctl export: simulated)", re.IGNORECASE)
# A bare "reference" may also be a clock's or a job's, so it counts only with ohms or a usual impedance.
_REFERENCE = re.compile(
    r"\b(?:z[0o]|z_?ref|(?:ref\.?|reference|system|port ?\d*)[ _]?(?:impedances?|resistance|z0?)"
    r"|(?:(?:re)?normali[sz]ed|referred|referenced) to(?=.*(?:ohm|Ω))"
    r"|reference(?=.*(?:ohm|Ω)|\W+(?:75|[1-6][05]0)\W*$))"
    r"(?:\W+(?:ohms?|is|of|port ?\d+))*\W+(\d+(?:\.\d+)?)",
    re.IGNORECASE,
)
_PARAMETER = re.compile(
    r"(?:(?<![a-z0-9])|(?<=re|im|db)|(?<=mag|ang))([szy])[\[(_]?([1-9])[,_]? ?([1-9])(?![0-9])", re.IGNORECASE
)
_ABOUT_THE_DATA = re.compile(r"meas|param|tra?ce?|freq|hz|stimulus|data|format|^\W*[szy][\W\d_]+$", re.IGNORECASE)
_ABOUT_SOMETHING_ELSE = re.compile(r"\W*(correction|cal|file ?name|path)", re.IGNORECASE)
_TRANSMISSION = re.compile(
    r"\b(?:meas\w*|mode|trace|parameter)\s*[:=,;]\s*(transmission(?! line)|insertion loss|gain)\b", re.IGNORECASE
)


def says_ideal(comments: Iterable[str]) -> bool:
    return any(map(_IDEAL.match, comments))


def stated_references(comment: str) -> list[float]:
    """The reference impedances, in ohm, that a sentence names."""
    return [float(ohms) for ohms in _REFERENCE.findall(comment)]


def stated_parameters(comments: Iterable[str]) -> list[str]:
    """Those that the data is said to hold, such as `S21`."""
    about = [text for text in comments if _ABOUT_THE_DATA.search(text) and not _ABOUT_SOMETHING_ELSE.match(text)]
    return ["".join(found).upper() for text in about for found in _PARAMETER.findall(text)]


def stated_transmission(comments: list[str]) -> str | None:
    """What a single trace is said to be, if that is no reflection."""
    if names := stated_parameters(comments):
        return None if any(name[1] == name[2] for name in names) else names[0]
    return next((found[1].lower() for text in comments if (found := _TRANSMISSION.search(text))), None)
