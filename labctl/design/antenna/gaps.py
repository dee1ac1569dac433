"""The gaps in the wires that hold sources, switches, networks and loads."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from labctl.design.antenna.mesh import Mesh
from labctl.design.antenna.structure import Span
from labctl.rf.arrays import Reals

# The part of a NEC segment that its gap fills: two points of it lie a quarter of the segment apart on average.
_GAP_WIDTH = 0.75


class Gaps:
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
        self._gaps, self._halves, self._starts, self._ends, self._shares = map(np.array, zip(*entries, strict=True))
        self._rows = np.searchsorted(self._gaps, np.arange(len(spans) + 1))

    def _means(self, k: float) -> Reals:
        angle = k * self._mesh.lengths[self._halves // 2]
        middle, width = angle * (self._starts + self._ends) / 2, angle * (self._ends - self._starts)
        return np.asarray(self._shares * np.sin(middle) * np.sinc(width / (2 * math.pi)) / np.sin(angle))

    def vectors(self, k: float) -> Reals:
        """(functions, gaps): as `weights`, for a few gaps."""
        mesh = self._mesh
        vectors = np.zeros((mesh.unknowns + 1, len(self._rows) - 1))  # The last row takes what no function owns.
        np.add.at(
            vectors,
            (mesh.owners[self._halves], self._gaps[:, None]),
            mesh.signs[self._halves] * self._means(k)[:, None],
        )
        return vectors[:-1]

    def weights(self, k: float) -> sparse.csr_array:
        """(gaps, functions): the mean of each function over each gap."""
        shape = (len(self._rows) - 1, len(self._mesh.owners))
        return sparse.csr_array((self._means(k), self._halves, self._rows), shape=shape) @ self._mesh.incidence
