"""The systematic errors of a simulated VNA: a box at each port, the idle port's mismatch, and leakage."""

import numpy as np

from labctl.rf.arrays import Complexes, Reals
from labctl.rf.twoport import cascade, entries, matrix

# The least and the most of each size.
_SIZES = {
    "directivity": (0.05, 0.12),
    "match": (0.08, 0.18),
    "inward": (0.88, 0.97),
    "outward": (0.88, 0.97),
    "termination": (0.04, 0.1),
    "leakage": (0.001, 0.003),
}
_DELAYS = (2e-9, 5e-9)


def cable(frequency: Reals, delay: float) -> Complexes:
    """Lossless, and of 50 ohm."""
    turn = np.exp(-2j * np.pi * frequency * delay)
    return matrix(0, turn, turn, 0)


class ErrorBoxes:
    def __init__(self, seed: int) -> None:
        random = np.random.default_rng([seed, 3])
        self._sizes = np.array([random.uniform(*bounds, 2) for bounds in _SIZES.values()])
        self._delays = random.uniform(*_DELAYS, self._sizes.shape)
        self._phases = random.uniform(-np.pi, np.pi, self._sizes.shape)
        self._phases[2:4] /= 20  # What passes through a box is nearly in phase at 0 Hz.

    def _terms(self, frequency: Reals) -> Complexes:
        turns = self._phases[..., None] - 2 * np.pi * self._delays[..., None] * frequency
        return np.asarray(self._sizes[..., None] * np.exp(1j * turns))

    def at_port_1(self, frequency: Reals) -> Complexes:
        directivity, match, inward, outward, _, _ = self._terms(frequency)[:, 0]
        return matrix(directivity, outward, inward, match)

    def raw(self, s: Complexes, frequency: Reals) -> Complexes:
        """What the receivers report of a two-port."""
        directivity, match, inward, outward, termination, leakage = self._terms(frequency)
        first = matrix(directivity[0], outward[0], inward[0], match[0])
        second = matrix(match[1], inward[1], outward[1], directivity[1])
        s11, s12, s21, s22 = entries(cascade(first, s, second))
        forward, reverse = s21 / (1 - s22 * termination[1]), s12 / (1 - s11 * termination[0])
        return matrix(
            s11 + s12 * termination[1] * forward,
            reverse + leakage[1],
            forward + leakage[0],
            s22 + s21 * termination[0] * reverse,
        )
