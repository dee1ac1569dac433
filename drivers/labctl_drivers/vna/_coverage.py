"""Whether an instrument's own calibration corrects each parameter of a sweep."""

import re
from collections.abc import Mapping
from typing import NamedTuple


class Coverage(NamedTuple):
    """As `corrected` and `correction_gap` of a `VnaState`."""

    corrected: bool | None
    gap: str = ""


def coverage(verdicts: Mapping[str, bool | None], reported: str) -> Coverage:
    """Of a calibration that is on, from a verdict on each parameter. None is unknown."""
    if missing := [name for name, verdict in verdicts.items() if verdict is False]:
        return Coverage(False, f"its own calibration does not fully correct {', '.join(missing)} ({reported})")
    if unknown := [name for name, verdict in verdicts.items() if verdict is None]:
        return Coverage(None, f"its own calibration is not known to correct {', '.join(unknown)} ({reported})")
    return Coverage(True)


def by_type(parameter: str, kind: str, ports: str, *, full: str, partial: str, reflection: str = "(?!)") -> bool | None:
    """The verdict on a calibration of this `kind` over `ports`, which has a digit for each.

    The patterns match the kinds that correct every parameter of their ports, none fully, and only reflections.
    """
    has_ports = set(parameter[1:]) <= set(ports)
    if re.fullmatch(full, kind, re.IGNORECASE):
        return has_ports if ports else None
    if re.fullmatch(reflection, kind, re.IGNORECASE):
        return has_ports and parameter[1] == parameter[2]
    return False if re.fullmatch(partial, kind, re.IGNORECASE) else None
