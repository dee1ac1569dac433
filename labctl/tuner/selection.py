"""Which code to command: the model's best, given the limits on loss and heat, the relays' wear and the whole band."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Literal, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, StrictBool, StrictInt, model_validator

from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Flags, Integers, Reals
from labctl.rf.paths import ANTENNA, THROUGH
from labctl.rf.quantities import Impedance, Power, typed_in
from labctl.schema import Name, Section
from labctl.tuner.description import bypass_code
from labctl.tuner.models.base import MAX_RUNNERS_UP, Model
from labctl.tuner.search.match import Criterion, Match

CLEARANCE = 0.01
"""In reflection: this far inside the limit, noise cannot undo a match."""
DIM_GAIN = 0.05
"""Through a code that delivers less than this, the antenna is seen too dimly to undo the model."""
# Ranks are in dB for codes within the limit. The others follow, by their reflection.
_UNMATCHED = 1000.0
_SEARCH_WIDTHS = (16, 64, 256, 2048, 16384, MAX_RUNNERS_UP + 1)
_WIDEST_QUICK = 256
# A code beyond the loss limit must show the radio this VSWR, so that it folds back.
_FOLD_BACK = 3.0
# Shares of the available power: the most that such a code may dissipate, and so little that it need not be changed.
_MOST_DISSIPATED, _LITTLE_DISSIPATED = 0.25, 0.1
_ANY_VSWR = 1e6

M = TypeVar("M", bound=Match)

_Decibels = Annotated[float, typed_in("dB")]


class TuningSettings(Section):
    """The `tuning` section of an experiment file."""

    vswr: float = Field(1.5, ge=1, le=100, description="the limit")
    max_loss: _Decibels = Field(3.0, gt=0, le=100, description="a code that loses more is no match")
    max_antenna_vswr: float = Field(25.0, ge=1, le=1e6, description="beyond this, the feed line is suspected")
    antenna: Name | None = Field(None, description="one of the bench's `antennas`; by band if absent")
    generator: Impedance = complex(twoport.Z0)
    criterion: Criterion = Field("loss", description="what is least, among the codes within the limit")
    read: Literal["auto", "direct", "through"] = Field("auto", description="how the antenna is read")
    max_writes: StrictInt = Field(3, ge=2, le=20, description="codes sent to the tuner in one tune")
    margin: _Decibels = Field(0.0, ge=0, le=3, description="within this of the best, fewer moving relays win")
    whole_band: StrictBool = Field(False, description="one code for the amateur band, by its worst point")
    power: Power | None = Field(None, description="the transmitter's, for the heat and the ratings")
    max_heat: Power | None = Field(None, description="codes that would dissipate more in the tuner are left out")

    @model_validator(mode="after")
    def _heat_needs_power(self) -> Self:
        if self.max_heat is not None and self.power is None:
            raise ValueError("`max_heat` needs the transmitter's `power`, such as 100W")
        return self

    def antenna_path(self, paths: tuple[str, ...], *, by_hand: bool = False) -> str:
        """The RF path on which to read the antenna. Where a person makes the paths, one does for the whole tune."""
        either = (THROUGH, ANTENNA) if by_hand else (ANTENNA, THROUGH)
        wanted = {"auto": either, "direct": (ANTENNA,), "through": (THROUGH,)}[self.read]
        if found := next((path for path in wanted if path in paths), None):
            return found
        raise InputError(f"tuning needs the RF path {' or '.join(wanted)}; add it to `paths` in the bench file")

    def heat_watts(self, match: Match) -> float | None:
        """What the tuner dissipates of the transmitter's available power, if that is given."""
        if self.power is None:
            return None
        entering = 1 - twoport.reflection_limit(match.vswr) ** 2 if np.isfinite(match.vswr) else 0.0
        return float(self.power * max(entering - 10 ** (-match.loss_db / 10), 0.0))


@dataclass(frozen=True)
class Loads:
    """The antenna's reflection at one frequency, or across a band."""

    frequency: Reals
    reflection: Complexes
    error: float | Reals = 0.0
    """How much larger than it reads the |reflection| may be, for noise and the model's error."""

    @property
    def is_passive(self) -> bool:
        return bool((np.abs(self.reflection) < 1).all())

    def impedance_at(self, frequency: float) -> complex:
        return complex(twoport.impedance(np.interp(frequency, self.frequency, self.reflection)))


class Outcomes(NamedTuple):
    """For each code and frequency: |reflection|, and the shares of the available power."""

    size: Reals
    delivered: Reals
    dissipated: Reals

    def with_reflection(self, size: Reals) -> "Outcomes":
        """With a measured |reflection| in place of the predicted one. What enters is shared out as before."""
        # Noise can make an open or a short read as giving power, and the shares of that must not cancel.
        delivered, dissipated = np.maximum(self.delivered, 0), np.maximum(self.dissipated, 0)
        scale = np.maximum(1 - size**2, 0) / np.maximum(delivered + dissipated, twoport.TINY)
        return Outcomes(np.broadcast_to(size, self.size.shape), delivered * scale, dissipated * scale)

    def is_lossy(self, loads: Loads, settings: TuningSettings) -> Flags:
        """Whether the loss may be beyond the limit, given the loads' error.

        For the same heat, a load nearer to total reflection takes less power. That decides near VSWR 100.
        """
        size = np.abs(loads.reflection)
        taken = np.maximum(1 - (size + loads.error) ** 2, 0) / np.maximum(1 - size**2, twoport.TINY)
        delivered, least = self.delivered * taken, 10 ** (-settings.max_loss / 10)
        return np.asarray(~((1 - self.size**2) * delivered > least * (delivered + np.maximum(self.dissipated, 0))))

    def is_harmful(self, loads: Loads, settings: TuningSettings) -> Flags:
        """For each code: whether it is too lossy, and either runs hot or shows the radio a low VSWR."""
        if not (is_lossy := self.is_lossy(loads, settings)).any():
            return is_lossy[:, 0]
        low = twoport.reflection_limit(max(settings.vswr, _FOLD_BACK))
        return np.asarray((is_lossy & ((self.size <= low) | (self.dissipated > _MOST_DISSIPATED))).any(axis=1))


def outcomes(model: Model, codes: ArrayLike, loads: Loads, generator: complex) -> Outcomes:
    return outcomes_of(model.s(codes, loads.frequency), loads, generator)


def outcomes_of(s: Complexes, loads: Loads, generator: complex) -> Outcomes:
    """Of two-ports with the shape (codes, frequencies, 2, 2)."""
    if generator != twoport.Z0:
        s = twoport.cascade(twoport.generator_step(generator), s)
    size, delivered = (
        np.abs(twoport.input_reflection(s, loads.reflection)),
        twoport.transducer_gain(s, loads.reflection),
    )
    return Outcomes(size, delivered, 1 - size**2 - delivered)


def _as_listed(listed: list[Match]) -> Outcomes:
    """At one frequency the search has already worked these out."""
    vswr, loss = np.array([(match.vswr, match.loss_db) for match in listed]).T[..., None]
    size, delivered = 1 - 2 / (vswr + 1), 10 ** (-loss / 10)
    return Outcomes(size, delivered, 1 - size**2 - delivered)


def _ranks(found: Outcomes, criterion: Criterion, limit: float) -> Reals:
    """In the order of `Model.match`."""
    entering = np.maximum(1 - found.size**2, twoport.TINY)
    gain = {"loss": found.delivered, "heat": found.delivered / entering, "vswr": entering}[criterion]
    return np.where((found.size <= limit) & (found.delivered > 0), twoport.loss_db(gain), _UNMATCHED + found.size)


def _overloads(model: Model, codes: Integers, loads: Loads, settings: TuningSettings) -> Reals:
    """For each code: the transmitter's power, as a share of what the ratings allow."""
    if not (settings.power and model.tuner.is_rated):
        return np.zeros(len(codes))
    points = zip(loads.frequency.tolist(), loads.reflection, strict=True)
    safe = np.min([model.stresses.safe_powers(codes, *point, settings.generator) for point in points], axis=0)
    return np.asarray(settings.power / np.maximum(safe, twoport.TINY))


def _leading_overloads(model: Model, codes: Integers, ranks: Reals, loads: Loads, settings: TuningSettings) -> Reals:
    """As `_overloads`, which is slow, for the codes that can still win by their rank. The others get infinity."""
    if not (settings.power and model.tuner.is_rated):
        return np.zeros(len(codes))
    overloads, order, done = np.full(len(codes), np.inf), np.argsort(ranks, kind="stable"), 0
    while done < len(codes) and ranks[order[done]] <= ranks[overloads <= 1].min(initial=np.inf) + settings.margin:
        some = order[done : 4 * done + _SEARCH_WIDTHS[0]]
        overloads[some], done = _overloads(model, codes[some], loads, settings), done + len(some)
    return overloads


def choose(
    model: Model,
    loads: Loads,
    settings: TuningSettings,
    present: int,
    limit: float | None = None,
    *,
    when_slow: Callable[[], None] | None = None,
) -> Match:
    """The code to put in a tuner that is on `present`, at the middle frequency. Each counts by its worst one.

    The model lists codes, best first, at the middle frequency. No code's worst point is better than that one,
    so the list is widened until its end shows that no unlisted code can win. `limit` is a tighter |reflection|.
    `when_slow` is called before each search that may take long. A harmful code is never chosen.
    """
    aim = settings.vswr if limit is None else float(twoport.vswr(limit))
    limit = twoport.reflection_limit(aim)
    middle = len(loads.frequency) // 2
    frequency, load = float(loads.frequency[middle]), complex(twoport.impedance(loads.reflection[middle]))
    search = partial(
        model.match,
        frequency,
        load,
        aim,
        generator=settings.generator,
        criterion=settings.criterion,
        max_loss=settings.max_loss,
    )
    is_limited = settings.power is not None and (settings.max_heat is not None or model.tuner.is_rated)
    is_simple = len(loads.frequency) == 1 and not settings.margin and not is_limited
    if not loads.is_passive:
        return harmless(model, loads, settings, present)
    if is_simple and not _as_listed([first := search()]).is_harmful(loads, settings)[0]:
        return first

    def is_hopeless() -> bool:
        """Whether even the least lossy of the codes within the VSWR limit is harmful, at the middle frequency."""
        at_middle = Loads(loads.frequency[[middle]], loads.reflection[[middle]], loads.error)
        return bool(_as_listed([search(criterion="loss")]).is_harmful(at_middle, settings)[0])

    for width in _SEARCH_WIDTHS:
        if when_slow and width > _WIDEST_QUICK:
            when_slow()
        first = search(runners_up=width - 1)
        listed = [replace(first, runners_up=()), *first.runners_up]
        codes = np.array([match.code for match in listed])
        found = outcomes(model, codes, loads, settings.generator) if middle else _as_listed(listed)
        ranks, size = _ranks(found, settings.criterion, limit), found.size.max(axis=1)
        heat = found.dissipated.max(axis=1) * (settings.power or 0.0) / (settings.max_heat or np.inf)
        burden = np.where(found.is_harmful(loads, settings), np.inf, heat)
        if np.isinf(burden[0]) and width == _SEARCH_WIDTHS[0] and is_hopeless():
            return harmless(model, loads, settings, present)
        worst = np.where(burden <= 1, ranks.max(axis=1), np.inf)
        burden = np.maximum(burden, overloads := _leading_overloads(model, codes, worst, loads, settings))
        worst[burden > 1] = np.inf
        if overloads.min() > 1 and width > _WIDEST_QUICK and ranks[-1, middle] >= _UNMATCHED:
            best = chosen = 0  # No match keeps the ratings, and nor does any code near one.
            break
        best = int(worst.argmin())
        enough = worst[best] + (settings.margin if worst[best] < _UNMATCHED else 0)
        # Sparing a relay is not worth a match so near the limit that it may need a second write.
        good = np.flatnonzero((worst <= enough) & (size <= max(size[best], limit - CLEARANCE)))
        chosen = good[np.lexsort((worst[good], np.bitwise_count(codes[good] ^ present)))[0]]
        if len(listed) < width or ranks[-1, middle] >= (worst[best] if codes[chosen] == present else enough):
            break
    if not np.isfinite(burden).any():
        return harmless(model, loads, settings, present)
    return listed[int(chosen if np.isfinite(worst[best]) else burden.argmin())]


def harmless(model: Model, loads: Loads, settings: TuningSettings, present: int, avoid: Collection[int] = ()) -> Match:
    """What to leave in the tuner when the codes of low VSWR are too lossy.

    That is the code of least loss, if it keeps the loss limit. Otherwise it is one that dissipates little and so shows
    the radio the antenna's true mismatch: the present code, the bypass, or failing those the coolest of a few.
    `avoid` holds codes that have been measured to be harmful.
    """
    frequency, bits = float(loads.frequency[len(loads.frequency) // 2]), model.tuner.bits
    least_loss = partial(model.match, frequency, vswr=_ANY_VSWR, generator=settings.generator)
    if loads.is_passive:
        code = least_loss(loads.impedance_at(frequency)).code
        is_lossy = outcomes(model, [code], loads, settings.generator).is_lossy(loads, settings).any()
        if not is_lossy and code not in avoid and is_cool(model, code, loads, settings):
            return predict(model, code, frequency, loads, settings)
    others = (least_loss(twoport.Z0).code, 0, (1 << bits) - 1)
    codes = [code for code in (present, bypass_code(model.tuner), *others) if model.knows(code)]
    passive = replace(loads, reflection=loads.reflection / np.maximum(np.abs(loads.reflection), 1))
    found = outcomes(model, codes, passive, settings.generator)
    heat = np.maximum(found.dissipated.max(axis=1), _LITTLE_DISSIPATED)
    # Through an opaque code, no later reading could show that the feed line has been repaired.
    is_opaque = np.abs(model.s(codes, loads.frequency)[..., 1, 0]).min(axis=1) ** 2 < DIM_GAIN
    best = np.lexsort((is_opaque, heat, found.is_harmful(passive, settings) | np.isin(codes, list(avoid))))[0]
    return predict(model, codes[best], frequency, loads, settings)


def predict(model: Model, code: int, frequency: float, loads: Loads, settings: TuningSettings) -> Match:
    """What a code does at one frequency. It is `matched` only within the limits on VSWR and on loss."""
    load = loads.impedance_at(frequency)
    match = model.evaluate(code, frequency, load, settings.vswr, generator=settings.generator)
    at_frequency = Loads(np.array([frequency]), twoport.reflection([load]), loads.error)
    return replace(match, matched=match.matched and not _as_listed([match]).is_lossy(at_frequency, settings).any())


def is_cool(model: Model, code: int, loads: Loads, settings: TuningSettings) -> bool:
    """Whether a code keeps within the heat limit and the ratings."""
    if settings.power is None or (settings.max_heat is None and not model.tuner.is_rated):
        return True
    heat = settings.power * outcomes(model, [code], loads, settings.generator).dissipated.max()
    return bool(heat <= (settings.max_heat or np.inf) and _overloads(model, np.array([code]), loads, settings)[0] <= 1)


def with_stress(model: Model, match: M, settings: TuningSettings) -> M:
    """Given a power, and either ratings to keep or a circuit that need not be fitted first."""
    if settings.power is None or not (model.tuner.is_rated or model.unknowns is not None):
        return match
    load = complex(twoport.reflection(match.load))
    load /= max(abs(load), 1)  # Noise can make an open or a short read as giving power.
    return replace(
        match, stress=model.stresses.of(match.code, match.frequency, load, settings.generator, settings.power)
    )
