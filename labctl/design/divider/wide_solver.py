"""The waves in a tree whose forks may have more than two branches, from one linear system for each frequency."""

from collections.abc import Sequence

import numpy as np

from labctl.design.divider.tree import Tree
from labctl.design.divider.tree_solver import SolvedTree
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.lines import propagated


class SolvedWideTree:
    """It takes and gives what `SolvedTree` does. The unknowns are the voltage and current at each branch's bottom."""

    def __init__(
        self, tree: Tree, exponent: Complexes, reference: float, ends: Complexes | None, loads: Reals | None
    ) -> None:
        count, leaves = len(tree.branches), tree.leaves
        impedance, length = tree.lines[0] / reference, tree.lines[1]

        def moved_up(column: int, voltage: Complexes, current: Complexes) -> tuple[Complexes, Complexes]:
            ohms, angle = impedance[:, column, None], np.outer(exponent, length[:, column])[..., None]
            return propagated(voltage, current, ohms, -angle)

        # Each quantity is a row of weights on the unknowns, for each frequency and branch.
        bottom, leaving = np.eye(2 * count, dtype=np.complex128).reshape(2, count, -1)
        top, current = bottom, leaving
        for column in reversed(range(1, impedance.shape[1])):
            top, current = moved_up(column, top, current)
        junction, fed = moved_up(0, top, current + reference * tree.resistors.matrix(exponent, count) @ top)
        root = np.sqrt(np.ones(tree.outputs) if loads is None else loads / reference)[:, None]
        rising, falling = ((bottom[leaves] / root + sign * leaving[leaves] * root) / 2 for sign in (-1, 1))
        self._down, self._up = (top + current) / 2, (top - current) / 2
        sent = rising if ends is None else rising - ends[:, None] * falling
        equations = [
            self._down[:, :1],
            np.broadcast_to(sent, (len(exponent), *sent.shape)),
            junction[:, 1:] - bottom[tree.stems[tree.forks[1:]]],
            np.add.reduceat(fed, [each.start for each in tree.fed], axis=1) - leaving[tree.stems],
        ]
        drives = np.eye(2 * count, 1 + tree.outputs)[None]
        self._solution = np.linalg.solve(np.concatenate(equations, axis=1), drives)
        self._s = np.concatenate([self._up[:, :1] @ self._solution, falling @ self._solution], axis=1)
        self.input_reflection = self._s[:, 0, 0]
        self.transmission = self._s[:, 1:, 0].T
        self.output_reflection = np.einsum("fii->if", self._s)[1:]

    def worst_coupling(self) -> Reals:
        among = np.abs(self._s[:, 1:, 1:])
        return np.asarray((among * (1 - np.eye(among.shape[1]))).max(axis=(1, 2)))

    def s(self, outputs: Sequence[int]) -> Complexes:
        ports = np.array([0, *outputs])
        return np.asarray(self._s[:, ports[:, None], ports])

    def waves(self, drive: Complexes) -> tuple[Complexes, Complexes]:
        state = self._solution[:, :, 1:] @ drive[:, None]
        return (self._down @ state)[..., 0].T, (self._up @ state)[..., 0].T


def solve_tree(
    tree: Tree, exponent: Complexes, reference: float, ends: Complexes | None = None, loads: Reals | None = None
) -> SolvedTree | SolvedWideTree:
    """By the quicker solver, if the tree allows it."""
    return (SolvedTree if tree.is_binary else SolvedWideTree)(tree, exponent, reference, ends, loads)
