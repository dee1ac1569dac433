"""Fits one circuit to all the frequencies of some readings."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from labctl.errors import InputError
from labctl.rf.arrays import Flags, Integers, Reals
from labctl.tuner.circuit_fit import CircuitFit, refined
from labctl.tuner.diagnosis.sampling import spread
from labctl.tuner.models.circuit.network import Circuit, obstacle
from labctl.tuner.models.circuit.sample import Sample
from labctl.tuner.readings import Progress, Rows, roughness

_MOST_FITTED, _MOST_HELD_OUT = 96, 32
# Codes times frequencies in each round of the fit, and the most iterations in it.
_ROUNDS = ((400, 40), (1100, 12), (2800, 4))
_MOST_CHECKED = 512
# A stray from input to output that changes S by less than this is left out, so that the search stays quick.
_NEGLIGIBLE_BRIDGE = 0.006


@dataclass(frozen=True)
class _Polish(CircuitFit):
    """Resonances miss by most, and matter most."""

    outlier_power: ClassVar[float] = 40.0


class Fitted(NamedTuple):
    circuit: Circuit
    x: Reals
    held_out: tuple[int, ...]
    errors: Reals
    """At each frequency: the mean square error of the held-out codes, in a fit made without them."""
    noise: float | None
    doubts: Reals
    """For each bit of the banks: the standard deviation of its part's value, as a share of that before the fit."""


def _split(codes: Integers) -> tuple[Flags, Flags]:
    """The rows to fit, and those to hold out: the last fifth of a short plan, and otherwise a random choice."""
    distinct = np.array(list(dict.fromkeys(codes.tolist())))
    if len(distinct) > _MOST_FITTED:
        distinct = np.random.default_rng(0).permutation(distinct)[: _MOST_FITTED + _MOST_HELD_OUT]
    kept = len(distinct) - min(len(distinct) // 5, _MOST_HELD_OUT)
    return np.isin(codes, distinct[:kept]), np.isin(codes, distinct[kept:])


def _chosen_rows(source: Rows) -> Integers:
    """A few readings of each code, with some of each state of each relay, however rare."""
    finished = np.flatnonzero(source.done)
    codes = source.codes[finished]
    order = np.argsort(codes, kind="stable")
    is_few = np.empty(len(codes), dtype=bool)
    is_few[order] = np.isin(np.arange(len(codes)) - np.searchsorted(codes[order], codes[order]), (0, 1))
    is_few[order] |= np.diff(codes[order], append=-1) != 0  # The last, which may have another termination.
    return finished[is_few]


def _points(frequency: Reals, count: int) -> Integers:
    """Spread between evenly and logarithmically."""
    roots = np.sqrt(frequency)
    wanted = np.linspace(roots[0], roots[-1], max(count, 2))
    return np.unique(np.interp(wanted, roots, np.arange(len(roots))).round().astype(np.int64))


def _noise(sample: Sample, x: Reals) -> float | None:
    """What the circuit lacks is smooth along frequency, and noise is not."""
    if len(sample.frequency) < 9:
        return None
    return roughness(sample.residuals(x).swapaxes(1, 2)[sample.counts > 0].T, order=2)


def _round(sample: Sample, x: Reals, number: int) -> Reals:
    matrices, iterations = _ROUNDS[number]
    few = sample.part(np.arange(len(sample.codes)), _points(sample.frequency, matrices // len(sample.codes)))
    return refined((_Polish if number else CircuitFit)(few, x, few.errors(x)), iterations).x


def fit_circuit(source: Rows, progress: Progress | None = None) -> Fitted:
    tuner, frequency = source.tuner, source.frequency
    if reason := obstacle(tuner) or ("a circuit cannot include 0 Hz" if frequency[0] <= 0 else None):
        raise InputError(f"{reason}; correct that, or use `--model cascade` on full two-port readings")
    circuit, rows = Circuit(tuner, (float(frequency[0]), float(frequency[-1]))), _chosen_rows(source)
    is_fitted, is_held_out = _split(source.codes[rows])
    used = is_fitted | is_held_out
    every, is_fitted = Sample.of(circuit, source, rows[used]), is_fitted[used]
    report = progress or (lambda done, total: None)

    report(0, 4)
    x = _round(every.part(is_fitted), every.prior, 0)
    noise = _noise(every.part(spread(len(every.codes), 8), slice(_MOST_CHECKED)), x)
    every = replace(every, noise=noise or 0.0)
    report(1, 4)
    x = _round(every.part(is_fitted), x, 1)
    if abs(2 * np.pi * frequency[-1] * circuit.bridge(x[: circuit.size]) * 50) < _NEGLIGIBLE_BRIDGE:
        x = np.concatenate([circuit.without_bridge(x[: circuit.size]), x[circuit.size :]])
        every = replace(every, held=(circuit.bridge_unknown,), start=x)
        x = _round(every.part(is_fitted), x, 1)
    report(2, 4)
    points, errors = spread(len(frequency), _MOST_CHECKED), np.zeros(len(frequency))
    if not is_fitted.all():
        squares = every.part(~is_fitted, points).errors(x).reshape(-1, len(points)).mean(axis=0)
        errors = np.interp(frequency, frequency[points], squares)
    x = _round(every, x, 2)
    report(3, 4)
    few = every.part(np.arange(len(every.codes)), _points(frequency, 8))
    normal = few.linearised(x, np.full(len(few.codes) * len(few.frequency), 1 / max(few.floor, 1e-6)))[0]
    sigma = np.sqrt(np.diag(np.linalg.inv(normal + np.diag(few.stiffness))))
    doubts = sigma[[unknown for bank in circuit.banks.values() for unknown in bank.tolerances]]
    x = circuit.without_bridge(x[: circuit.size]) if every.held else x[: circuit.size]
    report(4, 4)
    return Fitted(circuit, x, tuple(dict.fromkeys(every.codes[~is_fitted].tolist())), errors, noise, doubts)
