"""Every Pi, T and L that matches at one frequency, as starting points for a search over the band.

The lossless two-ports that turn the load into k squared times the source's resistance differ by one free phase.
Each phase, mismatch factor k and design frequency gives one Pi and one T, and some phases make a part vanish.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from labctl.design.match.ladder import Kind, Parts, Terminations, Topology, is_series
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals

_PHASES = (np.arange(40) + 0.5) * 2 * np.pi / 40
_MISMATCH_FACTORS = np.exp(np.sinh(np.linspace(-2, 2, 11)))  # A high-Q load is best matched far from 1.
_DESIGN_FREQUENCIES = 5

Families = dict[tuple[bool, ...], tuple[Any, ...]]
"""For each order of series (True) and shunt places, the impedance or admittance that each place needs."""


def topologies(kinds: Sequence[Kind]) -> tuple[Topology, ...]:
    """Larger ones first."""
    series, shunt = ([kind for kind in kinds if is_series(kind) == wanted] for wanted in (True, False))
    return (
        *itertools.product(shunt, series, shunt),
        *itertools.product(series, shunt, series),
        *itertools.product(shunt, series),
        *itertools.product(series, shunt),
        *itertools.combinations(series, 2),
        *(("series_line", kind) for kind in series if "series_line" in series and kind != "series_line"),
        *itertools.combinations(shunt, 2),
        *((kind,) for kind in series + shunt),
        (),
    )


def matching_abcd(source: Complexes, load: Complexes, factor: Reals, phase: Reals | float) -> Complexes:
    """The network whose input shows factor² Re(source) − j Im(source). The arguments broadcast."""
    wanted, r, x = factor**2 * source.real, load.real, load.imag
    mean = np.sqrt(wanted * r)
    a, c = np.sqrt(wanted / r) * np.cos(phase), 1j * np.sin(phase) / mean
    b, d = 1j * (mean * np.sin(phase) - a * x), np.sqrt(r / wanted) * np.cos(phase) + x * np.sin(phase) / mean
    return twoport.matrix(a - 1j * source.imag * c, b - 1j * source.imag * d, c, d)


def pi_and_t(network: twoport.Entries) -> Families:
    a, b, c, d = network
    with np.errstate(divide="ignore", invalid="ignore"):
        return {(False, True, False): ((d - 1) / b, b, (a - 1) / b), (True, False, True): ((a - 1) / c, c, (d - 1) / c)}


def part_values(topology: Topology, families: Families, parts: Parts, frequency: Reals) -> Reals:
    """A row for each network of the family. It is NaN or negative where a kind of part cannot do what is needed."""
    needed = families[tuple(map(is_series, topology))]
    columns = [parts.value_for(kind, each.imag, frequency) for kind, each in zip(topology, needed, strict=True)]
    return np.stack(columns, axis=-1).reshape(-1, len(topology))


def seeds(terminations: Terminations, wanted: Iterable[Topology]) -> dict[Topology, Reals]:
    """For each topology that can match at all, rows of part values."""
    ends = terminations.thinned(_DESIGN_FREQUENCIES)

    def network(phase: Reals | float) -> twoport.Entries:
        source, load = ends.source[:, None, None], ends.load[:, None, None]
        return twoport.entries(matching_abcd(source, load, _MISMATCH_FACTORS[:, None], phase))

    def where_one(entry: int) -> Reals:
        """The two phases at which A or D is 1, or comes nearest to it."""
        phasor = network(0.0)[entry].real + 1j * network(np.pi / 2)[entry].real
        return np.asarray(np.angle(phasor) + np.arccos(np.minimum(1 / np.abs(phasor), 1)) * np.array([-1, 1]))

    _, series_last, shunt_first, _ = network(where_one(0))
    _, series_first, shunt_last, _ = network(where_one(3))
    families = pi_and_t(network(_PHASES)) | {
        (False, True): (shunt_first, series_last),
        (True, False): (series_first, shunt_last),
        (True,): (-1j * (ends.source + ends.load).imag[:, None, None],),
        (False,): (-1j * (1 / ends.source + 1 / ends.load).imag[:, None, None],),
    }
    found: dict[Topology, Reals] = {}
    for topology in wanted:
        if tuple(map(is_series, topology)) in families:
            values = part_values(topology, families, ends.parts, ends.frequency[:, None, None])
            found[topology] = values[((values > 0) & np.isfinite(values)).all(axis=1)]
    return found


def completed(terminations: Terminations, topology: Topology, others: Reals) -> Reals:
    """Values for all parts but the first, with a first that cancels the reactance left at the middle of the band."""
    ends = terminations.thinned(3)
    voltage, current = ends.at_input(topology[1:], others)
    left = voltage / current + ends.source if is_series(topology[0]) else current / voltage + 1 / ends.source
    middle = len(ends.frequency) // 2
    first = ends.parts.value_for(topology[0], -left[:, middle].imag, ends.frequency[middle])
    return np.asarray(np.column_stack([first, others])[(first > 0) & np.isfinite(first)])
