"""What the tuner file's nominal circuit says that the VNA should see, whatever the cables and the calibration."""

import itertools
import random
from collections.abc import Sequence

import numpy as np

from labctl.rf.arrays import Complexes, Reals
from labctl.rf.twoport import input_reflection
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.description import Tuner

_CANDIDATES = 80
_ANTENNAS = (0, 0.8, -0.8, 0.8j, -0.8j)  # reflections that stand for an unknown one


def _best_first(codes: Sequence[int], scores: Reals) -> list[int]:
    # Rounded, so that a replay on another computer breaks ties in the same way.
    return [codes[index] for index in np.argsort(-scores.round(6), kind="stable")]


def _misfit(measured: Complexes, nominal: Complexes) -> float:
    """The rms by which reflections (codes, F) miss the nominal ones behind the best error box for each frequency."""
    terms = np.stack([np.ones_like(nominal), nominal, nominal * measured], axis=-1).swapaxes(0, 1)
    wanted = measured.T[..., None]
    return float(np.sqrt(np.mean(np.abs(terms @ (np.linalg.pinv(terms) @ wanted) - wanted) ** 2)))


class Expectation:
    """A tuner with opaque parts has no circuit, and then nothing is expected of it."""

    def __init__(self, tuner: Tuner, frequency: Reals, *, ports: int, forward_only: bool) -> None:
        self._circuit = None if tuner.opaque_names else TunerCircuit(tuner)
        self._tuner, self._frequency, self._ports = tuner, frequency, ports
        self._columns = 1 if forward_only else 2
        draw, codes = random.Random(1), [tuner.base_code]
        for index in range(_CANDIDATES):  # From a few relays away from a plain through, to half of them.
            share = 0.15 + 0.35 * index / _CANDIDATES
            flips = sum((draw.random() < share) << bit for bit in range(tuner.bits))
            codes.append((tuner.base_code ^ flips) & ~tuner.mode_mask("bypass"))
        self._codes = list(dict.fromkeys(codes))

    @property
    def is_known(self) -> bool:
        return self._circuit is not None

    def change(self, before: Sequence[int], after: Sequence[int]) -> Reals:
        """The rms change of a reading between each pair of codes."""
        if self._circuit is None:
            return np.zeros(len(before))
        first, second = (self._circuit.s(codes, self._frequency) for codes in (before, after))
        if self._ports == 2:
            return np.asarray(np.sqrt(np.mean(np.abs(first - second)[..., : self._columns] ** 2, axis=(1, 2, 3))))
        loads = [np.full(len(self._frequency), load, complex) for load in _ANTENNAS]
        changes = np.array([input_reflection(first, load) - input_reflection(second, load) for load in loads])
        return np.asarray(np.sqrt(np.mean(np.abs(changes) ** 2, axis=2)).min(axis=0))

    def showing(self, bit: int) -> list[int]:
        """Three codes from which to move this bit, those that show it best first."""
        if self._circuit is None:
            return [self._codes[0], self._codes[len(self._codes) // 2], self._codes[-1]]
        codes = list(dict.fromkeys(code & ~(1 << bit) for code in self._codes))
        return _best_first(codes, self.change(codes, [code | 1 << bit for code in codes]))[:3]

    def asymmetric(self, count: int) -> list[int]:
        """Codes that transmit, and whose two ends differ most."""
        if self._circuit is None:
            return self._codes[-count:]
        s = self._circuit.s(self._codes, self._frequency)
        return _best_first(self._codes, np.abs((s[..., 0, 0] - s[..., 1, 1]) * s[..., 1, 0]).mean(axis=1))[:count]

    def misfits(self, codes: Sequence[int], s11: Complexes, unknown_bits: Sequence[int]) -> tuple[float, float]:
        """Of these readings to the tuner's transmitter side, and to its antenna side.

        Each of `unknown_bits` may have followed the codes, or be stuck either way.
        """
        assert self._circuit is not None
        found = []
        for states in itertools.product((None, 0, 1), repeat=len(unknown_bits)):
            true = np.array(codes)
            for bit, state in zip(unknown_bits, states, strict=True):
                true = true if state is None else true & ~(1 << bit) | state << bit
            s = self._circuit.s(true, self._frequency)
            found.append([_misfit(s11, s[..., port, port]) for port in (0, 1)])
        straight, swapped = np.min(found, axis=0)
        return float(straight), float(swapped)
