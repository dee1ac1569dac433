"""Finds single rows in which a relay was not as commanded."""

from dataclasses import replace

import numpy as np

from labctl.rf.arrays import Flags, Reals
from labctl.tuner.diagnosis.ladder import Ladder
from labctl.tuner.diagnosis.ladder_fit import Fit, Sample, fit_ladder
from labctl.tuner.diagnosis.sampling import power
from labctl.tuner.diagnosis.wiring import suspects

_WORST_ROWS, _MOST_SUSPECTS, _ROUNDS = 48, 3, 3


def with_nominal(ladder: Ladder, x: Reals, bits: list[int]) -> Reals:
    """With these parts as the file has them, and nothing more in their banks."""
    x = x.copy()
    for bit in bits:
        if bit < ladder.part_count:
            x[bit], x[ladder.part_count + bit] = 1.0, 0.0
            unknowns = ladder.bank_of(bit)
            if x[unknowns.offset] * unknowns.weights.max() > 0.3 * unknowns.weights[bit - unknowns.field.shift]:
                x[unknowns.offset] = 0.0
    return x


def shown_rows(fit: Fit, bit: int) -> Flags:
    """The rows that show a relay to be as supposed."""
    return fit.sample.flipped(bit).errors(fit.x) > 4 * np.maximum(fit.errors, fit.usual)


def wrong_rows(sample: Sample, x: Reals, bit: int) -> Flags:
    """The rows that fit better with a relay the other way."""
    return sample.flipped(bit).errors(x) < sample.errors(x) / 2


def _corrected(sample: Sample, wrong: Flags, bit: int) -> Sample:
    return replace(sample, codes=sample.codes ^ wrong.astype(np.int64) << bit)


def _are_lapses(fit: Fit, wrong: Flags, bit: int) -> bool:
    """A relay is one way or the other, while the ladder's own errors leave rows part of the way between."""
    predicted = fit.sample.predict(fit.x)
    step = fit.sample.flipped(bit).predict(fit.x) - predicted
    size = power(step) + 1e-30
    along = np.abs(np.mean((fit.sample.s - predicted) * step.conj(), axis=(1, 2))) / size
    visible = size > 16 * fit.usual
    sure = wrong & visible & (along < 0.2) & (fit.errors < size / 12)
    return bool(sure.sum() > 3 * np.sum(visible & (along > 0.2)))


def _voted_relays(fit: Fit) -> list[int]:
    """The relays whose other state would best explain the worst rows."""
    worst = np.argsort(-fit.errors)[:_WORST_ROWS]
    rows = fit.sample.part(worst)
    others = np.array([rows.flipped(bit).errors(fit.x) for bit in range(rows.ladder.tuner.bits)])
    votes = np.bincount(others.argmin(axis=0)[others.min(axis=0) < fit.errors[worst] / 6], minlength=1)
    return [int(bit) for bit in np.argsort(-votes)[:_MOST_SUSPECTS] if votes[bit]]


def find_lapses(fit: Fit) -> tuple[Fit, list[int]]:
    """The relays that were the other way in some rows, and the fit with those rows' codes put right."""
    found: list[int] = []
    if fit.errors.max() < 6 * fit.sample.floor:
        return fit, found
    # A relay that fails often drags its part's value away, and then no row stands out.
    odd = suspects(fit)[:_MOST_SUSPECTS]
    for bit in dict.fromkeys(odd + _voted_relays(fit)):
        supposed = fit.sample
        x, wrong = with_nominal(supposed.ladder, fit.x, [bit] * (bit in odd)), np.zeros(len(supposed.codes), dtype=bool)
        for _ in range(_ROUNDS):
            before, wrong = wrong, wrong_rows(supposed, x, bit)
            if np.array_equal(before, wrong):
                break
            x = fit_ladder(_corrected(supposed, wrong, bit), x, 5 if bit in odd else 2).x
        corrected = _corrected(supposed, wrong, bit)
        trial = Fit(corrected, x, corrected.errors(x))
        # A stuck relay's part of 0 explains the rows just as well.
        is_news = (shown_rows(trial, bit) & (fit.errors > 6 * np.maximum(trial.errors, trial.usual))).any()
        if is_news and trial.badness < fit.badness and _are_lapses(trial, wrong, bit):
            fit = trial
            found.append(bit)
    return fit, found
