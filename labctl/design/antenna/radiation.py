"""Far fields of a mesh's currents. Theta is measured from straight up and phi from x towards y, in degrees."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from labctl.design.antenna.field_kernel import add_moments
from labctl.design.antenna.mesh import Mesh
from labctl.design.antenna.structure import Polarisation
from labctl.design.antenna.system import FREE_SPACE_IMPEDANCE, MIRROR, gauss_rule, wavenumber
from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Reals

_ROOT_HALF = math.sqrt(0.5)
_PARTS: dict[str, list[list[complex]]] = {
    "total": [[1, 0], [0, 1]],
    "theta": [[1, 0]],
    "phi": [[0, 1]],
    "right": [[_ROOT_HALF, 1j * _ROOT_HALF]],
    "left": [[_ROOT_HALF, -1j * _ROOT_HALF]],
}
_LOBES_TRIED = 6
_HALVINGS = 6  # Of the grid's step, in climbing a lobe.
_MOST_RINGS = 360


class Peak(NamedTuple):
    gain_dbi: float
    theta: float
    phi: float


def parts_of(field: Complexes, polarisation: Polarisation) -> Reals:
    """The size of what far fields (..., 2) hold of a polarisation."""
    if polarisation not in _PARTS:
        raise InputError(f"there is no polarisation {polarisation!r}; use {', '.join(_PARTS)}")
    return np.asarray(np.linalg.norm(field @ np.array(_PARTS[polarisation]).T, axis=-1))


def gain_dbi(field: Complexes, power: ArrayLike, polarisation: Polarisation = "total") -> Reals:
    """From far fields (..., 2) and the power that feeds them; -inf in a null."""
    squared = parts_of(field, polarisation) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(10 * np.log10(2 * np.pi * squared / (FREE_SPACE_IMPEDANCE * np.asarray(power))))


class Radiation:
    def __init__(self, mesh: Mesh, frequency: float, currents: Complexes) -> None:
        self._mesh, self._k = mesh, wavenumber(frequency)
        self.halves = np.ascontiguousarray(mesh.incidence @ currents, dtype=np.complex128)
        self._over_ground = mesh.antenna.ground == "perfect"

    def field(self, theta: ArrayLike, phi: ArrayLike) -> Complexes:
        """The theta and phi parts of E times distance, in peak volts, in a last axis."""
        down, around = np.broadcast_arrays(np.radians(theta), np.radians(phi))
        sin_down, cos_down, sin_around, cos_around = (f(a).ravel() for a in (down, around) for f in (np.sin, np.cos))
        towards = np.stack([sin_down * cos_around, sin_down * sin_around, cos_down], axis=1).astype(np.float64)
        mesh, moments = self._mesh, np.zeros(towards.shape, dtype=np.complex128)
        add_moments(self._k, mesh.starts, mesh.steps, mesh.run_edges, self.halves, towards, moments)
        if self._over_ground:
            images = mesh.starts * MIRROR, mesh.steps * MIRROR
            add_moments(self._k, *images, mesh.run_edges, -self.halves, towards, moments)
            moments[cos_down < -1e-12] = 0
        x, y, z = moments.T * (-1j * self._k * FREE_SPACE_IMPEDANCE / (4 * math.pi))
        parts = [(x * cos_around + y * sin_around) * cos_down - z * sin_down, y * cos_around - x * sin_around]
        return np.stack(parts, axis=-1).reshape(*down.shape, 2)

    def _intensity(self, theta: ArrayLike, phi: ArrayLike) -> Reals:
        return np.asarray((np.abs(self.field(theta, phi)) ** 2).sum(axis=-1) / (2 * FREE_SPACE_IMPEDANCE))

    def _rings(self) -> int:
        """How many steps from pole to pole resolve every lobe."""
        ends = np.concatenate([self._mesh.starts, self._mesh.starts + self._mesh.steps])
        if self._over_ground:
            ends = np.concatenate([ends, ends * MIRROR])
        return min(2 * math.ceil(0.75 * self._k * np.linalg.norm(np.ptp(ends, axis=0))) + 12, _MOST_RINGS)

    def power(self) -> float:
        """The pattern summed over all directions."""
        rings = self._rings()
        points, weights = gauss_rule(rings)
        height = 1 if self._over_ground else 2
        theta = np.degrees(np.arccos(1 - height * points))
        intensity = self._intensity(theta[:, None], np.arange(2 * rings) * 180 / rings)
        return float(2 * math.pi * height * weights @ intensity.mean(axis=1))

    def peak(self, power: float) -> Peak:
        """A grid finds the lobes, and ever finer ones climb the highest few."""
        step, lowest = 180 / self._rings(), 90 if self._over_ground else 180
        thetas, phis = np.arange(0, lowest + step / 2, step), np.arange(0, 360 - step / 2, step)
        grid = self._intensity(thetas[:, None], phis)
        padded = np.pad(grid, ((1, 1), (0, 0)))
        around = np.maximum.reduce([padded[:-2], padded[2:], np.roll(grid, 1, axis=1), np.roll(grid, -1, axis=1)])
        tops = np.where(grid >= around, grid, 0).ravel()
        # Symmetry repeats a lobe many times; one of each height is enough.
        _, distinct = np.unique(np.round(tops / (tops.max() or 1), 6), return_index=True)
        rows, columns = np.divmod(distinct[-_LOBES_TRIED:], len(phis))
        theta, phi, lobes = thetas[rows], phis[columns], np.arange(len(rows))
        down, across = np.array([(a, b) for a in (0, -1, 1) for b in (0, -1, 1)]).T
        for _ in range(_HALVINGS):
            step /= 2
            thetas, phis = np.clip(theta[:, None] + step * down, 0, lowest), phi[:, None] + step * across
            found = self._intensity(thetas, phis)
            best = (found >= found.max(axis=1, keepdims=True) * (1 - 1e-9)).argmax(axis=1)
            theta, phi = thetas[lobes, best], phis[lobes, best]
        top = found.max(axis=1).argmax()
        gain = gain_dbi(self.field(theta[top], phi[top]), power)
        return Peak(float(gain), float(theta[top]), float(phi[top] % 360 if theta[top] % 180 else 0))
