"""The part of an antenna's matrix that the fields make: between the wires, and by way of the ground."""

import math

import numpy as np
from scipy.spatial.distance import pdist

from labctl.design.antenna import fill_kernel, near_kernel
from labctl.design.antenna.mesh import Mesh
from labctl.design.antenna.soil import Soil
from labctl.design.antenna.waves import FREE_SPACE_IMPEDANCE, MIRROR, gauss_rule, wavenumber
from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Reals

# Each keeps a small matrix of weights. 120 radials over ground make about 270,000.
_MOST_NEAR_PAIRS = 2_000_000
# In wavelengths: how far the soil's tables reach sideways, and up from the lowest pair of points.
_WIDEST_TABLE, _HIGHEST_TABLE = 15.0, 10.0
_BOTH, _CURRENT, _CHARGE = (1.0, 1.0), (1.0, 0.0), (0.0, 1.0)
_WIRES, _IMAGES = 0, 1


def _largest_within(rising: Reals, limit: float) -> float:
    return float(rising[max(int(np.searchsorted(rising, limit)) - 1, 0)])


class Coupling:
    """Does once whatever does not depend on frequency."""

    def __init__(self, mesh: Mesh, top_frequency: float) -> None:
        self._mesh = mesh
        sides = [np.ones(3)] if mesh.antenna.ground == "free" else [np.ones(3), MIRROR]
        longest = wavenumber(top_frequency) * mesh.lengths.max()
        self.rules = [gauss_rule(order) for order in ((4, 2) if longest < 0.4 else (6, 3) if longest < 1 else (9, 6))]
        """For near pairs of pieces, and for far ones."""
        along = [mesh.starts.T + rule[0][:, None, None] * mesh.steps.T for rule in self.rules]
        self._points = [[np.ascontiguousarray(points * side[:, None]) for side in sides] for points in along]
        centres, rest = mesh.starts + mesh.steps / 2, [near_kernel.NEAR * mesh.lengths, mesh.radii**2 / 2]
        self._pieces = [np.array([*(mesh.steps * side).T, *(centres * side).T, *rest]) for side in sides]
        self._weigh_near_pairs(sides)
        if mesh.soil:
            size, heights = mesh.lengths.max(), along[1][:, 2]
            self._distances = size * (1 + np.unique(np.ceil(np.append(pdist(centres[:, :2]), 0) / size)))
            self._heights = np.unique(heights)

    def _weigh_near_pairs(self, sides: list[Reals]) -> None:
        mesh, rule, count = self._mesh, self.rules[0], len(self._mesh.lengths)
        starts, steps = (np.concatenate([each * side for side in sides]) for each in (mesh.starts, mesh.steps))
        geometry = starts, steps, np.tile(mesh.lengths, len(sides))
        found = near_kernel.near_pairs(*geometry, count, np.empty((0, 2), dtype=np.int64))
        if found > _MOST_NEAR_PAIRS:
            raise InputError(
                f"{mesh.antenna.name}: {found:,} pairs of segments lie close together, and the limit is "
                f"{_MOST_NEAR_PAIRS:,}; use fewer wires side by side, and check the units"
            )
        pairs, order = np.empty((found, 2), dtype=np.int64), rule.shape[1]
        near_kernel.near_pairs(*geometry, count, pairs)
        moments, radii = np.zeros((found, order, order)), np.tile(mesh.radii, len(sides))
        near_kernel.static_moments(*geometry, radii, pairs, gauss_rule(order + 2), np.empty(order), moments)
        # From powers to the polynomials that are 1 at one point of the rule; the shapes carry the rule's weights.
        lagrange = np.linalg.inv(np.vander(rule[0] - 0.5, increasing=True)) / rule[1]
        weights, side_of = lagrange.T @ moments @ lagrange, pairs[:, 1] // count
        self._near = [(pairs[side_of == side] % count, weights[side_of == side]) for side in range(len(sides))]

    def _shapes(self, k: float, rule: Reals) -> Reals:
        angle = k * self._mesh.lengths
        rising, scale = rule[0][:, None] * angle, math.sqrt(FREE_SPACE_IMPEDANCE / (4 * math.pi)) / np.sin(angle)
        sine, slope = np.sin(rising), angle * np.cos(rising)  # The rule is symmetric.
        return np.asarray(np.stack([sine[::-1], sine, -slope[::-1], slope], axis=1) * (rule[1][:, None, None] * scale))

    def matrix(self, frequency: float) -> Complexes:
        k, mesh = wavenumber(frequency), self._mesh
        near_shapes, far_shapes = (self._shapes(k, rule) for rule in self.rules)
        half, block = np.zeros((mesh.unknowns, mesh.unknowns), dtype=np.complex128), np.empty(4, dtype=np.complex128)
        passes: list[tuple[int, tuple[float, float], complex]] = [(_WIRES, _BOTH, 1)]
        if mesh.soil:
            current, charge = self._add_soil(mesh.soil, frequency, far_shapes, half)
            passes += [(_IMAGES, _CURRENT, -current), (_IMAGES, _CHARGE, -charge)]
        elif mesh.antenna.ground != "free":
            passes.append((_IMAGES, _BOTH, -1))
        (near, far), work = self._points, np.empty((fill_kernel.WORK_ROWS, len(mesh.lengths)))
        for side, terms, factor in passes:
            what, pieces = (k, terms, complex(factor)), (self._pieces[0], self._pieces[side])
            fill_kernel.add_near(
                *what, near[0], near[side], near_shapes, *pieces, *self._near[side], mesh.owners, block, half
            )
            fill_kernel.add_far(*what, far[0], far[side], far_shapes, *pieces, mesh.owners, work, half)
        return half + half.T

    def _add_soil(self, soil: Soil, frequency: float, shapes: Reals, half: Complexes) -> tuple[complex, complex]:
        """Returns the shares of a perfect image's current and charge that are still to be added."""
        from labctl.design.antenna.soil_kernel import add_soil
        from labctl.design.antenna.sommerfeld import tabulate

        k, eps, mesh = wavenumber(frequency), soil.complex_permittivity(frequency), self._mesh
        wavelength, low = 2 * math.pi / k, 2 * float(self._heights[0])
        widest = _largest_within(self._distances, _WIDEST_TABLE * wavelength)
        high = 2 * _largest_within(self._heights, (low + _HIGHEST_TABLE * wavelength) / 2)
        table, grid, share = tabulate(k, eps, widest, low, high * (1 + 1e-9))
        geometry = self._points[1][0], shapes, self._pieces[0], mesh.owners
        add_soil(k, eps, share, table, grid, *geometry, np.empty(4, dtype=np.complex128), half)
        return share, (eps - 1) / (eps + 1)
