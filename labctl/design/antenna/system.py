"""The linear system of a meshed antenna at any frequency: radiation, wire loss, loads and gaps."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse, special

from labctl.design.antenna import fill_kernel
from labctl.design.antenna.mesh import Mesh
from labctl.design.antenna.structure import Antenna, Span
from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.nodal import SPEED_OF_LIGHT
from labctl.rf.units import format_frequency

MU_0 = 4e-7 * math.pi
FREE_SPACE_IMPEDANCE = MU_0 * SPEED_OF_LIGHT
MIRROR = np.array([1.0, 1.0, -1.0])

# Bounds the matrices that the threads hold at once.
_MEMORY = 1.2e9
_MOST_THREADS = 8
# Frequencies times the square of the unknowns: about half an hour.
_MOST_WORK = 10**10
# Each keeps a small matrix of weights. 120 radials over ground make about 270,000.
_MOST_NEAR_PAIRS = 2_000_000
_FINEST = 64
# In wavelengths. Below this size the radiation resistance drowns in rounding.
_SMALLEST = 1e-5
# The part of a NEC segment that its gap fills: two points of it lie a quarter of the segment apart on average.
_GAP_WIDTH = 0.75

Item = TypeVar("Item")
Result = TypeVar("Result")


def wavenumber(frequency: float) -> float:
    return 2 * math.pi * frequency / SPEED_OF_LIGHT


def gauss_rule(order: int) -> Reals:
    """Points from 0 to 1 in the first row, and their weights in the second."""
    points, weights = np.polynomial.legendre.leggauss(order)
    return np.array([(points + 1) / 2, weights / 2])


def on_all_cores(function: Callable[[Item], Result], items: Sequence[Item], most: int = _MOST_THREADS) -> list[Result]:
    threads = min(len(items), os.cpu_count() or 1, most)
    if threads < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


class _Gaps:
    """A gap drives the functions and reads their current with the same weights, which keeps the matrix symmetric.

    NEC drives a whole segment and reads its centre. A somewhat narrower even field has the same capacitance.
    """

    def __init__(self, mesh: Mesh, spans: Sequence[Span]) -> None:
        self._mesh = mesh
        # The gap, a half, the stretch of the gap on it (from its zero to its peak), and that stretch's share.
        entries: list[tuple[int, int, float, float, float]] = []
        for gap, span in enumerate(spans):
            pieces = mesh.pieces_in(span)
            if not len(pieces):
                entries.append((gap, mesh.half_at(span), 1.0, 1.0, 1.0))
                continue
            edges = np.append(0, mesh.lengths[pieces].cumsum())
            inside = np.clip(edges, *(edges[-1] * (1 + side * _GAP_WIDTH) / 2 for side in (-1, 1)))
            starts, ends = ((part - edges[:-1]) / np.diff(edges) for part in (inside[:-1], inside[1:]))
            for piece, start, end, share in zip(pieces, starts, ends, np.diff(inside) / np.ptp(inside), strict=True):
                entries += [(gap, 2 * piece, 1 - end, 1 - start, share), (gap, 2 * piece + 1, start, end, share)]
        gaps, self._halves, self._starts, self._ends, self._shares = map(np.array, zip(*entries, strict=True))
        self._rows = np.searchsorted(gaps, np.arange(len(spans) + 1))

    def weights(self, k: float) -> sparse.csr_array:
        """(gaps, functions): the mean of each function over each gap."""
        angle = k * self._mesh.lengths[self._halves // 2]
        middle, width = angle * (self._starts + self._ends) / 2, angle * (self._ends - self._starts)
        weights = self._shares * np.sin(middle) * np.sinc(width / (2 * math.pi)) / np.sin(angle)
        shape = (len(self._rows) - 1, len(self._mesh.owners))
        return sparse.csr_array((weights, self._halves, self._rows), shape=shape) @ self._mesh.incidence


class Ports(NamedTuple):
    """An antenna at one frequency, reduced to its sources and then its switches."""

    frequency: float
    impedance: Complexes
    """(ports, ports)."""
    currents: Complexes
    """(functions, ports): for 1 A through each port, with the others open."""
    heat: Complexes
    """(ports, ports): the port currents i dissipate Re(i* heat i) / 2 in the wires and loads."""


class System:
    """Does once whatever does not depend on frequency."""

    def __init__(self, antenna: Antenna, frequencies: Sequence[float], refine: int = 1) -> None:
        if not 1 <= refine <= _FINEST:
            raise InputError(f"refine must be from 1 to {_FINEST}, not {refine}")
        self.antenna = antenna
        self.mesh = mesh = Mesh(antenna, max(frequencies), refine)
        if mesh.lengths.sum() * min(frequencies) / SPEED_OF_LIGHT < _SMALLEST:
            raise InputError(
                f"{antenna.name} is too small to solve at {format_frequency(min(frequencies))}; "
                "check the units, and write a frequency like 7.1MHz"
            )
        if len(frequencies) * mesh.unknowns**2 > _MOST_WORK:
            raise InputError(
                f"{antenna.name} has {mesh.unknowns} unknowns, for which the limit is "
                f"{_MOST_WORK // mesh.unknowns**2} frequencies, not {len(frequencies)}; ask for fewer"
            )
        sides = [np.ones(3), MIRROR] if antenna.ground == "perfect" else [np.ones(3)]
        self._starts = np.concatenate([mesh.starts * side for side in sides])
        self._steps = np.concatenate([mesh.steps * side for side in sides])
        self._lengths, self._radii = np.tile(mesh.lengths, len(sides)), np.tile(mesh.radii, len(sides))

        longest = wavenumber(max(frequencies)) * mesh.lengths.max()
        orders = (4, 2) if longest < 0.4 else (6, 3) if longest < 1 else (9, 6)
        self._rules = [gauss_rule(order) for order in orders]
        self._points = [self._starts[:, None] + rule[0][:, None] * self._steps[:, None] for rule in self._rules]
        self._weigh_near_pairs(self._rules[0])

        self._ports = _Gaps(mesh, antenna.ports)
        self._loads = _Gaps(mesh, [load.span for load in antenna.loads]) if antenna.loads else None
        self._metals: dict[tuple[float, float], Reals] = {}
        for metal in antenna.metals:
            key = (metal.conductivity, antenna.wires[metal.span.wire].radius)
            self._metals.setdefault(key, np.zeros(len(mesh.lengths)))[mesh.pieces_in(metal.span)] += 1
        self._check_ports(wavenumber(max(frequencies)))
        self._check_loads(wavenumber(max(frequencies)))

    def _weigh_near_pairs(self, rule: Reals) -> None:
        geometry, count = (self._starts, self._steps, self._lengths), len(self.mesh.lengths)
        found = fill_kernel.near_pairs(*geometry, count, np.empty((0, 2), dtype=np.int64))
        if found > _MOST_NEAR_PAIRS:
            raise InputError(
                f"{self.antenna.name}: {found:,} pairs of segments lie close together, and the limit is "
                f"{_MOST_NEAR_PAIRS:,}; use fewer wires side by side, and check the units"
            )
        self._pairs = np.empty((found, 2), dtype=np.int64)
        fill_kernel.near_pairs(*geometry, count, self._pairs)
        order = rule.shape[1]
        moments = np.zeros((found, order, order))
        fine = gauss_rule(order + 2)
        fill_kernel.static_moments(*geometry, self._radii, self._pairs, fine, np.empty(order), moments)
        # From powers to the polynomials that are 1 at one point of the rule; the shapes carry the rule's weights.
        lagrange = np.linalg.inv(np.vander(rule[0] - 0.5, increasing=True)) / rule[1]
        self._weights = np.ascontiguousarray(lagrange.T @ moments @ lagrange)

    def _check_ports(self, k: float) -> None:
        antenna, weights = self.antenna, self._ports.weights(k).toarray()
        names = ["the feed"] * len(antenna.sources) + [f"the switch {switch.name}" for switch in antenna.switches]
        own = np.zeros(len(names))
        own[: min(weights.shape)] = np.abs(np.diag(np.linalg.qr(weights.T, mode="r")))
        for name, row, size in zip(names, weights, own, strict=True):
            if not row.any():
                raise InputError(f"{antenna.name}: {name} is at a free end, where no current flows; move it inwards")
            if size < 1e-9:
                raise InputError(f"{antenna.name}: {name} is in the same place as another switch or feed; move one")

    def _check_loads(self, k: float) -> None:
        if self._loads and (idle := np.flatnonzero(abs(self._loads.weights(k)).sum(axis=1) == 0)).size:
            wire = self.antenna.wires[self.antenna.loads[idle[0]].span.wire]
            raise InputError(
                f"{self.antenna.name}: a load on {wire.label} is at a free end, where no current flows; move it inwards"
            )

    def _shapes(self, k: float, rule: Reals) -> Reals:
        angle = k * self._lengths[:, None]
        rising, falling = angle * rule[0], angle * (1 - rule[0])
        shapes = np.stack([np.sin(falling), np.sin(rising), -angle * np.cos(falling), angle * np.cos(rising)], axis=-1)
        return np.asarray(
            shapes * (math.sqrt(FREE_SPACE_IMPEDANCE / (4 * math.pi)) * rule[1] / np.sin(angle))[..., None]
        )

    def _losses(self, frequency: float) -> sparse.coo_array | None:
        """What the wires' metal and the loads add to the matrix."""
        k, mesh, terms = wavenumber(frequency), self.mesh, []
        if self._metals:
            per_metre = sum(_internal_impedance(frequency, *key) * where for key, where in self._metals.items())
            points, weights = self._rules[0]
            angle = k * mesh.lengths[:, None]
            rising = np.sin(angle * points) / np.sin(angle)
            own, mutual = rising**2 @ weights, rising * rising[:, ::-1] @ weights
            blocks = np.array([[own, mutual], [mutual, own]]) * per_metre * mesh.lengths
            pieces = np.arange(len(own) + 1)
            halves = sparse.bsr_array((blocks.transpose(2, 0, 1), pieces[:-1], pieces)).tocsr()
            terms.append(mesh.incidence.T @ (halves @ mesh.incidence))
        if self._loads:
            gaps = self._loads.weights(k)
            impedances = np.array([load.part.impedance(frequency) for load in self.antenna.loads])
            terms.append(gaps.T @ gaps.multiply(impedances[:, None]))
        return sum(terms[1:], terms[0]).tocoo() if terms else None

    def matrix(self, frequency: float) -> Complexes:
        """With every source and switch shorted."""
        return self._matrix(frequency, self._losses(frequency))

    def _matrix(self, frequency: float, losses: sparse.coo_array | None) -> Complexes:
        k, mesh = wavenumber(frequency), self.mesh
        near, far = ((k, points, self._shapes(k, rule)) for points, rule in zip(self._points, self._rules, strict=True))
        half = np.zeros((mesh.unknowns, mesh.unknowns), dtype=np.complex128)
        fill_kernel.add_near(*near, self._steps, self._radii, self._pairs, self._weights, mesh.owners, half)
        fill_kernel.add_far(
            *far, self._starts, self._steps, self._lengths, self._radii, mesh.run_edges, mesh.owners, half
        )
        matrix = half + half.T
        if losses is not None:
            np.add.at(matrix, (losses.row, losses.col), losses.data)
        return matrix

    def port_vectors(self, frequency: float) -> Reals:
        """(functions, ports): a volt at a port drives these, and its current is their sum over the functions'."""
        return np.asarray(self._ports.weights(wavenumber(frequency)).toarray().T)

    def reduce(self, frequency: float) -> Ports:
        losses, vectors = self._losses(frequency), self.port_vectors(frequency)
        try:
            shorted = np.linalg.solve(self._matrix(frequency, losses).T, vectors)
            impedance = np.linalg.inv(vectors.T @ shorted).astype(np.complex128)
        except np.linalg.LinAlgError:
            impedance = np.full((1, 1), np.nan, dtype=np.complex128)
        if not np.isfinite(impedance).all():
            raise InputError(
                f"{self.antenna.name} has no solution at {format_frequency(frequency)}; "
                "look for wires that overlap, and for sizes or loads in the wrong unit"
            )
        currents = shorted @ impedance
        heat = np.zeros_like(impedance) if losses is None else currents.conj().T @ (losses.real @ currents)
        return Ports(frequency, impedance, currents, heat)

    def sweep(self, frequencies: Sequence[float], then: Callable[[Ports], Result]) -> list[Result]:
        """What `then` makes of each frequency's ports."""
        most = int(_MEMORY / (32 * self.mesh.unknowns**2))
        return on_all_cores(lambda frequency: then(self.reduce(frequency)), frequencies, min(most, _MOST_THREADS))


def _internal_impedance(frequency: float, conductivity: float, radius: float) -> complex:
    """Of a metre of round wire, at any skin depth."""
    inside = (1 - 1j) * math.sqrt(math.pi * frequency * MU_0 * conductivity)
    ratio = special.jve(0, inside * radius) / special.jve(1, inside * radius) if abs(inside * radius) < 1e6 else 1j
    return complex(inside * ratio / (2 * math.pi * radius * conductivity))
