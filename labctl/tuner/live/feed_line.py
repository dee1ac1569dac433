"""Signs of an open or shorted feed line in a reading of the antenna."""

from collections.abc import Iterable, Mapping
from statistics import median_low
from typing import Any

from labctl.rf import twoport
from labctl.rf.units import format_frequency
from labctl.tuner.selection import TuningSettings

# The antenna is compared with its latest readings within this fraction of the frequency.
_NEAR, _COMPARED = 0.01, 5
# A reading is very unlike another if a match for one leaves more than VSWR 3 with the other. Near the edge of the
# Smith chart a wet antenna does that too, so the reflection must also have moved this far.
_UNLIKE, _MOVED = twoport.reflection_limit(3), 0.3
_ADVICE = "check for an open or shorted feed line before transmitting"


def feed_line_warnings(
    frequency: float, load: complex, settings: TuningSettings, earlier: Iterable[Mapping[str, Any]] = ()
) -> list[str]:
    """Warnings about an antenna of impedance `load`. `earlier` holds records of tunes, oldest first."""
    at = f"at {format_frequency(frequency)}"
    if not load.real > 0:
        return [f"The antenna reflects all the power {at}; {_ADVICE}."]
    if (vswr := _vswr(load, settings)) > settings.max_antenna_vswr:
        limit = f"`tuning.max_antenna_vswr` ({settings.max_antenna_vswr:g})"
        return [f"The antenna's VSWR {at} is {vswr:.0f}, beyond {limit}; {_ADVICE}."]
    before = _latest_loads(frequency, settings, earlier)
    # The majority decides, so that a fault does not pass for normal at its second reading.
    if 2 * sum(_is_unlike(load, other) for other in before) < max(len(before), 1):
        return []
    usual = median_low(_vswr(other, settings) for other in before if _is_unlike(load, other))
    return [
        f"The antenna {at} is very unlike its earlier readings (VSWR {vswr:.1f} now, {usual:.1f} before); "
        f"unless you have changed it, {_ADVICE}."
    ]


def _mismatch(load: complex, source: complex) -> float:
    return abs((load - source.conjugate()) / (load + source))


def _vswr(load: complex, settings: TuningSettings) -> float:
    return float(twoport.vswr(_mismatch(load, settings.generator)))


def _is_unlike(load: complex, other: complex) -> bool:
    moved = abs(twoport.reflection(load) - twoport.reflection(other))
    return bool(_mismatch(load, other.conjugate()) > _UNLIKE and moved > _MOVED)


def _latest_loads(frequency: float, settings: TuningSettings, earlier: Iterable[Mapping[str, Any]]) -> list[complex]:
    """Readings beyond the limit are left out: a repaired feed line is unlike those."""
    limit, loads = twoport.reflection_limit(settings.max_antenna_vswr), []
    for tune in reversed(list(earlier)):
        if abs(tune["frequency"] - frequency) > _NEAR * frequency or None in tune["load"].values():
            continue
        load = complex(tune["load"]["resistance"], tune["load"]["reactance"])
        if load.real > 0 and _mismatch(load, settings.generator) <= limit:
            loads.append(load)
            if len(loads) == _COMPARED:
                break
    return loads
