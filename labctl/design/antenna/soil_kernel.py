"""What lossy ground adds to the Galerkin matrix, beyond the scaled images of current and charge.

Halves f and g couple by j 30 (k f g (t.t' Kh + tz tz' Kv) + k (f' g tz' + f tz g') Kc + f' g' Kq / k), where t.t' is
the product of their horizontal directions.
"""

import cmath
import math
from typing import Any

import numpy as np

from labctl.design.antenna.fill_kernel import scatter
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.rf.compiled import compiled, inner

GRADING = 5.0
"""Table steps for each factor of e in distance, where that is finer than the step far out."""


@inner
def table_position(distance: Any, step: float, scale: float) -> Any:
    return distance / step + GRADING * np.log(distance + scale)


@inner
def spectra(g: Any, k: float, eps: complex) -> tuple[Any, Any, Any, Any]:
    """Of Kh, Kv, Kq and Kc, for a wave that decays as exp(-g z)."""
    below = np.sqrt(g * g - (eps - 1) * k * k)
    magnetic, mixed = (eps * g - below) / (eps * g + below), 2 * (eps - 1) / ((g + below) * (eps * g + below))
    return (
        (g - below) / (g + below),
        magnetic - g * g * mixed,
        magnetic - k * k * mixed - (eps - 1) / (eps + 1),
        g * mixed,
    )


@inner
def _cubic(position: float, size: int) -> tuple[int, tuple[float, float, float, float]]:
    """The first of the four nearest nodes, and their weights."""
    first = min(max(int(position) - 1, 0), size - 4)
    a = position - first
    b, c, d = a - 1, a - 2, a - 3
    return first, (b * c * d * (-1 / 6), a * c * d / 2, -a * b * d / 2, a * b * c * (1 / 6))


@inner
def _kernels(
    k: float, eps: complex, share: complex, table: Reals, grid: Reals, rho: float, height: float
) -> tuple[complex, complex, complex, complex]:
    if rho > grid[2] or height > grid[3]:  # Many wavelengths away, the soil reflects a plane wave.
        distance = math.hypot(rho, height)
        image = cmath.rect(1 / distance, -k * distance)
        level, upright, charge, both = spectra(1j * k * height / distance, k, eps)
        return (level + share) * image, (upright - share) * image, charge * image, both * image
    row, across = _cubic(table_position(rho, grid[0], grid[1]) - grid[4], table.shape[0])
    column, up = _cubic(table_position(height, grid[0], grid[1] / 4) - grid[5], table.shape[1])
    v0 = v1 = v2 = v3 = v4 = v5 = v6 = v7 = 0.0
    for m in range(4):
        for n in range(4):
            weight, r, c = across[m] * up[n], np.uint64(row + m), np.uint64(column + n)
            v0, v1, v2, v3 = (
                v0 + weight * table[r, c, 0],
                v1 + weight * table[r, c, 1],
                v2 + weight * table[r, c, 2],
                v3 + weight * table[r, c, 3],
            )
            v4, v5, v6, v7 = (
                v4 + weight * table[r, c, 4],
                v5 + weight * table[r, c, 5],
                v6 + weight * table[r, c, 6],
                v7 + weight * table[r, c, 7],
            )
    return complex(v0, v1), complex(v2, v3), complex(v4, v5), complex(v6, v7)


@compiled
def add_soil(
    k: float,
    eps: complex,
    share: complex,
    table: Reals,
    grid: Reals,
    points: Reals,
    shapes: Reals,
    pieces: Reals,
    functions: Integers,
    block: Complexes,
    matrix: Complexes,
) -> None:
    """The arrays are as for `fill_kernel.add_far`. `block` is scratch."""
    for i in range(pieces.shape[1]):
        for j in range(i, pieces.shape[1]):
            level = k * (pieces[0, i] * pieces[0, j] + pieces[1, i] * pieces[1, j])
            mine, theirs = k * pieces[2, i], k * pieces[2, j]
            block[:] = 0
            for a in range(len(points)):
                for b in range(len(points)):
                    rho = math.sqrt((points[a, 0, i] - points[b, 0, j]) ** 2 + (points[a, 1, i] - points[b, 1, j]) ** 2)
                    kh, kv, kq, kc = _kernels(k, eps, share, table, grid, rho, points[a, 2, i] + points[b, 2, j])
                    current = level * kh + (mine * pieces[2, j]) * kv
                    for n in range(2):
                        by_value = current * shapes[b, n, j] + kc * (mine * shapes[b, 2 + n, j])
                        by_slope = kc * (theirs * shapes[b, n, j]) + kq * (shapes[b, 2 + n, j] * (1 / k))
                        for m in range(2):
                            block[2 * m + n] += shapes[a, m, i] * by_value + shapes[a, 2 + m, i] * by_slope
            scatter(block, 1j, functions, i, j, matrix)
