"""Least squares for the coupled model at one frequency: complex Levenberg-Marquardt."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.tuner.least_squares import Attempt, Damping, levenberg_marquardt
from labctl.tuner.models.coupled import codes_kernel
from labctl.tuner.models.coupled.network import predict

_ENTRY_WEIGHTS = np.array([1, codes_kernel.ROOT_2, 1])
_EXACT = 1e-18
# How far an entry of the matrix is expected to lie from its start. It holds still what no reading sees.
_SPREAD = 0.1
_DAMPING = Damping(fall=10, rise=10, least_after_failure=1e-7, least=1e-12, most=1e4)
_STEPS_ON_ONE_FACTOR = 3


@dataclass(frozen=True)
class Solution:
    matrix: Complexes
    variance: float
    """Of one reading's noise, if noise is all that the residual holds."""


@dataclass(frozen=True)
class _Objective:
    """What a step tries to lower: a Cauchy loss of each code's error, and the matrix's distance from its start."""

    s: Complexes
    width: float
    weights: Reals
    cost: float
    stiffness: float
    away: Complexes

    def gain(self, step: Complexes, squares: Reals) -> float:
        pull = np.sum(np.abs(self.away + step) ** 2) - np.sum(np.abs(self.away) ** 2)
        return float(self.cost - self.width * np.log1p(squares / self.width).sum() - self.stiffness * pull)


class _Move(NamedTuple):
    matrix: Complexes
    residual: Complexes
    squares: Reals
    gain: float
    last_gain: float
    """Of the last of its steps alone."""


class Solver:
    """For one set of codes. Readings are (codes, 2, 2), and `repeats` says how many were averaged in each."""

    def __init__(self, bits: Integers, flips: Integers, repeats: Reals) -> None:
        self._bits, self._flips, self._repeats = bits, flips, repeats
        rows, columns = np.tril_indices(len(bits) + 2)
        is_free = (rows != columns) | (rows < 2)
        self._free = rows[is_free], columns[is_free]
        self.unknowns = int(is_free.sum())
        self._freedom = max(3 * len(flips) - self.unknowns, 1)
        self._jacobian = np.zeros((len(flips), 3, self.unknowns), dtype=np.complex128)

    def _residual(self, matrix: Complexes, s: Complexes) -> tuple[Complexes, Reals]:
        """The errors in S11, S21 and S22, and each code's weighted sum of their squares."""
        error = (s - predict(matrix, self._bits, self._flips)).reshape(-1, 4)
        error[:, 1] = (error[:, 1] + error[:, 2]) / 2
        residual = error[:, [0, 1, 3]] * _ENTRY_WEIGHTS
        squares = self._repeats * np.sum(residual.real**2 + residual.imag**2, axis=1)
        return residual, np.nan_to_num(squares, nan=1e30, posinf=1e30)

    def cost(self, matrix: Complexes, s: Complexes) -> float:
        return float(self._residual(matrix, s)[1].sum())

    def _moved(self, matrix: Complexes, step: Complexes) -> Complexes:
        moved = matrix.copy()
        moved[self._free] += step
        moved.T[self._free] = moved[self._free]
        return moved

    def _gradient(self, residual: Complexes, weights: Reals) -> Complexes:
        scaled = (residual * np.sqrt(weights)[:, None]).ravel()
        return np.asarray(np.conj(scaled.conj() @ self._jacobian.reshape(-1, self.unknowns)))

    def _move(self, matrix: Complexes, residual: Complexes, goal: _Objective, factor: Complexes, drag: Reals) -> _Move:
        """The valleys are narrow and curved. Further steps on the same factors are cheap, and follow them."""
        step = np.zeros_like(goal.away)
        moves: list[_Move] = []
        for _ in range(_STEPS_ON_ONE_FACTOR):
            gradient = self._gradient(residual, goal.weights) - goal.stiffness * (goal.away + step)
            step = step + lapack.zpotrs(factor, gradient - drag * step, lower=1)[0]
            trial = self._moved(matrix, step)
            residual, squares = self._residual(trial, goal.s)
            gain, so_far = goal.gain(step, squares), moves[-1].gain if moves else 0.0
            if moves and gain <= so_far:
                break
            moves.append(_Move(trial, residual, squares, gain, gain - so_far))
        return moves[-1]

    def refine(self, start: Complexes, s: Complexes, steps: int, *, is_far: bool = False) -> Solution:
        """Fit the matrix to the readings `s`, from `start`.

        If the start `is_far`, outliers get less weight. A slightly wrong part value shifts a sharp resonance, which
        would otherwise dominate the fit.
        """

        def linearise(state: _Move) -> Attempt[_Move] | None:
            matrix, residual, squares = state[:3]
            if squares.sum() < _EXACT * self._freedom:
                return None
            width = 2 * float(np.median(squares)) + _EXACT if is_far else 1e100
            weights = self._repeats / (1 + squares / width)
            cost = float(width * np.log1p(squares / width).sum())
            goal = _Objective(s, width, weights, cost, cost / self._freedom / _SPREAD**2, (matrix - start)[self._free])
            codes_kernel.jacobian(matrix, self._bits, self._flips, np.sqrt(weights), self._jacobian)
            normal = blas.zherk(1.0, self._jacobian.reshape(-1, self.unknowns).T, lower=1).conj()
            diagonal = normal.diagonal().real.copy()

            def attempt(damping: float) -> tuple[_Move | None, bool]:
                np.fill_diagonal(normal, diagonal * (1 + damping) + goal.stiffness)
                factor, failed = lapack.zpotrf(normal, lower=1)
                if failed or not (move := self._move(matrix, residual, goal, factor, damping * diagonal)).gain > 0:
                    return None, False
                is_levelling = not is_far and move.gain < 0.3 * cost and move.last_gain < 1e-3 * cost
                return move, damping / _DAMPING.fall < 1e-4 and (move.gain < 2e-3 * cost or is_levelling)

            return attempt

        first = _Move(start, *self._residual(start, s), 0.0, 0.0)
        best = levenberg_marquardt(first, linearise, 1e-2 if is_far else 1e-9, _DAMPING, steps)
        return Solution(best.matrix, float(best.squares.sum()) / self._freedom)
