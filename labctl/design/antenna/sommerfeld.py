"""Tables of the Sommerfeld integrals by which lossy ground couples two points above it.

With g the vertical decay of a plane wave, each integral of F(g) J0(L rho) exp(-g h) runs over g from jk to 0 and on
along the real axis. That path has no singularity at L = k and needs only real Bessel functions.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from labctl.design.antenna.soil_kernel import GRADING, spectra, table_position
from labctl.design.antenna.waves import gauss_rule
from labctl.rf.arrays import Complexes, Reals

_STEPS_PER_WAVELENGTH = 16
# In L times rho beyond the last singularity, the tail is faded out around the first figure, over the second.
_FADE_AT, _FADE_OVER = 18.0, 6.0
_DECAYED = 14.0
_PANEL = 7.0  # Radians of phase that eight Gauss points integrate well.


class Tables(NamedTuple):
    values: Reals
    """(rho, h, 8): the real and imaginary parts of Kh, Kv, Kq and Kc; see `soil_kernel`."""
    grid: Reals
    """The step far out, the least h, the greatest rho and h, and the table positions of 0 in rho and of the least h."""
    current_image: complex
    """The share of a perfect image's current that was taken out of the tables, to keep them smooth."""


def _nodes(low: float, high: float, step: float, scale: float) -> Reals:
    """At whole table positions from that of `low` to beyond `high`, and at least four."""
    dense = np.append(low, low + np.geomspace(scale / 100, high - low + 5 * min(step, high + 4 * scale), 600))
    position = table_position(dense, step, scale)
    count = max(math.ceil(table_position(high, step, scale) - position[0]) + 1, 4)
    wanted = position[0] + np.arange(count)
    nodes = np.interp(wanted, position, dense)
    for _ in range(3):
        nodes -= (table_position(nodes, step, scale) - wanted) / (1 / step + GRADING / (nodes + scale))
    return np.asarray(nodes)


def _panels(edges: Reals) -> tuple[Reals, Reals]:
    points, weights = gauss_rule(8)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * points).ravel(), (widths * weights).ravel()


def _path(k: float, eps: complex, widest: float, low: float, high: float) -> tuple[Complexes, Complexes, float]:
    """The points g, their weights, and the L beyond which the integrands are smooth."""
    branch = k * complex(np.sqrt(eps - 1))
    finest = 0.1 * max(min(1 / abs(eps) ** 0.5, abs(branch) / k, 1 / (k * high)), 1e-5)
    graded = finest * 3.0 ** np.arange(math.ceil(-math.log(finest, 3)))
    even = np.linspace(0, math.pi / 2, math.ceil(k * math.hypot(widest, high) * math.pi / 2 / _PANEL) + 2)
    angles, steps = _panels(np.union1d(even, graded[graded < even[1]]))

    # The wave that runs along inside the soil matters only as far as it has not died away.
    end = _DECAYED / low
    is_sharp = -branch.imag < 0.5 * branch.real < end
    smooth_from = max(2 * k, 1.3 * branch.real * is_sharp)
    edges = [0.0, k * finest]
    while (last := edges[-1]) < end:
        active = min(widest, 2 * _FADE_AT / max(last - smooth_from, 1e-30))
        edges.append(last + min(1.5 * last, _PANEL / active))
    if is_sharp:
        gaps = branch.real * 0.4 ** np.arange(1, 9)
        gaps = gaps[gaps > -0.4 * branch.imag]
        edges += [branch.real, *(branch.real + gaps), *(branch.real - gaps)]
    decays, widths = _panels(np.unique(edges))
    points = np.concatenate([1j * k * np.sin(angles), decays], dtype=np.complex128)
    return points, np.concatenate([-1j * k * np.cos(angles) * steps, widths], dtype=np.complex128), smooth_from


def tabulate(k: float, eps: complex, widest: float, low: float, high: float) -> Tables:
    """For horizontal distances up to `widest`, and sums of two heights from `low` to `high`."""
    step = 2 * math.pi / k / _STEPS_PER_WAVELENGTH
    rho, heights = _nodes(0.0, widest, step, low), _nodes(low, high, step, low / 4)
    g, weights, smooth_from = _path(k, eps, rho[-1], low, heights[-1])
    radial = np.sqrt((g * g).real + k * k)
    bessel = special.j0(rho[:, None] * radial)
    tail = radial > smooth_from
    bessel[:, tail] *= special.erfc(((radial[tail] - smooth_from) * rho[:, None] - _FADE_AT) / _FADE_OVER) / 2
    decayed = np.exp(-g[:, None] * heights)[..., None] * (weights * np.array(spectra(g, k, eps))).T[:, None]
    flat = bessel @ np.ascontiguousarray(decayed).view(np.float64).reshape(len(g), -1)
    values = flat.view(np.complex128).reshape(len(rho), len(heights), 4)

    distance = np.hypot(rho[:, None], heights)
    image = np.exp(-1j * k * distance) / distance
    share = complex(-values[0, 0, 0] / image[0, 0])
    values[..., 0] += share * image
    values[..., 1] -= share * image
    starts = table_position(0.0, step, low), table_position(low, step, low / 4)
    return Tables(values.view(np.float64), np.array([step, low, widest, high, *starts]), share)
