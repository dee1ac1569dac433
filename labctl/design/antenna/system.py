"""The linear system of a meshed antenna at any frequency, with its wire loss and loads, reduced to its ports."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from labctl.design.antenna.coupling import Coupling
from labctl.design.antenna.gaps import Gaps
from labctl.design.antenna.mesh import Mesh
from labctl.design.antenna.networks import Joined, join
from labctl.design.antenna.radiation import Radiation, sky_powers
from labctl.design.antenna.structure import Antenna, Coating
from labctl.design.antenna.surfaces import Conductor, Surface
from labctl.design.antenna.symmetric_solver import solve_symmetric
from labctl.design.antenna.waves import MOST_THREADS, Result, on_all_cores, wavenumber
from labctl.errors import InputError, warn
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.nodal import SPEED_OF_LIGHT
from labctl.rf.units import format_frequency

# Bounds the matrices that the threads hold at once.
_MEMORY = 1.2e9
# Frequencies times the square of the unknowns: about half an hour.
_MOST_WORK = 10**10
_FINEST = 64
# In wavelengths. Below this size the radiation resistance drowns in rounding.
_SMALLEST = 1e-5


@dataclass(frozen=True)
class Ports:
    """An antenna at one frequency, reduced to its sources and then its switches."""

    frequency: float
    impedance: Complexes
    """(ports, ports)."""
    currents: Complexes
    """(functions, ports): for 1 A through each port, with the others open."""
    _mesh: Mesh
    _heat: Complexes

    def radiation(self, currents: Complexes) -> Radiation:
        """Of these currents through the ports."""
        return Radiation(self._mesh, self.frequency, self.currents @ currents)

    @cached_property
    def heat(self) -> Complexes:
        """(ports, ports): the port currents i lose Re(i* heat i) / 2 in the wires, loads, lines and soil."""
        if self._mesh.antenna.soil is None:
            return self._heat
        return np.asarray(self.impedance.real - 2 * sky_powers(self._mesh, self.frequency, self.currents))


class System:
    """Does once whatever does not depend on frequency."""

    def __init__(self, antenna: Antenna, frequencies: Sequence[float], refine: int = 1, *, warns: bool = True) -> None:
        if not 1 <= refine <= _FINEST:
            raise InputError(f"refine must be from 1 to {_FINEST}, not {refine}")
        self.antenna = antenna
        self.mesh = mesh = Mesh(antenna, max(frequencies), refine)
        for doubt in mesh.doubts if warns else ():
            warn(doubt)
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
        self._coupling, self._ports = Coupling(mesh, max(frequencies)), Gaps(mesh, antenna.ports)
        self._loads = Gaps(mesh, [load.span for load in antenna.loads]) if antenna.loads else None
        self._surfaces: dict[tuple[Surface, float], Reals] = {}
        for span, surface in (*(Coating(span, Conductor(sigma)) for span, sigma in antenna.metals), *antenna.coatings):
            key = (surface, antenna.wires[span.wire].radius)
            self._surfaces.setdefault(key, np.zeros(len(mesh.lengths)))[mesh.pieces_in(span)] += 1
        self._check_ports(wavenumber(max(frequencies)))
        self._check_loads(wavenumber(max(frequencies)))

    def _check_ports(self, k: float) -> None:
        antenna, vectors = self.antenna, self._ports.vectors(k)
        names = ["the feed"] * len(antenna.sources) + [f"the switch {switch.name}" for switch in antenna.switches]
        names += [f"a line's end on {antenna.wires[span.wire].label}" for span in antenna.ports[len(names) :]]
        own = np.zeros(len(names))
        own[: min(vectors.shape)] = np.abs(np.diag(np.linalg.qr(vectors, mode="r")))
        for name, row, size in zip(names, vectors.T, own, strict=True):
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

    def _losses(self, frequency: float) -> sparse.coo_array | None:
        """What the wires' surfaces and the loads add to the matrix."""
        k, mesh, terms = wavenumber(frequency), self.mesh, []
        if self._surfaces:
            per_metre = sum(each.per_metre(frequency, radius) * on for (each, radius), on in self._surfaces.items())
            points, weights = self._coupling.rules[0]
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
        """With every port shorted."""
        return self._matrix(frequency, self._losses(frequency))

    def _matrix(self, frequency: float, losses: sparse.coo_array | None) -> Complexes:
        matrix = self._coupling.matrix(frequency)
        if losses is not None:
            np.add.at(matrix, (losses.row, losses.col), losses.data)
        return matrix

    def port_vectors(self, frequency: float) -> Reals:
        """(functions, ports): a volt at a port drives these, and its current is their sum over the functions'."""
        return self._ports.vectors(wavenumber(frequency))

    def _solve(self, frequency: float, waves: Complexes) -> tuple[Joined, Complexes, Complexes]:
        """The ports' voltages, the functions' currents and the wires' heat: for 1 A into each port, then each wave."""
        losses, vectors = self._losses(frequency), self.port_vectors(frequency)
        count = vectors.shape[1]
        try:
            shorted = solve_symmetric(self._matrix(frequency, losses), np.hstack([vectors, waves]))
            joined = join(self.antenna, frequency, vectors.T @ shorted)
            is_solved = np.isfinite(joined.terminals).all()
        except np.linalg.LinAlgError:
            is_solved = np.False_
        if not is_solved:
            raise InputError(
                f"{self.antenna.name} has no solution at {format_frequency(frequency)}; "
                "look for wires that overlap, and for sizes or loads in the wrong unit"
            )
        currents = shorted[:, :count] @ joined.gaps
        currents[:, len(joined.terminals) :] += shorted[:, count:]
        return joined, currents, joined.heat + (0 if losses is None else currents.conj().T @ (losses.real @ currents))

    def reduce(self, frequency: float) -> Ports:
        joined, currents, heat = self._solve(frequency, np.empty((self.mesh.unknowns, 0), dtype=np.complex128))
        return Ports(frequency, joined.terminals, currents, self.mesh, heat)

    def receive(self, frequency: float, wave: Complexes, loads: Sequence[complex | None]) -> Complexes:
        """The functions' currents when a `wave` drives each of them. A port has its impedance in `loads`, or None."""
        joined, currents, _ = self._solve(frequency, wave[:, None])
        closed = [port for port, load in enumerate(loads) if load is not None]
        impedance = joined.terminals[np.ix_(closed, closed)] + np.diag(np.array([loads[port] for port in closed]))
        return np.asarray(
            currents[:, -1] - currents[:, closed] @ np.linalg.solve(impedance, joined.terminals[closed, -1])
        )

    def sweep(self, frequencies: Sequence[float], then: Callable[[Ports], Result]) -> list[Result]:
        """What `then` makes of each frequency's ports."""
        most = int(_MEMORY / (32 * self.mesh.unknowns**2))
        return on_all_cores(lambda frequency: then(self.reduce(frequency)), frequencies, min(most, MOST_THREADS))
