"""The antenna's impedance at a frequency, from the records of earlier tunes. It outlives a new model."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from labctl.rf import twoport

_REACH = 0.03  # As a share of the frequency.
_SAME_SPOT = 0.001


def remembered_load(tunes: Iterable[Mapping[str, Any]], hertz: float) -> complex | None:
    """Between the newest matches on either side, or as at the nearest. None without one close by."""
    known: dict[float, complex] = {}
    for tune in tunes:
        frequency, load = tune["frequency"], tune["load"]
        if tune["matched"] and abs(frequency / hertz - 1) <= _REACH and None not in load.values():
            known = {spot: each for spot, each in known.items() if abs(spot / frequency - 1) > _SAME_SPOT}
            known[frequency] = complex(twoport.reflection(complex(load["resistance"], load["reactance"])))
    if not known:
        return None
    spots = sorted(known)
    return complex(twoport.impedance(np.interp(hertz, spots, [known[spot] for spot in spots])))
