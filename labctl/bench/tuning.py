"""One live tune: read the antenna, command the best code, measure, and correct if needed."""

import math
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from labctl.bench.bench import Bench
from labctl.bench.choosing import CLEARANCE, Loads, TuningSettings, choose, is_cool, outcomes, predict
from labctl.bench.feed_line import feed_line_warnings
from labctl.bench.looking import View, tuning_sweep, viewing
from labctl.bench.recovery import Recovery
from labctl.bench.stopping import holding_signals
from labctl.bench.trust import AGREEMENT, Comparison
from labctl.files.rf_paths import THROUGH
from labctl.rf import twoport
from labctl.rf.arrays import Complexes
from labctl.rf.bands import band_of
from labctl.rf.units import format_frequency
from labctl.tuner.match import Match
from labctl.tuner.model import Model
from labctl_drivers.interfaces import Sweep

# Through a code that delivers less than this, the antenna is seen too dimly to undo the model.
_DIM_GAIN = 0.05
# In dB: a dim code is left only for one that is clearer by more than this.
_CLEARER = 3
# In reflection: with no match in sight, only a gain this large is worth another write.
_WORTHWHILE = 0.02


@dataclass(frozen=True, kw_only=True)
class Tune(Match):
    """The code left in the tuner. `vswr` is as predicted, and `matched` goes by the measurement if there is one."""

    measured_vswr: float | None
    """None on a bench that cannot look through the tuner."""
    relay_writes: int
    antenna_vswr: float
    heat_watts: float | None = None
    """Burnt in the tuner, if the transmitter's power is given."""
    band_vswr: float | None = None
    """At the band's worst point, if one code was chosen for the band. `matched` then goes by this."""
    warnings: tuple[str, ...] = ()
    """About the model, the feed line, the cables and interference, in full sentences."""
    reflection: Complexes = field(repr=False, compare=False)
    """Left at the tuner's input, as the generator sees it, at each frequency that was read."""
    comparison: Comparison | None = field(repr=False, compare=False)

    @property
    def model_error(self) -> float | None:
        """How far the reflection through the first code tried lay from the prediction; None if that tells nothing."""
        return self.comparison.miss if self.comparison else None

    def as_dict(self) -> dict[str, Any]:
        band = band_of(self.frequency)
        return super().as_dict() | {
            "band": band.name if band else None,
            "measured_vswr": self.measured_vswr,
            "relay_writes": self.relay_writes,
            "antenna_vswr": self.antenna_vswr,
            "heat_watts": self.heat_watts,
            "band_vswr": self.band_vswr,
            "model_error": self.model_error,
            "warnings": list(self.warnings),
        }


@dataclass(frozen=True)
class _Trial:
    code: int
    loads: Loads
    """The antenna for which the code was chosen."""
    reading: Complexes
    """The reflection at the tuner's input, at 50 ohm."""
    size: float
    """The largest |reflection| as the generator sees it."""
    miss: float
    """The largest distance of the reading from the prediction."""
    predicted: Match | None
    """At the middle frequency, if the search gave it."""


class _Tuning:
    def __init__(self, view: View, frequency: float) -> None:
        self._view, self._model, self._settings, self._frequency = view, view.model, view.settings, frequency
        self._limit = twoport.reflection_limit(view.settings.vswr)
        self.writes = 0
        self.trials: list[_Trial] = []

    def _command(self, code: int) -> None:
        if code != self._view.code:
            self._view.bench.switch.set_code(code)
            self._view.code = code
            self.writes += 1

    def _choose(self, loads: Loads, limit: float | None = None) -> Match:
        # A search can take seconds, for which the radio gets its antenna back.
        view = self._view
        return choose(self._model, loads, self._settings, view.code, limit, when_slow=view.bench.switch.rest)

    def read_antenna(self) -> Loads:
        view = self._view
        if view.is_direct:
            return view.antenna()
        clearest = self._model.match(self._frequency, twoport.Z0, vswr=100).code
        if self._model.knows(view.code):
            loads = view.antenna()
            loss, least = (
                predict(self._model, code, self._frequency, loads, self._settings).loss_db
                for code in (view.code, clearest)
            )
            if loss <= twoport.loss_db(_DIM_GAIN) or loss <= least + _CLEARER < math.inf:
                return loads
        self._command(clearest)
        return view.antenna()

    def _try(self, code: int, loads: Loads, predicted: Match | None = None) -> _Trial:
        self._command(code)
        expected = self._view.expected(loads)
        reading = self._view.look(THROUGH) if self._view.sees_through else expected
        size, miss = np.abs(self._view.at_generator(reading)).max(), np.abs(reading - expected).max()
        self.trials.append(_Trial(code, loads, reading, float(size), float(miss), predicted))
        return self.trials[-1]

    def _correct(self) -> bool:
        """Try another code, chosen from the last reading, if one is worth a write."""
        last = self.trials[-1]
        # The last write is kept for going back to the best code seen, unless the model has been right so far.
        if self._settings.max_writes - self.writes < (1 if last.miss < AGREEMENT else 2):
            return False
        loads = self._view.undo(last.reading)
        if not loads.is_passive:
            return False
        aim = max(self._limit - max(CLEARANCE, min(last.miss, self._limit) / 2), 0.0)
        code = self._choose(loads, aim).code
        size = outcomes(self._model, [code], loads, self._settings.generator).size.max()
        is_better = size <= self._limit or size < min(trial.size for trial in self.trials) - _WORTHWHILE
        if not is_better or any(code == trial.code for trial in self.trials):
            return False
        self._try(code, loads)
        return True

    def tune(self, loads: Loads, *, doubt_model: bool) -> _Trial:
        """The trial of the code left in the tuner."""
        view = self._view
        is_known = self._model.knows(view.code)
        if not loads.is_passive and is_known:
            # An open or shorted feed line. A low VSWR would only mean that the tuner burns all the power.
            return self._try(view.code, loads)
        if doubt_model and is_known and view.sees_through and is_cool(self._model, view.code, loads, self._settings):
            present = self._try(view.code, loads)
            if present.size <= self._limit:
                return present
        best = self._choose(loads)
        self._try(best.code, loads, best)
        while view.sees_through and loads.is_passive and self.trials[-1].size > self._limit and self._correct():
            pass
        can_go_back = self.writes < self._settings.max_writes
        kept = min(self.trials, key=lambda trial: trial.size) if can_go_back else self.trials[-1]
        self._command(kept.code)
        return kept


def tune(
    bench: Bench,
    model: Model,
    frequency: float | str,
    settings: TuningSettings,
    sweep: Sweep,
    stop: threading.Event | None = None,
    *,
    earlier: Iterable[Mapping[str, Any]] = (),
) -> Tune:
    """Match the antenna at one frequency, with the IF bandwidth and power of `sweep`. Leaves the bench safe.

    After a fault it starts again, unless a signal has come or `stop` is set. `relay_writes` counts every try.
    `earlier` holds the records of earlier tunes, oldest first, with which the antenna is compared.
    """
    hertz, before = model.check_frequency(frequency), bench.switch.relay_writes
    one_try = partial(try_tuning, bench, model, hertz, settings, sweep, earlier=list(earlier))
    with holding_signals(stop) as stopping:
        result = Recovery(bench, stopping).attempt(f"tuning at {format_frequency(hertz)}", one_try)
    return replace(result, relay_writes=bench.switch.relay_writes - before)


def try_tuning(
    bench: Bench,
    model: Model,
    hertz: float,
    settings: TuningSettings,
    sweep: Sweep,
    *,
    doubt_model: bool = False,
    earlier: Iterable[Mapping[str, Any]] = (),
) -> Tune:
    """One try of `tune`.

    With `doubt_model`, the code in the tuner is measured first, and gives way only to one that measures better.
    """
    with viewing(bench, model, settings, tuning_sweep(model, hertz, settings, sweep)) as view:
        tuning = _Tuning(view, hertz)
        loads = tuning.read_antenna()
        read_through = None if view.is_direct else view.code
        kept = tuning.tune(loads, doubt_model=doubt_model)
    first = next((trial for trial in tuning.trials if trial.code != read_through), None)
    comparison = None
    if first and view.sees_through:
        comparison = Comparison.of(first.code, first.loads, first.reading, first.miss)
    match = kept.predicted
    if match is None or match.frequency != hertz:
        match = predict(model, kept.code, hertz, kept.loads, settings)
    is_within = kept.size <= twoport.reflection_limit(settings.vswr)
    matched = loads.is_passive and is_within and is_cool(model, kept.code, kept.loads, settings)
    match, reading = replace(match, matched=matched), view.at_generator(kept.reading)
    predicted = {field.name: getattr(match, field.name) for field in fields(Match)}
    feed_line = feed_line_warnings(hertz, loads.impedance_at(hertz), settings, earlier)
    return Tune(
        warnings=(*predicted.pop("warnings", ()), *view.warnings, *feed_line),
        **predicted,
        measured_vswr=float(twoport.vswr(np.interp(hertz, view.frequency, reading))) if view.sees_through else None,
        relay_writes=tuning.writes,
        antenna_vswr=float(twoport.vswr(twoport.reflection(loads.impedance_at(hertz), settings.generator))),
        heat_watts=settings.heat_watts(match),
        band_vswr=float(twoport.vswr(kept.size)) if len(view.frequency) > 1 else None,
        reflection=reading,
        comparison=comparison,
    )
