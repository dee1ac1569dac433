"""Finds how the relays and ports really answer, by trying faults on the ladder until it fits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from labctl.rf.arrays import Integers
from labctl.tuner.diagnosis.ladder_fit import Fit, Sample, fit_ladder
from labctl.tuner.diagnosis.sampling import spread

_MOST_FAULTS = 5
_SCREENED_ROWS, _SCREENED_POINTS, _SCREENED_KEPT = 72, 2, 3
_MOST_SUSPECTS = 4
_ODD_VALUE = 0.25
# Differences in the mean logarithm of the squared error.
_PROMISING, _CLEARLY_BETTER, _NO_WORSE = 0.03, 0.25, 0.1


@dataclass(frozen=True)
class Wiring:
    reversed: bool = False
    swaps: frozenset[tuple[int, int]] = frozenset()
    inverted: int = 0
    stuck_in: int = 0
    stuck_out: int = 0

    @property
    def faults(self) -> int:
        return self.reversed + len(self.swaps) + (self.inverted | self.stuck_in | self.stuck_out).bit_count()

    def actual(self, codes: Integers) -> Integers:
        for first, second in self.swaps:
            codes = codes ^ ((codes >> first ^ codes >> second) & 1) * (1 << first | 1 << second)
        return (codes ^ self.inverted | self.stuck_in) & ~self.stuck_out

    def applied(self, sample: Sample) -> Sample:
        return replace(
            sample, codes=self.actual(sample.codes), entries=2 - sample.entries if self.reversed else sample.entries
        )

    def freed(self, mask: int) -> "Wiring":
        """With these bits no longer stuck."""
        return replace(self, stuck_in=self.stuck_in & ~mask, stuck_out=self.stuck_out & ~mask)

    def with_stuck(self, bit: int, is_in: bool) -> "Wiring":
        free = replace(self.freed(1 << bit), inverted=self.inverted & ~(1 << bit))
        if is_in:
            return replace(free, stuck_in=free.stuck_in | 1 << bit)
        return replace(free, stuck_out=free.stuck_out | 1 << bit)

    def with_inverted(self, bit: int) -> "Wiring":
        return replace(self.freed(1 << bit), inverted=self.inverted ^ 1 << bit)

    def with_swaps(self, bits: list[int]) -> Iterator["Wiring"]:
        for pair in combinations(sorted(bits), 2):
            if all(pair == other or not set(pair) & set(other) for other in self.swaps):
                yield replace(self.freed(1 << pair[0] | 1 << pair[1]), swaps=self.swaps ^ {pair})


def suspects(fit: Fit) -> list[int]:
    """The parts that are surely far from nominal, the farthest first."""
    count = fit.sample.ladder.part_count
    excess = np.abs(fit.x[:count] - 1) - _ODD_VALUE - 2 * fit.sigma[:count]
    return [int(bit) for bit in np.argsort(-excess) if excess[bit] > 0]


def _fit_wiring(sample: Sample, wiring: Wiring) -> Fit:
    """A bank's stuck relay only sets the start, so that the readings can still show what it switches."""
    ladder = sample.ladder
    start = ladder.prior.copy()
    for unknowns in ladder.banks:
        for bit, weight in enumerate(unknowns.weights / unknowns.weights.max(), unknowns.field.shift):
            start[bit] *= not (wiring.stuck_in | wiring.stuck_out) >> bit & 1
            start[unknowns.offset] += weight * (wiring.stuck_in >> bit & 1)
    return fit_ladder(wiring.freed(ladder.bank_mask).applied(sample), start)


def _screened(sample: Sample, wiring: Wiring, fit: Fit) -> list[Wiring]:
    """The further faults that bring the nominal circuit nearest to the readings."""
    some = np.random.default_rng(0).permutation(len(sample.codes))[:_SCREENED_ROWS]
    rows = np.union1d(some, np.argsort(-fit.errors)[: _SCREENED_ROWS // 4])
    few = sample.part(rows, spread(len(sample.frequency) // 2 + 1, _SCREENED_POINTS))
    bits = list(range(sample.ladder.tuner.bits))
    trials = [wiring, *(wiring.with_stuck(bit, is_in) for bit in bits for is_in in (False, True))]
    trials += [*(wiring.with_inverted(bit) for bit in bits), *wiring.with_swaps(bits)]
    together = replace(
        wiring.applied(few),
        codes=np.concatenate([trial.actual(few.codes) for trial in trials]),
        s=np.tile(few.s, (len(trials), 1, 1)),
    )
    turned = replace(wiring, reversed=not wiring.reversed)
    errors = np.append(together.errors(few.ladder.prior), turned.applied(few).errors(few.ladder.prior))
    badness = np.log(errors.reshape(-1, len(rows)) + few.floor + 0.02**2).mean(axis=1)
    # Of two accounts that are alike, such as an inverted side relay and reversed ports, the second is likelier.
    badness[-1] -= 1e-6
    best = np.argsort(badness, kind="stable")[:_SCREENED_KEPT]
    return [[*trials, turned][index] for index in best if badness[index] < badness[0] - _PROMISING]


def _is_better(trial: tuple[Wiring, Fit], best: tuple[Wiring, Fit]) -> bool:
    def oddities(wiring: Wiring, fit: Fit) -> float:
        wired = wiring.freed(fit.sample.ladder.bank_mask)
        return len(suspects(fit)) + wired.faults - 0.1 * wired.inverted.bit_count() - 0.2 * wired.reversed

    change = trial[1].badness - best[1].badness
    return change < -_CLEARLY_BETTER or (change < _NO_WORSE and oddities(*trial) < oddities(*best))


def find_wiring(sample: Sample) -> tuple[Wiring, Fit]:
    """Reversed ports, swapped and inverted relays, and stuck modes. A bank's stuck relay shows as a part of 0."""
    best = Wiring(), _fit_wiring(sample, Wiring())
    tried = {best[0]}
    for _ in range(_MOST_FAULTS):
        wiring, fit = best
        odd = suspects(fit)[:_MOST_SUSPECTS]
        is_exact = bool(np.quantile(fit.errors, 0.97) < 3 * sample.floor)
        if is_exact and not odd:
            break
        trials = [wiring.with_inverted(bit) for bit in odd if fit.x[bit] < -0.5]
        # Relays that a close fit shows to do nothing are stuck, not swapped.
        trials += wiring.with_swaps([bit for bit in odd if not is_exact or abs(fit.x[bit]) > 0.005])
        for trial in [*([] if is_exact else _screened(sample, wiring, fit)), *trials]:
            if trial not in tried:
                tried.add(trial)
                if _is_better(fitted := (trial, _fit_wiring(sample, trial)), best):
                    best = fitted
        if best[0] == wiring:
            break
    return best[0].freed(sample.ladder.bank_mask), best[1]
