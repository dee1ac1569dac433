"""A cable between the calibration plane and the tuner, estimated from readings of one antenna through several codes.

Each reading implies an antenna, and only the right cable makes them all imply the same. The readings span the whole
model, which fixes the number of turns of phase, and which neither a stuck relay nor a stale model can imitate.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.nodal import SPEED_OF_LIGHT
from labctl.tuner.models.base import Model

SURVEY_POINTS = 31
_VELOCITY_FACTOR = 0.66
_LONGEST, _MOST_TURNS = 100e-9, 6
# In radians of the round trip at the highest frequency: a cable too short to matter, and one that must not be missed.
_NEGLIGIBLE, _NOTICEABLE = 0.04, 0.15
# In nepers of the round trip at the highest frequency: for a relay, and for each radian of thin coax.
_RELAY_LOSS, _LOSS_PER_RADIAN = 0.02, 0.02
# In reflection: a misfit that noise and contacts explain.
_GOOD_FIT = 0.015
# One explanation beats another if its misfit is this many times smaller.
_BETTER, _FAR_BETTER = 3, 10
# The worst points are left out, since stations and gaps in the model corrupt some.
_SHARE_KEPT = 0.8
# Over a narrower ratio of frequencies, two readings fit some cable whatever is wrong.
_WIDE_SPAN = 1.5


class Cable(NamedTuple):
    delay: float
    """One way, in seconds. Negative if the path is shorter than it was when calibrated."""
    loss: float = 0.0
    """Of the round trip, in nepers for each root of a hertz."""

    def round_trip(self, frequency: Reals) -> Complexes:
        return np.asarray(np.exp(-4j * np.pi * frequency * self.delay - self.loss * np.sqrt(frequency)))

    @property
    def warning(self) -> str:
        length = abs(self.delay) * SPEED_OF_LIGHT * _VELOCITY_FACTOR
        return (
            f"The `through` path has about {length:.2g} m {'more' if self.delay > 0 else 'less'} cable before the "
            f"tuner than the calibration includes (a delay of {self.delay * 1e9:.2f} ns). Readings are corrected for "
            "it; recalibrate at the tuner's input, with the path relays in place."
        )


NO_CABLE = Cable(0.0)


@dataclass
class CableRecord:
    """What is known of the `through` path, for as long as the bench is open."""

    cable: Cable = NO_CABLE
    is_checked: bool = False


class Survey:
    """Wide sweeps of one antenna, not corrected for any cable: through codes, and under None directly."""

    def __init__(self, model: Model, frequency: Reals) -> None:
        self._model, self._frequency = model, frequency
        self.readings: dict[int | None, Complexes] = {}
        self._per_radian = 1 / (4 * np.pi * frequency[-1])

    def conclude(self, record: CableRecord) -> None:
        """Update the record, if the readings are enough. If no cable explains them, it keeps the one that it has."""
        if len(self.readings) < (2 if self._frequency[-1] >= _WIDE_SPAN * self._frequency[0] else 3):
            return
        s = {code: self._s(code) for code in self.readings}
        cable = self._best_cable(s)
        near = _NOTICEABLE * self._per_radian
        best, without, *beside = self._misfits(
            s, [cable, NO_CABLE, *(Cable(cable.delay + d, cable.loss) for d in (-near, near))]
        )
        if best <= _GOOD_FIT and min(beside) < _BETTER * best / 2:
            return  # The codes are too alike to tell.
        record.is_checked = True
        needed = _BETTER if best <= _GOOD_FIT else _FAR_BETTER
        if abs(cable.delay) > _NEGLIGIBLE * self._per_radian and without > needed * best:
            if self._misfit_if_stuck(s) > 2 * best:
                record.cable = cable
        elif without <= _GOOD_FIT:
            record.cable = NO_CABLE

    def _s(self, code: int | None) -> Complexes:
        return twoport.THROUGH if code is None else self._model.s([code], self._frequency)[0]

    def _best_cable(self, s: dict[int | None, Complexes]) -> Cable:
        """A scan of the delay, then finer and finer grids of delay and loss."""
        step, root = _NEGLIGIBLE * self._per_radian, np.sqrt(self._frequency[-1])
        longest = min(_LONGEST, _MOST_TURNS * 2 * np.pi * self._per_radian)
        cables = [Cable(delay) for delay in np.arange(-longest, longest, step)]
        # Over a narrow span, cables that differ by whole turns fit alike, and the shortest is the likeliest.
        handicaps = np.array([1 + abs(cable.delay) / longest for cable in cables])
        best = cables[int((self._misfits(s, cables) * handicaps).argmin())]
        most = np.sign(best.delay) * (_RELAY_LOSS + _LOSS_PER_RADIAN * abs(best.delay) / self._per_radian) / root
        for scale in (1, 1 / 4, 1 / 16, 1 / 64):
            steps = scale * np.linspace(-1, 1, 9)
            losses = np.clip(best.loss + most * steps, min(most, 0), max(most, 0))
            cables = [Cable(float(delay), float(loss)) for delay in best.delay + 4 * step * steps for loss in losses]
            best = cables[int(self._misfits(s, cables).argmin())]
        return best

    def _misfit_if_stuck(self, s: dict[int | None, Complexes]) -> float:
        """The least misfit with no cable and any one relay stuck."""
        model, misfits = self._model, [np.inf]
        for bit, state in np.ndindex(model.tuner.bits, 2):
            stuck = {code: code & ~(1 << bit) | state << bit for code in s if code is not None}
            if all(map(model.knows, stuck.values())):
                moved: dict[int | None, Complexes] = {
                    code: self._s(other) for code, other in stuck.items() if other != code
                }
                misfits.append(self._misfits({**s, **moved}, [NO_CABLE])[0])
        return min(misfits)

    def _misfits(self, s: dict[int | None, Complexes], cables: list[Cable]) -> Reals:
        """For each cable, the rms by which the readings would have to move to imply one antenna."""
        delay, loss = np.array(cables).T[..., None]
        round_trip, antennas = Cable(delay, loss).round_trip(self._frequency), []
        for code, reading in self.readings.items():
            s11, s12, s21, s22 = twoport.entries(s[code])
            excess = (reading if code is None else reading / round_trip) - s11
            antennas.append((excess, s12 * s21 + s22 * excess, s22))  # The antenna is the first over the second.
        squares = [
            np.abs(a * per_b - b * per_a) ** 2
            / (np.abs(per_b - b * a22) ** 2 + np.abs(per_a - a * b22) ** 2 + twoport.TINY)
            for (a, per_a, a22), (b, per_b, b22) in combinations(antennas, 2)
        ]
        kept = max(round(_SHARE_KEPT * len(self._frequency)), 1)
        return np.asarray(np.sqrt(np.sort(np.mean(squares, axis=0), axis=-1)[:, :kept].mean(axis=-1)))
