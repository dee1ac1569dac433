"""Every Pi, T and L that matches at one frequency, as starting points for a search over the band.

The lossless two-ports that turn the load into k squared times the source's resistance differ by one free phase.
Each phase, mismatch factor k and design frequency gives one Pi and one T, and some phases make a part vanish.
"""

import itertools
from typing import Any

import numpy as np

from labctl.design.match.ladder import Kind, Terminations, Topology, is_coil, is_series
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals

_SERIES: tuple[Kind, ...] = ("series_l", "series_c")
_SHUNT: tuple[Kind, ...] = ("shunt_c", "shunt_l")
_PHASES = (np.arange(40) + 0.5) * 2 * np.pi / 40
_MISMATCH_FACTORS = np.exp(np.sinh(np.linspace(-2, 2, 11)))  # A high-Q load is best matched far from 1.
_DESIGN_FREQUENCIES = 5

TOPOLOGIES: tuple[Topology, ...] = (
    *itertools.product(_SHUNT, _SERIES, _SHUNT),
    *itertools.product(_SERIES, _SHUNT, _SERIES),
    *itertools.product(_SHUNT, _SERIES),
    *itertools.product(_SERIES, _SHUNT),
    _SERIES,
    _SHUNT,
    *((kind,) for kind in _SERIES + _SHUNT),
    (),
)
"""Larger ones first."""


def matching_abcd(source: Complexes, load: Complexes, factor: Reals, phase: Reals | float) -> Complexes:
    """The network whose input shows factor² Re(source) − j Im(source). The arguments broadcast."""
    wanted, r, x = factor**2 * source.real, load.real, load.imag
    mean = np.sqrt(wanted * r)
    a, c = np.sqrt(wanted / r) * np.cos(phase), 1j * np.sin(phase) / mean
    b, d = 1j * (mean * np.sin(phase) - a * x), np.sqrt(r / wanted) * np.cos(phase) + x * np.sin(phase) / mean
    return twoport.matrix(a - 1j * source.imag * c, b - 1j * source.imag * d, c, d)


def seeds(terminations: Terminations) -> dict[Topology, Reals]:
    """For each topology that can match at all, rows of part values."""
    ends = terminations.thinned(_DESIGN_FREQUENCIES)
    omega = 2 * np.pi * ends.frequency[:, None, None]

    def network(phase: Reals | float) -> twoport.Entries:
        source, load = ends.source[:, None, None], ends.load[:, None, None]
        return twoport.entries(matching_abcd(source, load, _MISMATCH_FACTORS[:, None], phase))

    def where_one(entry: int) -> Reals:
        """The two phases at which A or D is 1, or comes nearest to it."""
        phasor = network(0.0)[entry].real + 1j * network(np.pi / 2)[entry].real
        return np.asarray(np.angle(phasor) + np.arccos(np.minimum(1 / np.abs(phasor), 1)) * np.array([-1, 1]))

    a, b, c, d = network(_PHASES)
    _, series_last, shunt_first, _ = network(where_one(0))
    _, series_first, shunt_last, _ = network(where_one(3))
    found: dict[Topology, Reals] = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        families: dict[tuple[bool, ...], tuple[Any, ...]] = {
            (False, True, False): ((d - 1) / b, b, (a - 1) / b),
            (True, False, True): ((a - 1) / c, c, (d - 1) / c),
            (False, True): (shunt_first, series_last),
            (True, False): (series_first, shunt_last),
            (True,): (-1j * (ends.source + ends.load).imag[:, None, None],),
            (False,): (-1j * (1 / ends.source + 1 / ends.load).imag[:, None, None],),
        }
        for topology in TOPOLOGIES:
            if parts := families.get(tuple(map(is_series, topology))):
                columns = [
                    (part.imag if is_coil(kind) == is_series(kind) else -1 / part.imag) / omega
                    for kind, part in zip(topology, parts, strict=True)
                ]
                values = np.stack(columns, axis=-1).reshape(-1, len(topology))
                found[topology] = values[((values > 0) & np.isfinite(values)).all(axis=1)]
    return found
