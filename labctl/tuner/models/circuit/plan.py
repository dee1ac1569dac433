"""The few codes that say most about a tuner's circuit."""

from functools import lru_cache

import numpy as np

from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.tuner.description import Tuner
from labctl.tuner.diagnosis.ladder import natural_frequency
from labctl.tuner.models.basis import natural_stars
from labctl.tuner.models.circuit.network import Circuit, obstacle
from labctl.tuner.models.circuit.sample import Sample
from labctl.tuner.plans import varied_codes

VERIFICATION_CODES = 8
_CODES_PER_BIT, _LEAST_CODES = 1.6, 32
_DRAWN, _CANDIDATES = 1500, 160
# The plan does not know the sweep. These are multiples of the frequency at which the largest parts have 50 ohm.
_FREQUENCIES = np.geomspace(0.8, 10, 6)
_NOISE = 0.002


def _candidates(circuit: Circuit, frequency: Reals, rng: np.random.Generator) -> Integers:
    """Shuffled. Most pass power well at some high frequency, as the codes that match an antenna do."""
    tuner, stars = circuit.tuner, natural_stars(circuit.tuner)
    drawn = np.unique(np.concatenate([varied_codes(star, _DRAWN // len(stars), rng) for star in stars]))
    drawn = rng.permutation(drawn[tuner.allows(drawn)])
    passing = np.abs(circuit.s(np.zeros(circuit.size), drawn, frequency)[..., 1, 0]) ** 2
    liking = 0.02 + np.mean(passing / passing.mean(axis=0), axis=1)
    liking /= [np.sum(liking[modes == mode]) for modes in [tuner.mode_field.of(drawn)] for mode in modes]
    return rng.choice(drawn, min(_CANDIDATES, len(drawn)), replace=False, p=liking / liking.sum())


def _most_telling(slopes: Complexes, count: int) -> list[int]:
    """Greedily, the candidates that most reduce the variance of the predictions for all of them."""
    rows = slopes.reshape(len(slopes), -1, slopes.shape[-1]) / _NOISE
    whitened, chosen = np.concatenate([rows.real, rows.imag], axis=1), list[int]()
    identity = np.eye(whitened.shape[1])
    for _ in range(count):
        flat = whitened.reshape(-1, whitened.shape[-1])
        seen = identity + whitened @ whitened.swapaxes(1, 2)
        useful = (flat @ (flat.T @ flat)).reshape(whitened.shape) @ whitened.swapaxes(1, 2)
        gains = np.trace(np.linalg.solve(seen, useful), axis1=1, axis2=2)
        gains[chosen] = -np.inf
        chosen.append(best := int(gains.argmax()))
        _, sizes, directions = np.linalg.svd(whitened[best], full_matrices=False)
        flat = flat - (flat @ directions.T * (1 - (1 + sizes**2) ** -0.5)) @ directions
        whitened = flat.reshape(whitened.shape)
    return chosen


@lru_cache(maxsize=8)
def _planned(tuner: Tuner, verification: int, seed: int) -> tuple[int, ...]:
    frequency = natural_frequency(tuner) * _FREQUENCIES
    circuit = Circuit(tuner, (frequency[0], frequency[-1]))
    codes = _candidates(circuit, frequency, np.random.default_rng(seed))
    checks = codes[: min(verification, len(codes) // 5)]
    codes = codes[len(checks) :]
    zeros = np.zeros((len(codes), len(frequency), 3), np.complex128)
    forward = np.tile([1.0, 1, 0], (len(codes), 1))  # The least that any kind of sweep gives.
    sample = Sample(circuit, codes, frequency, zeros, forward, zeros[..., 0], np.zeros(len(codes), dtype=bool))
    count = min(max(round(_CODES_PER_BIT * tuner.bits), _LEAST_CODES), len(codes))
    return (*codes[_most_telling(sample.slopes(np.zeros(circuit.size))[1], count)].tolist(), *checks.tolist())


def circuit_plan(tuner: Tuner, verification: int = VERIFICATION_CODES, seed: int = 0) -> Integers:
    """The codes that check the model come last."""
    if reason := obstacle(tuner):
        raise InputError(f"{reason}; describe it in the tuner file, or use the cascade plan")
    return np.array(_planned(tuner, verification, seed), dtype=np.int64)
