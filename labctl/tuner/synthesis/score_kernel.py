"""Compiled loops that find how well some code matches each load.

A code is the product of two transfer matrices: one of `front`, which faces the transmitter, and one of `back`.
For each load, `found` keeps the least |reflection|^2 and the least loss (a power ratio) within the VSWR limit.
"""

import math

import numpy as np

from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.rf.compiled import compiled, inner

_NEAREST_CELLS = 21


@inner
def _power(wave: complex) -> float:
    return wave.real * wave.real + wave.imag * wave.imag


@inner
def _keep(
    found: Reals, row: int, reflected: float, incident: float, taken: float, limit: float, ceiling: float
) -> None:
    if incident <= ceiling * taken and reflected < incident * max(found[row, 0], limit):
        found[row, 0] = min(found[row, 0], reflected / incident)
        if reflected <= limit * incident:
            found[row, 1] = min(found[row, 1], incident / taken)


@compiled
def products(front: Complexes, back: Complexes) -> Complexes:
    """Every matrix of `front` times every matrix of `back`."""
    result = np.empty((len(front) * len(back), 2, 2), dtype=np.complex128)
    for i in range(len(front)):
        for j in range(len(back)):
            for row in range(2):
                for column in range(2):
                    entry = front[i, row, 0] * back[j, 0, column] + front[i, row, 1] * back[j, 1, column]
                    result[i * len(back) + j, row, column] = entry
    return result


@compiled
def try_all(front: Complexes, back: Complexes, loads: Complexes, limit: float, ceiling: float, found: Reals) -> None:
    """Tries every code on every load."""
    for row in range(len(loads)):
        taken = 1 - _power(loads[row])
        for j in range(len(back)):
            out, on = back[j, 0, 0] * loads[row] + back[j, 0, 1], back[j, 1, 0] * loads[row] + back[j, 1, 1]
            if _power(on) - _power(out) > ceiling * taken:
                continue  # This half alone dissipates too much.
            for i in range(len(front)):
                reflected = _power(front[i, 0, 0] * out + front[i, 0, 1] * on)
                _keep(found, row, reflected, _power(front[i, 1, 0] * out + front[i, 1, 1] * on), taken, limit, ceiling)


@compiled
def fill_cells(front: Complexes, back: Complexes, reach: float, gains: Reals, cells: Complexes) -> None:
    """Files each code under the load that it matches perfectly. A cell keeps its code of highest gain.

    The load g lies at g / sqrt(1 - |g|^2), where every code's circle has about the same area. The cells span
    from -reach to reach.
    """
    size = len(gains)
    scale, rim = size / (2 * reach), reach * reach / (1 + reach * reach)
    for i in range(len(front)):
        a, b = front[i, 0, 0], front[i, 0, 1]
        for j in range(len(back)):
            t11, t12 = a * back[j, 0, 0] + b * back[j, 1, 0], a * back[j, 0, 1] + b * back[j, 1, 1]
            if _power(t12) >= rim * _power(t11):
                continue
            gain = _power(t11) - _power(t12)
            place = -t12 * t11.conjugate() * (scale / math.sqrt(_power(t11) * gain))
            x, y = min(int(place.real + size / 2), size - 1), min(int(place.imag + size / 2), size - 1)
            # A gain above 1 is rounding error, from a bank that is open or shorted.
            if gains[y, x] < gain < 1.01:
                gains[y, x] = gain
                cells[y, x, 0], cells[y, x, 1] = t11, t12
                cells[y, x, 2] = front[i, 1, 0] * back[j, 0, 0] + front[i, 1, 1] * back[j, 1, 0]
                cells[y, x, 3] = front[i, 1, 0] * back[j, 0, 1] + front[i, 1, 1] * back[j, 1, 1]


@compiled
def try_nearby(
    gains: Reals,
    cells: Complexes,
    loads: Complexes,
    homes: Integers,
    spiral: Integers,
    enough: float,
    limit: float,
    ceiling: float,
    found: Reals,
) -> None:
    """Tries the codes around each load's cell, nearest first, until the |reflection|^2 is `enough`.

    A row of `homes` is the cell's x and y, and how many of the offsets in `spiral` can hold a match.
    """
    size = len(gains)
    for row in range(len(loads)):
        load, taken = loads[row], 1 - _power(loads[row])
        for step in range(homes[row, 2]):
            x, y = homes[row, 0] + spiral[step, 0], homes[row, 1] + spiral[step, 1]
            if 0 <= x < size and 0 <= y < size and gains[y, x] > 0:
                reflected = _power(cells[y, x, 0] * load + cells[y, x, 1])
                _keep(found, row, reflected, _power(cells[y, x, 2] * load + cells[y, x, 3]), taken, limit, ceiling)
            if step >= _NEAREST_CELLS and found[row, 0] <= enough:
                break
