"""The least loss with which each load of a grid can be matched."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.rf.circles import matchable_loads, power
from labctl.tuner.coverage.raster import Circles, Raster, unrolled
from labctl.tuner.coverage.region import Coverage
from labctl.tuner.coverage.request import LOSS_RESOLUTION, Question, check_work, load_radius
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import Model
from labctl.tuner.readings import Progress

LossKind = Literal["loss", "heat"]


@dataclass(frozen=True, eq=False, repr=False)
class LossMap(Coverage):
    """A `Coverage` with the best code for each load, as returned by `loss_map`.

    Attributes:
        loss_db: For each of `loads`, the loss in dB, heat and mismatch together. Infinite where it is not matched.
        codes: For each of `loads`, the best code. It is -1 where the load is not matched.
    """

    loss_db: Reals
    codes: Integers

    def summary(self) -> dict[str, Any]:
        """Return `median_loss_db` and `worst_loss_db` of the matched loads. Both are None if there are none."""
        losses = self.loss_db[self.matched]
        return {
            "median_loss_db": float(np.median(losses)) if len(losses) else None,
            "worst_loss_db": float(losses.max()) if len(losses) else None,
        }


def loss_weights(s: Complexes, kind: LossKind = "loss") -> Reals:
    """k, of shape (4, ...). With the load x + jy, and m = x^2 + y^2, the power ratio that is lost is

    (k0 + k1 x + k2 y + k3 m) / (1 - m)
    """
    t11, t12, t21, t22 = twoport.entries(twoport.s_to_transfer(s))

    def wave(slope: Complexes, constant: Complexes) -> Reals:
        cross = 2 * constant * slope.conj()
        return np.stack([power(constant), cross.real, cross.imag, power(slope)])

    return wave(t21, t22) - wave(t11, t12) if kind == "heat" else wave(t21, t22)


class BestCodes:
    """For each cell, the best of the codes offered so far whose circles hold it."""

    def __init__(self, raster: Raster) -> None:
        self._raster = raster
        self._least = np.full(raster.loads.size, np.inf)
        self._codes = np.full(raster.loads.size, -1, dtype=np.int64)

    def offer(self, codes: Integers, circles: Circles, weights: Reals) -> None:
        raster = self._raster
        across = raster.loads.real.ravel()
        for runs in raster.runs(circles, np.flatnonzero(circles.reach(raster.radius))):
            k0, k1, k2, k3 = weights[:, runs.owner]
            y = raster.axis[runs.row]
            k0 += y * (k2 + k3 * y)
            for run, cell in unrolled(runs.row * raster.points + runs.start, runs.stop - runs.start):
                x = across[cell]
                value = k0[run] + x * (k1[run] + k3[run] * x)
                better = np.flatnonzero(value < self._least[cell])
                run, cell, value = run[better], cell[better], value[better]
                np.minimum.at(self._least, cell, value)
                best = value == self._least[cell]
                self._codes[cell[best]] = codes[runs.owner[run[best]]]

    @property
    def codes(self) -> Integers:
        return np.where(self._raster.in_disc, self._codes.reshape(self._raster.loads.shape), -1)

    @property
    def loss_db(self) -> Reals:
        loads = self._raster.loads
        return twoport.loss_db(np.where(self.codes < 0, 0, (1 - power(loads)) / self._least.reshape(loads.shape)))


def as_map(question: Question, load_vswr: float, loss_db: Reals, codes: Integers) -> LossMap:
    return LossMap(
        question.source, question.frequency, question.vswr, load_vswr, question.generator, codes >= 0, loss_db, codes
    )


def loss_map(
    source: Model | Tuner,
    frequency: float | str,
    vswr: float = 1.5,
    load_vswr: float = 10.0,
    *,
    generator: complex | str = twoport.Z0,
    resolution: int = LOSS_RESOLUTION,
    progress: Progress | None = None,
) -> LossMap:
    """Find the best code and its loss for each load of a grid.

    The best code is the one that `Model.match` chooses: the least loss among the codes within the VSWR limit.

    Args:
        source: A fitted model, or a tuner whose nominal circuit is solved with its losses and strays.
        frequency: In Hz, or text such as "7.1MHz".
        vswr: The VSWR limit at the transmitter.
        load_vswr: Loads up to this VSWR (at 50 ohm) are counted. Infinity counts the whole Smith chart.
        generator: The transmitter's impedance in ohms. A match is a conjugate match.
        resolution: The number of loads across the square grid, from 8 to 4096.
        progress: Called with the number of codes done and the total.

    Returns:
        The coverage, with a code and a loss for each load.

    Raises:
        InputError: If a value is out of range, the frequency is outside the model's range, the tuner has opaque
            banks, or it has too many codes.
    """
    question = Question.checked(source, frequency, vswr, generator)
    best = BestCodes(Raster(load_radius(load_vswr), resolution))
    check_work(question.count, "lower the resolution", resolution)
    for codes, s in question.blocks(progress):
        best.offer(codes, Circles(*matchable_loads(s, vswr).as_circles()), loss_weights(s))
    return as_map(question, load_vswr, best.loss_db, best.codes)


def losses_of(result: Coverage) -> LossMap:
    """The loss map of the same tuner, frequency, limit and loads."""
    case = (result.source, result.frequency, result.vswr, result.load_vswr)
    return result if isinstance(result, LossMap) else loss_map(*case, generator=result.generator)


def safe_powers(losses: LossMap) -> Reals:
    """For each load, the watts that its code of least loss can take. NaN where it is not matched."""
    source, matched = losses.source, losses.matched
    if not isinstance(source, Model) or not source.tuner.is_rated:
        raise InputError(
            "the safe power needs a fitted model with ratings; add `max_volts` or `max_amps` to the tuner file, and "
            "give that with --ratings"
        )
    powers = np.full(matched.shape, np.nan)
    codes, loads = losses.codes[matched], losses.loads[matched]
    powers[matched] = source.stresses.safe_powers(codes, losses.frequency, loads, losses.generator)
    return powers


def power_summary(losses: LossMap) -> dict[str, float | None]:
    powers = safe_powers(losses)[losses.matched]
    least, median = np.quantile(powers, [0, 0.5], method="lower").tolist() if len(powers) else (None, None)
    return {"median_safe_power": median, "least_safe_power": least}
