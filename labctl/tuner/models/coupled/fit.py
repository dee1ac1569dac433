"""Fits the coupled model: from the nominal circuit at first, then from each frequency to the next."""

from collections.abc import Callable
from itertools import count

import numpy as np

from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.tuner.models.basis import Star, in_mode, natural_stars
from labctl.tuner.models.coupled.layout import kept_codes, missing_codes, obstacle, sample
from labctl.tuner.models.coupled.model import CoupledModel
from labctl.tuner.models.coupled.network import Network, predict
from labctl.tuner.models.coupled.solver import Solution, Solver
from labctl.tuner.models.coupled.start import nominal_network
from labctl.tuner.models.interpolation import polynomial_weights
from labctl.tuner.readings import Progress, Readings, UndeterminedError

_FAR_STEPS, _NEAR_STEPS = 40, 12
_NEAR_FREQUENCY_RATIO = 1.1
# A residual this many times that of other frequencies, in variance, suggests a false minimum.
_SUSPECT = 1.5
_FRESH_START_INTERVAL = 16
_NEGLIGIBLE_VARIANCE = 1e-13
# Points and degree of the local polynomials that smoothing chooses among.
_WINDOWS = ((5, 2), (9, 3), (15, 3), (25, 4), (41, 4), (65, 5), (101, 5), (161, 6), (255, 6))


def _aligned(matrix: Complexes, like: Complexes) -> Complexes:
    """S does not depend on the sign of a contact's row and column, so take the signs nearest a neighbour's."""
    agreement = (matrix * like.conj()).real
    signs = np.where(agreement[:, :2].sum(axis=1) < 0, -1.0, 1.0)
    signs[:2] = 1
    for contact in 2 * list(range(2, len(matrix))):
        signs[contact] = -1 if agreement[contact] @ signs < 0 else 1
    return np.asarray(matrix * np.outer(signs, signs))


class _ModeFit:
    """Fits one mode: first without the held-out codes, then with all."""

    def __init__(self, star: Star, readings: Readings) -> None:
        rows = np.flatnonzero(in_mode(readings.tuner, star, readings.codes))
        rows = rows[sample(star, readings.codes[rows])]
        self._frequency, self._noise = readings.frequency, readings.record().known_noise
        self._nominal = nominal_network(readings.tuner, star.base, readings.frequency)
        self._s = np.stack([measured[rows] for measured in readings.by_frequency()])
        codes, repeats = readings.codes[rows], readings.repeats[rows].astype(np.float64)
        self._kept = kept_codes(star, codes)
        self.left_out: Integers = codes[~self._kept]
        self._trial = Solver(self._nominal.bits, codes[self._kept] ^ star.base, repeats[self._kept])
        self._whole = Solver(self._nominal.bits, codes ^ star.base, repeats)

    def _carried(self, matrix: Complexes, source: int, target: int) -> Complexes:
        """A fit moved to another frequency, by as much as the nominal circuit moves."""
        return np.asarray(matrix + self._nominal.matrix[target] - self._nominal.matrix[source])

    def _solve(self, at: int, start: Complexes, is_far: bool = True) -> Solution:
        s = self._s[at, self._kept]
        if is_far:
            start = self._trial.refine(start, s, _FAR_STEPS, is_far=True).matrix
        return self._trial.refine(start, s, _NEAR_STEPS)

    def _follow(self, tick: Callable[[], None]) -> list[Solution]:
        """Up the sweep, since strays matter least at its foot; then down again, retrying what ended badly."""
        nominal, frequency = self._nominal.matrix, self._frequency
        found = [self._solve(0, nominal[0])]

        def retry(at: int, start: Complexes) -> None:
            found[at] = min(found[at], self._solve(at, start), key=lambda solution: solution.variance)

        def is_worse(at: int, variance: float) -> bool:
            return found[at].variance > _SUSPECT * variance + _NEGLIGIBLE_VARIANCE

        tick()
        for at in range(1, len(frequency)):
            start = self._carried(found[-1].matrix, at - 1, at)
            found.append(self._solve(at, start, frequency[at] > _NEAR_FREQUENCY_RATIO * frequency[at - 1]))
            floor = self._noise**2 if self._noise else min(solution.variance for solution in found)
            # Readings that no network explains would otherwise be fitted three times over at every frequency.
            if is_worse(at, found[at - 1].variance) or at % _FRESH_START_INTERVAL == 0:
                for again in (found[at - 1].matrix, nominal[at]):
                    if is_worse(at, floor):
                        retry(at, again)
            tick()
        for at in reversed(range(len(frequency) - 1)):
            if is_worse(at, found[at + 1].variance):
                retry(at, self._carried(found[at + 1].matrix, at + 1, at))
        return found

    def _smoothing(self, matrices: Complexes, at: int, variance: float) -> tuple[slice, Reals]:
        """The local polynomial with the least expected error at one frequency, by Mallows's Cp."""
        s, total = self._s[at, self._kept], len(matrices)
        price = 2 * variance * self._trial.unknowns
        best, least = (slice(at, at + 1), np.ones(1)), self._trial.cost(matrices[at], s) + price
        for points, degree in _WINDOWS:
            if points > total:
                break
            first = max(min(at - points // 2, total - points), 0)
            near = slice(first, first + points)
            weights = polynomial_weights(np.log(self._frequency[near]), float(np.log(self._frequency[at])), degree)
            risk = self._trial.cost(np.tensordot(weights, matrices[near], 1), s) + price * weights[at - first]
            if risk < least:
                best, least = (near, weights), risk
            elif risk > least + price:
                break
        return best

    def _squared_errors(self, matrices: Complexes) -> Reals:
        flips = self.left_out ^ self._nominal.base
        predicted = np.stack([predict(matrix, self._nominal.bits, flips) for matrix in matrices])
        return np.asarray(np.sum(np.abs(predicted - self._s[:, ~self._kept]) ** 2, axis=(1, 2, 3)))

    def run(self, tick: Callable[[], None]) -> tuple[Network, Reals]:
        """The fit, and its squared errors on held-out codes. It ticks twice for each frequency."""
        found = self._follow(tick)
        trial = np.stack([solution.matrix for solution in found])
        for at in range(1, len(trial)):
            trial[at] = _aligned(trial[at], self._carried(trial[at - 1], at - 1, at))

        final, windows = np.empty_like(trial), []
        for at, solution in enumerate(found):
            windows.append(self._smoothing(trial, at, solution.variance))
            final[at] = self._whole.refine(trial[at], self._s[at], _NEAR_STEPS).matrix
            tick()

        def smoothed(matrices: Complexes) -> Complexes:
            return np.stack([np.tensordot(weights, matrices[near], 1) for near, weights in windows])

        errors, smooth_errors = self._squared_errors(trial), self._squared_errors(smoothed(trial))
        if smooth_errors.sum() < errors.sum():
            final, errors = smoothed(final), smooth_errors
        return Network(self._nominal.base, self._nominal.bits, final), errors


def fit_coupled(readings: Readings, progress: Progress | None = None) -> CoupledModel:
    """Least squares at each frequency. The error comes from an earlier fit that left some codes out."""
    if reason := obstacle(readings):
        raise InputError(f"{reason}, or use `--model cascade`")
    if len(missing := missing_codes(readings)):
        raise UndeterminedError("coupled", missing)
    stars, done = natural_stars(readings.tuner), count(1)

    def tick() -> None:
        if progress:
            progress(next(done), 2 * len(stars) * len(readings.frequency))

    networks, left_out, squared_errors = [], [], np.zeros(len(readings.frequency))
    for star in stars:
        mode = _ModeFit(star, readings)
        network, errors = mode.run(tick)
        networks.append(network)
        left_out += mode.left_out.tolist()
        squared_errors += errors
    record = readings.record().checked(tuple(left_out), squared_errors)
    return CoupledModel(readings.tuner, readings.frequency, networks, record)
