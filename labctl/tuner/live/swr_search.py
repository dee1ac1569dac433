"""Chooses codes from SWR readings alone: first those that tell most about the load, then the one of least loss."""

from copy import copy

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Flags, Integers, Reals
from labctl.tuner.description import Tuner, bypass_code
from labctl.tuner.live.antenna_memory import Spot
from labctl.tuner.live.load_belief import METER_ERROR, LoadBelief, Sizes, as_shown
from labctl.tuner.models.base import Model
from labctl.tuner.models.nominal import DETUNING, nominal_model

_LOADS_SEARCHED, _RUNNERS_UP, _LOADS_JUDGED = 16, 2, 192
_BIN = 0.07  # Readings that differ by this much in |reflection| tell loads apart.
_WORTH_OF_A_NAT = 0.15  # Against the chance of a match.
_LOSS_SCALE, _WORTH_A_WRITE = 0.4, 0.1  # dB
_LARGEST_CHANCE_OF_LOSS = 0.001
_ALLOWANCE = 1.6 * METER_ERROR
"""A reading this far inside the limit is a match whatever the meter's errors."""
_HOPELESS = 0.02
_LEAST_READINGS = 6
_WORTH_OF_STAYING, _LEAST_WORTH = 0.02, 0.05


class SwrSearch:
    def __init__(
        self,
        source: Model | Tuner,
        hertz: float,
        vswr: float,
        max_loss: float,
        power: float | None,
        meter_limit: float,
        remembered: Spot | None = None,
    ) -> None:
        self._is_nominal = isinstance(source, Tuner)
        self.model = nominal_model(source, hertz) if isinstance(source, Tuner) else source
        self.belief, self.readings = LoadBelief(remembered), dict[int, float]()
        """The last VSWR shown with each code."""
        self.hertz, self.vswr, self._max_loss, self._meter_limit = hertz, vswr, max_loss, meter_limit
        self._power = power if self.model.tuner.is_rated else None
        self._limit = twoport.reflection_limit(vswr)
        self._aim = max(self._limit - _ALLOWANCE, self._limit / 2)
        self._full_scale = twoport.reflection_limit(meter_limit)

    def _s(self, codes: Integers | list[int], factor: float = 1.0) -> Complexes:
        return self.model.s(codes, self.hertz * factor)[:, None]

    def _expected(self, codes: Integers | list[int], loads: Complexes) -> Sizes:
        """(codes, loads)"""
        s = self._s(codes)
        passed = s[..., 1, 0] * loads / (1 - s[..., 1, 1] * loads)
        seen = s[..., 0, 0] + s[..., 0, 1] * passed
        if self._is_nominal:
            error = np.abs(twoport.input_reflection(self._s(codes, DETUNING), loads) - seen) / 2**0.5
        else:
            error = (self.model.error or 0.0) * (1 + np.abs(passed)) ** 2
        return as_shown(np.abs(seen), error)

    def losses(self, codes: Integers | list[int], loads: Complexes) -> Reals:
        """In dB, (codes, loads)."""
        return np.asarray(twoport.loss_db(np.maximum(twoport.transducer_gain(self._s(codes), loads), 1e-6)))

    def is_saturated(self, vswr: float) -> bool:
        return vswr >= self._meter_limit

    def add(self, code: int, vswr: float) -> None:
        self.readings[code] = vswr = min(vswr, self._meter_limit)
        if self.model.knows(code):
            (mean,), (sigma,) = self._expected([code], self.belief.loads)
            self.belief.update(Sizes(mean, sigma), twoport.reflection_limit(vswr), is_saturated=self.is_saturated(vswr))

    def _keep_ratings(self, codes: Integers) -> Flags:
        if self._power is None:
            return np.ones(len(codes), dtype=bool)
        load = self.belief.estimate()[0]
        return self.model.stresses.safe_powers(codes, self.hertz, load, twoport.Z0) >= self._power

    def is_lossy(self, code: int) -> bool:
        """Whether the readings leave a real chance that its heat alone is beyond the loss limit."""
        s, loads = self._s([code]), self.belief.loads
        entering = 1 - np.abs(twoport.input_reflection(s, loads)) ** 2
        shown = 1 - twoport.reflection_limit(min(self.readings[code], self.vswr)) ** 2
        gain = shown * twoport.transducer_gain(s, loads) / np.maximum(entering, twoport.TINY)
        return bool(self.belief.weights @ (gain[0] < 10 ** (-self._max_loss / 10)) > _LARGEST_CHANCE_OF_LOSS)

    def is_match(self, code: int, *, surely: bool = False) -> bool:
        """By its own reading, and by what all the readings say of its loss and its stress."""
        vswr = self.readings.get(code, np.inf)
        if vswr >= self._meter_limit or vswr > (twoport.vswr(self._aim) if surely else self.vswr):
            return False
        return self.model.knows(code) and not self.is_lossy(code) and bool(self._keep_ratings(np.array([code]))[0])

    def _candidates(self) -> Integers:
        codes: list[int] = []
        goal = float(twoport.vswr(self._aim))
        for load in np.unique(self.belief.drawn(_LOADS_SEARCHED)):
            impedance = complex(twoport.impedance(load))
            best = self.model.match(self.hertz, impedance, goal, runners_up=_RUNNERS_UP, power=self._power)
            codes += [match.code for match in (best, *best.runners_up)]
        return np.setdiff1d(codes, list(self.readings))

    def _chances(self, size: Reals, sigma: Reals, losses: Reals) -> tuple[Reals, Reals]:
        """Of a match, (codes, loads); and for each code its mean, in which a match counts less the more it loses."""
        chance = (1 + np.tanh((self._aim + _ALLOWANCE / 2 - size) / sigma)) / 2 * (losses <= self._max_loss)
        return chance, np.mean(chance * np.exp((losses.min(axis=0) - losses) / _LOSS_SCALE), axis=1)

    def likeliest_code(self, present: int) -> int:
        """The one to set with no reading to go by. The present code stays unless another is clearly better."""
        codes, loads = self._candidates(), self.belief.drawn(_LOADS_JUDGED)
        codes = np.append(present, codes) if self.model.knows(present) else codes
        worth = self._chances(*self._expected(codes, loads), self.losses(codes, loads))[1] * self._keep_ratings(codes)
        worth += _WORTH_OF_STAYING * (codes == present)
        return int(codes[worth.argmax()]) if worth.max() > _LEAST_WORTH else present

    def next_code(self) -> int | None:
        """None if no other code is worth a write."""
        if not len(codes := self._candidates()):
            return None
        loads = self.belief.drawn(_LOADS_JUDGED)
        (size, sigma), losses = self._expected(codes, loads), self.losses(codes, loads)
        chance, worth = self._chances(size, sigma, losses)
        if matches := [code for code in self.readings if self.is_match(code, surely=True)]:
            gains = (self.losses(matches, loads).mean(axis=1).min() - losses.mean(axis=1)) * self._keep_ratings(codes)
            return int(codes[gains.argmax()]) if gains.max() > _WORTH_A_WRITE else None
        if len(self.readings) >= _LEAST_READINGS and chance.max(axis=0).mean() < _HOPELESS:
            return None
        return int(codes[np.argmax(worth + _WORTH_OF_A_NAT * self._information(size, sigma))])

    def _information(self, size: Reals, sigma: Reals) -> Reals:
        """For each code, the entropy of its reading, less that of the errors where they exceed a bin."""
        bins = np.ceil(np.maximum(self._full_scale - size, 0) / _BIN).astype(np.int64)
        shares = np.mean(bins[..., None] == np.arange(bins.max() + 1), axis=1)
        blur = np.mean(np.log(np.maximum(2 * sigma / _BIN, 1)) * (bins > 0), axis=1)
        return np.asarray(-np.sum(shares * np.log(np.maximum(shares, twoport.TINY)), axis=1) - blur)

    def final_code(self) -> int:
        """The match of least loss. Without one, the lowest VSWR that is not due to loss, or else the bypass."""
        if matches := [code for code in self.readings if self.is_match(code, surely=True)]:
            return matches[int(self.losses(matches, self.belief.drawn(_LOADS_JUDGED)).mean(axis=1).argmin())]
        rising = sorted(filter(self.model.knows, self.readings), key=self.readings.__getitem__)
        harmless = (code for code in rising if self.readings[code] < self._meter_limit and not self.is_lossy(code))
        return next(filter(self.is_match, rising), next(harmless, bypass_code(self.model.tuner)))

    def spot(self, code: int) -> Spot:
        """What to remember of the antenna, once `code` has matched it.

        That is the load for which the model itself gives the code's reading, so that the model's errors largely cancel.
        """
        belief = copy(self.belief)
        (size,), _ = self._expected([code], belief.loads)
        belief.update(as_shown(size, 0.0), twoport.reflection_limit(self.readings[code]), is_saturated=False)
        load = belief.centre()
        return Spot(self.hertz, load, float(np.median(twoport.mismatch(belief.drawn(_LOADS_JUDGED), load))))
