"""A seeded random search for the part values of least cost.

Each split of the relays is first tried briefly, with values in geometric progression. The best splits are then
refined part by part.
"""

import itertools
import logging
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from labctl.errors import InputError
from labctl.rf.arrays import Reals
from labctl.rf.preferred import preferred_values
from labctl.rf.twoport import Z0
from labctl.tuner.description import UNITS, Bank
from labctl.tuner.readings import Progress
from labctl.tuner.synthesis.request import MAX_BANK_RELAYS
from labctl.tuner.synthesis.score import Score, Values

_log = logging.getLogger(__name__)

_Logs: TypeAlias = tuple[Reals, ...]
"""The logarithms of each bank's values, before they are rounded."""

_WORK = 20e6
_FEWEST_TRIALS, _MOST_TRIALS = 400, 4000
# Shares of the trials: for each split, for all splits together, and for each of the two best.
_BRIEF, _SURVEY, _FINALIST = 0.06, 0.45, 0.12
_LIGHT_SPEED = 3e8


@dataclass(frozen=True)
class _Trial:
    logs: _Logs
    values: Values
    cost: float


def _first_guess(bank: Bank, relays: int, frequency: Reals) -> Reals:
    """Binary values whose sum suits the lowest frequency."""
    omega = 2 * np.pi * frequency.min()
    if bank.kind == "line":
        total = np.pi * _LIGHT_SPEED * bank.velocity_factor / omega
    else:
        ohms = Z0 * {"shunt_c": 1 / 3, "series_l": 3, "series_c": 2, "shunt_l": 3, "bypassed_c": 10}[bank.kind]
        total = ohms / omega if UNITS[bank.kind] == "H" else 1 / (ohms * omega)
    return np.asarray(np.log(total * 2.0 ** np.arange(relays) / (2**relays - 1)))


class Search:
    def __init__(self, score: Score, split: tuple[int, ...], progress: Progress | None) -> None:
        self._score, self._request, self._split, self._progress = score, score.request, split, progress
        self._random = np.random.default_rng(score.request.seed)
        self._costs: dict[Values, float] = {}
        usual = np.clip(_WORK / score.work(split), _FEWEST_TRIALS, _MOST_TRIALS)
        self._total, self._done = max(int(usual * score.request.effort), 20), 0
        self._limits = [self._request.limits(UNITS[bank.kind]) for bank in score.circuit.banks]
        self._stock = [self._stock_of(bank) for bank in score.circuit.banks]

    def _stock_of(self, bank: Bank) -> Reals | None:
        if (series := self._request.series) is None or bank.kind == "line":
            return None
        if not len(stock := preferred_values(series, *self._request.limits(UNITS[bank.kind]))):
            raise InputError(f"no {series} value lies within the limits on the parts; widen them")
        return stock

    def _trial(self, logs: _Logs) -> _Trial:
        kept, values = [], []
        for parts, (low, high), stock in zip(logs, self._limits, self._stock, strict=True):
            if self._request.binary:
                steps = np.log(2) * np.arange(len(parts))
                if np.log(high / low) < steps[-1] - 1e-9:
                    return _Trial(logs, (), np.inf)
                # The smallest part is rounded, so that the others are exact multiples of it.
                first = np.clip(float(f"{np.exp(np.mean(parts - steps)):.2g}"), low, high / np.exp(steps[-1]))
                parts = np.log(first) + steps
            kept.append(parts := np.sort(np.clip(parts, np.log(low), np.log(high))))
            exact = np.exp(parts) if stock is None else stock[np.abs(np.log(stock) - parts[:, None]).argmin(axis=1)]
            digits = 6 if self._request.binary else 3
            values.append(tuple(min(max(float(f"{value:.{digits}g}"), low), high) for value in exact))
        if (key := tuple(values)) not in self._costs:
            self._costs[key] = self._score.cost(key)
        return _Trial(tuple(kept), key, self._costs[key])

    def _changed(self, logs: _Logs, size: float, by_part: bool) -> _Logs:
        """With one bank scaled, stretched from either end, or changed in one part or in all from one part up."""
        bank = int(self._random.integers(len(logs)))
        place = np.arange(count := len(logs[bank]))
        shapes = [np.ones(count)]
        if not self._request.binary:
            shapes += [place / max(count - 1, 1), place[::-1] / max(count - 1, 1)]
            if by_part:
                part = self._random.integers(count)
                shapes += [place == part] * 3 + [place >= part, place <= part]
        step = size * self._random.normal() * shapes[self._random.integers(len(shapes))]
        return (*logs[:bank], logs[bank] + step, *logs[bank + 1 :])

    def _improved(self, best: _Trial, share: float, sizes: tuple[float, float], by_part: bool) -> _Trial:
        """Keeps each random change that costs no more. The changes shrink from the first size to the second."""
        for size in np.geomspace(*sizes, min(max(int(share * self._total), 1), self._total - self._done)):
            known = len(self._costs)
            # Rounding often leads back to values that were tried before, which takes no time.
            for _ in range(10):
                trial = self._trial(self._changed(best.logs, size * self._random.choice([0.4, 1, 2.5]), by_part))
                best = trial if trial.cost <= best.cost else best
                if len(self._costs) > known:
                    break
            self._done += 1
            if self._progress:
                self._progress(self._done, self._total)
        return best

    def _resplit(self, logs: _Logs, split: tuple[int, ...]) -> _Logs:
        """The same largest parts, with more or fewer small ones."""
        return tuple(
            np.r_[parts[0] - np.log(2) * np.arange(relays - len(parts), 0, -1), parts[-relays:]]
            for parts, relays in zip(logs, split, strict=True)
        )

    def _survey(self, start: _Trial) -> list[_Trial]:
        """Moves one relay at a time from the best split so far. Returns each split's best, best first."""
        found = {self._split: self._improved(start, 2 * _BRIEF, (0.5, 0.1), by_part=False)}
        while not self._request.split and self._done < _SURVEY * self._total:
            best, unit = min(found, key=lambda split: found[split].cost), np.eye(len(self._split), dtype=int)
            moved = (tuple((best + gain - loss).tolist()) for gain, loss in itertools.permutations(unit, 2))
            new = [split for split in moved if split not in found and 1 <= min(split) <= max(split) <= MAX_BANK_RELAYS]
            if not new:
                break
            starts = {split: self._trial(self._resplit(found[best].logs, split)) for split in new}
            split = min(new, key=lambda split: starts[split].cost)
            found[split] = self._improved(starts[split], _BRIEF, (0.3, 0.1), by_part=False)
        _log.info("Cost of each split: %s", {split: round(trial.cost, 5) for split, trial in found.items()})
        return sorted(found.values(), key=lambda trial: trial.cost)

    def run(self, given: Values | None) -> Values:
        """The best values found. Those `given` are tried too."""
        banks = zip(self._score.circuit.banks, self._split, strict=True)
        finalists = self._survey(self._trial(tuple(_first_guess(*each, self._score.frequency) for each in banks)))[:2]
        if given:
            finalists.append(self._trial(self._resplit(tuple(np.log(sorted(each)) for each in given), self._split)))
        finalists = sorted(finalists, key=lambda trial: trial.cost)[:2]
        finalists = [self._improved(trial, _FINALIST, (0.2, 0.08), by_part=True) for trial in finalists]
        best = self._improved(min(finalists, key=lambda trial: trial.cost), 1, (0.15, 0.03), by_part=True)
        if not best.values:
            raise InputError("binary values do not fit within the limits on the parts; widen them, or use fewer relays")
        _log.info("Tried %d sets of values; the best costs %.5f", len(self._costs), best.cost)
        return best.values
