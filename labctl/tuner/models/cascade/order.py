"""Looks for the order of the banks in which an unsound cascade would hold."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np

from labctl.errors import InputError
from labctl.tuner.models.basis import natural_stars
from labctl.tuner.models.cascade.fit import fit_cascade
from labctl.tuner.models.cascade.model import CascadeModel
from labctl.tuner.readings import Readings

# Up to this many banks, every order is tried. With more, one bank at a time moves while that helps.
_FEW_BANKS = 4
_MOST_BANKS = 12


def _neighbours(order: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    if len(order) <= _FEW_BANKS:
        yield from permutations(order)
        return
    yield order[::-1]
    for old, new in permutations(range(len(order)), 2):
        rest = order[:old] + order[old + 1 :]
        yield (*rest[:new], order[old], *rest[new:])


def better_order(model: CascadeModel, readings: Readings) -> str | None:
    tuner = model.tuner
    if model.record.is_sound is not False or model.variant != "cascade" or not 1 < len(tuner.banks) <= _MOST_BANKS:
        return None
    few, stars = readings.thinned(), natural_stars(tuner)

    @cache
    def error_of(order: tuple[int, ...]) -> float:
        moved = dict(zip(tuner.fields, (tuner.fields[index] for index in order), strict=True))
        reordered = [replace(star, stages=tuple(moved.get(stage, stage) for stage in star.stages)) for star in stars]
        try:
            return fit_cascade(few, None, reordered).error or np.inf
        except InputError:
            return np.inf

    given = best = tuple(range(len(tuner.banks)))
    while error_of(found := min(_neighbours(best), key=error_of)) < error_of(best):
        best = found
    if best == given or error_of(best) > model.record.largest_sound_error:
        return None
    names = ", ".join(tuner.banks[index].name for index in best)
    return (
        f"its banks seem to be in the wrong order. From port 1, the order {names} gives a held-out error of "
        f"{error_of(best):.2g}; use that order in the tuner file, and for their channels in `bits`"
    )
