"""Far fields of a mesh's currents. Theta is measured from straight up and phi from x towards y, in degrees."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from labctl.design.antenna.field_kernel import add_moments
from labctl.design.antenna.mesh import Mesh
from labctl.design.antenna.structure import Polarisation, check_polarisation
from labctl.design.antenna.waves import FREE_SPACE_IMPEDANCE, MIRROR, gauss_rule, wavenumber
from labctl.rf.arrays import Complexes, Integers, Reals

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
_NEGLIGIBLE = 1e-4
_CUT_STEP = 0.5  # degrees


class Peak(NamedTuple):
    gain_dbi: float
    theta: float
    phi: float


class Lobe(NamedTuple):
    """The main lobe. A width is None if the gain never falls by 3 dB in that cut."""

    front_to_back_db: float
    beamwidth: float | None
    elevation_beamwidth: float | None
    takeoff_angle: float


def polarisation_vectors(polarisation: Polarisation) -> Complexes:
    """(1 or 2, 2): what far fields are multiplied by to pick it out."""
    check_polarisation(polarisation)
    if isinstance(polarisation, str):
        return np.array(_PARTS[polarisation], dtype=np.complex128)
    return np.array([[math.cos(math.radians(polarisation)), math.sin(math.radians(polarisation))]], dtype=np.complex128)


def parts_of(field: Complexes, polarisation: Polarisation) -> Reals:
    """The size of what far fields (..., 2) hold of a polarisation."""
    return np.asarray(np.linalg.norm(field @ polarisation_vectors(polarisation).T, axis=-1))


def gain_dbi(field: Complexes, power: ArrayLike, polarisation: Polarisation = "total") -> Reals:
    """From far fields (..., 2) and the power that feeds them; -inf in a null."""
    squared = parts_of(field, polarisation) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(10 * np.log10(2 * np.pi * squared / (FREE_SPACE_IMPEDANCE * np.asarray(power))))


def _field(
    mesh: Mesh, frequency: float, halves: Complexes, theta: ArrayLike, phi: ArrayLike, runs: Integers | None = None
) -> Complexes:
    """The theta and phi parts of E times distance, in peak volts, in a last axis; of all runs by default."""
    k, antenna, runs = wavenumber(frequency), mesh.antenna, mesh.run_edges if runs is None else runs
    down, around = np.broadcast_arrays(np.radians(theta), np.radians(phi))
    sin_down, cos_down, sin_around, cos_around = (f(a).ravel() for a in (down, around) for f in (np.sin, np.cos))
    towards = np.stack([sin_down * cos_around, sin_down * sin_around, cos_down], axis=1).astype(np.float64)

    def radiated(side: Reals) -> Complexes:
        moments = np.zeros(towards.shape, dtype=np.complex128)
        add_moments(k, mesh.starts * side, mesh.steps * side, runs, halves, towards, moments)
        x, y, z = moments.T * (-1j * k * FREE_SPACE_IMPEDANCE / (4 * math.pi))
        return np.stack(
            [(x * cos_around + y * sin_around) * cos_down - z * sin_down, y * cos_around - x * sin_around], -1
        )

    field = radiated(np.ones(3))
    if antenna.ground != "free":
        field -= radiated(MIRROR) * (antenna.soil.image_weights(frequency, np.abs(cos_down)) if antenna.soil else 1)
        field[cos_down < -1e-12] = 0
    return field.reshape(*down.shape, 2)


def _rings(mesh: Mesh, frequency: float, halves: Complexes) -> int:
    """How many steps from pole to pole resolve every lobe. A far wire that only ends a line carries next to nothing."""
    moments = np.abs(halves).reshape(len(mesh.lengths), 2, -1).sum(axis=1) * mesh.lengths[:, None]
    carrying = (moments >= _NEGLIGIBLE * moments.max(axis=0)).any(axis=1)
    ends = np.concatenate([mesh.starts[carrying], (mesh.starts + mesh.steps)[carrying]])
    if mesh.antenna.ground != "free":
        ends = np.concatenate([ends, ends * MIRROR])
    return min(2 * math.ceil(0.75 * wavenumber(frequency) * np.linalg.norm(np.ptp(ends, axis=0))) + 12, _MOST_RINGS)


def sky_powers(mesh: Mesh, frequency: float, currents: Complexes) -> Complexes:
    """A sum x of the columns of `currents` sends Re(x* powers x) in all directions above the ground."""
    halves = np.ascontiguousarray((mesh.incidence @ currents).T, dtype=np.complex128)
    rings, height = _rings(mesh, frequency, halves.T), 2 if mesh.antenna.ground == "free" else 1
    points, weights = gauss_rule(rings)
    theta, phi = np.degrees(np.arccos(1 - height * points))[:, None], np.arange(rings) * 360 / rings
    scale = np.sqrt(math.pi * height * weights / (rings * FREE_SPACE_IMPEDANCE))[:, None, None]
    fields = np.array([(_field(mesh, frequency, each, theta, phi) * scale).ravel() for each in halves])
    return np.asarray(fields.conj() @ fields.T)


def wave_voltages(mesh: Mesh, frequency: float, theta: float, phi: float, wave: Complexes) -> Complexes:
    """What a plane wave with these theta and phi parts drives each function with. That is its own field, reversed."""
    fields, count = np.zeros((2 * len(mesh.lengths), 2), dtype=np.complex128), len(mesh.lengths)
    for end in range(2):
        halves = np.tile(np.eye(2, dtype=np.complex128)[end], count)
        fields[end::2] = [_field(mesh, frequency, halves, theta, phi, np.array([n, n + 1])) for n in range(count)]
    return np.asarray(
        mesh.incidence.T @ (fields @ wave) * (4j * math.pi / (wavenumber(frequency) * FREE_SPACE_IMPEDANCE))
    )


class Radiation:
    def __init__(self, mesh: Mesh, frequency: float, currents: Complexes) -> None:
        self._mesh, self._frequency, self._currents = mesh, frequency, currents
        self.halves = np.ascontiguousarray(mesh.incidence @ currents, dtype=np.complex128)
        self._over_ground = mesh.antenna.ground != "free"

    def field(self, theta: ArrayLike, phi: ArrayLike) -> Complexes:
        """The theta and phi parts of E times distance, in peak volts, in a last axis."""
        return _field(self._mesh, self._frequency, self.halves, theta, phi)

    def _intensity(self, theta: ArrayLike, phi: ArrayLike) -> Reals:
        return np.asarray((np.abs(self.field(theta, phi)) ** 2).sum(axis=-1) / (2 * FREE_SPACE_IMPEDANCE))

    def power(self) -> float:
        """The pattern summed over all directions."""
        return float(sky_powers(self._mesh, self._frequency, self._currents[:, None]).real.item())

    def _width(self, theta: Reals, phi: Reals) -> float | None:
        """In degrees between the half-power points, on a circle of directions that starts at the peak."""
        level = self._intensity(theta, phi)
        level = level / (level[0] or np.inf)
        if not (level < 0.5).any() or not level[0]:
            return None
        sides = (level, np.roll(level[::-1], 1))
        ends = [(side, int(np.argmax(side < 0.5))) for side in sides]
        return float(
            sum(end - (0.5 - side[end]) / (side[end - 1] - side[end]) for side, end in ends) * 360 / len(level)
        )

    def lobe(self, peak: Peak) -> Lobe:
        turn, (_, theta, phi) = np.arange(0, 360, _CUT_STEP), peak
        if not self._over_ground:  # A dipole's peak is a ring, and is best described where it meets the horizon.
            horizon = self._intensity(90, turn)
            if horizon.max() > 0.999 * self._intensity(theta, phi):
                theta, phi = 90.0, float(turn[horizon.argmax()])
        front, back = self._intensity([theta, theta if self._over_ground else 180 - theta], [phi, phi + 180])
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = float(10 * np.log10(front / back))
        return Lobe(
            ratio, self._width(np.array(theta), phi + turn), self._width(theta + turn, np.array(phi)), 90 - theta
        )

    def peak(self, power: float) -> Peak:
        """A grid finds the lobes, and ever finer ones climb the highest few."""
        step, lowest = 180 / _rings(self._mesh, self._frequency, self.halves), 90 if self._over_ground else 180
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
