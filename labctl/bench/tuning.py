"""One live tune: read the antenna, command the best code, measure, and correct if needed."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

from pydantic import Field, StrictInt

from labctl.bench.bench import Bench
from labctl.bench.stopping import holding_signals
from labctl.errors import InputError
from labctl.files.bench_file import ANTENNA, THROUGH
from labctl.rf import twoport
from labctl.rf.bands import band_of
from labctl.rf.quantities import Impedance
from labctl.schema import Section
from labctl.tuner.match import Criterion, Match
from labctl.tuner.model import Model
from labctl_drivers.interfaces import Sweep

# Through a code that delivers less than this, the antenna is seen too dimly to undo the model.
_DIM_GAIN = 0.05
# These three are in reflection. A correction aims this far inside the limit, so that noise cannot undo it.
_MARGIN = 0.01
# With no match in sight, only a gain this large is worth another write.
_WORTHWHILE = 0.02
# A model that misses by more than this is not trusted with the last write.
_AGREEMENT = 0.06


class TuningSettings(Section):
    """The `tuning` section of an experiment file."""

    vswr: float = Field(1.5, ge=1, le=100, description="the limit")
    generator: Impedance = complex(twoport.Z0)
    criterion: Criterion = Field("loss", description="what is least, among the codes within the limit")
    read: Literal["auto", "direct", "through"] = Field("auto", description="how the antenna is read")
    max_writes: StrictInt = Field(3, ge=2, le=20, description="codes sent to the tuner in one tune")

    def antenna_path(self, paths: tuple[str, ...]) -> str:
        """The RF path on which to read the antenna."""
        wanted = {"auto": (ANTENNA, THROUGH), "direct": (ANTENNA,), "through": (THROUGH,)}[self.read]
        if found := next((path for path in wanted if path in paths), None):
            return found
        raise InputError(f"tuning needs the RF path {' or '.join(wanted)}; add it to `paths` in the bench file")


@dataclass(frozen=True, kw_only=True)
class Tune(Match):
    """The code left in the tuner. `vswr` is as predicted, and `matched` goes by the measurement if there is one."""

    measured_vswr: float | None
    """None on a bench that cannot look through the tuner."""
    relay_writes: int
    antenna_vswr: float

    def as_dict(self) -> dict[str, Any]:
        band = band_of(self.frequency)
        return super().as_dict() | {
            "band": band.name if band else None,
            "measured_vswr": self.measured_vswr,
            "relay_writes": self.relay_writes,
            "antenna_vswr": self.antenna_vswr,
        }


@dataclass(frozen=True)
class _Trial:
    predicted: Match
    reading: complex
    """The reflection at the tuner's input, at 50 ohm."""
    size: float
    """|reflection| as the generator sees it."""


class _Tuning:
    def __init__(self, bench: Bench, model: Model, frequency: float, settings: TuningSettings) -> None:
        self._bench, self._model, self._frequency, self._settings = bench, model, frequency, settings
        self._limit = twoport.reflection_limit(settings.vswr)
        self._code = bench.switch.code
        self.writes = 0

    def _look(self, path: str) -> complex:
        self._bench.switch.set_path(path)
        return complex(self._bench.vna.read()[0, 0, 0])

    def _command(self, code: int) -> None:
        if code != self._code:
            self._bench.switch.set_code(code)
            self._code = code
            self.writes += 1

    def _undo(self, reading: complex) -> complex:
        """The load that explains a reading through the present code."""
        s = self._model.s([self._code], self._frequency)[0]
        return complex(twoport.impedance(twoport.load_reflection(s, reading)))

    def _evaluate(self, code: int, load: complex) -> Match:
        settings = self._settings
        return self._model.evaluate(code, self._frequency, load, settings.vswr, generator=settings.generator)

    def _best(self, load: complex, limit: float) -> Match:
        settings = self._settings
        aim = float(twoport.vswr(limit)) if limit < self._limit else settings.vswr
        best = self._model.match(self._frequency, load, aim, generator=settings.generator, criterion=settings.criterion)
        return replace(best, matched=load.real > 0 and best.vswr <= settings.vswr)

    def read_antenna(self) -> complex:
        if self._settings.antenna_path(self._bench.switch.paths) == ANTENNA:
            return complex(twoport.impedance(self._look(ANTENNA)))
        clearest = self._model.match(self._frequency, twoport.Z0, vswr=100)
        if self._model.knows(self._code):
            load = self._undo(self._look(THROUGH))
            loss = self._evaluate(self._code, load).loss_db
            if loss <= twoport.loss_db(_DIM_GAIN) or loss <= self._evaluate(clearest.code, load).loss_db + 3 < math.inf:
                return load
        self._command(clearest.code)
        return self._undo(self._look(THROUGH))

    def _try(self, match: Match) -> _Trial:
        self._command(match.code)
        reading = self._look(THROUGH)
        size = abs(twoport.reflection(twoport.impedance(reading), self._settings.generator))
        return _Trial(match, reading, float(size))

    def _correction(self, trials: list[_Trial]) -> Match | None:
        """The next code to try, from the last reading; None if no other is worth a write."""
        last = trials[-1]
        s = self._model.s([self._code], self._frequency)[0]
        miss = abs(complex(twoport.input_reflection(s, twoport.reflection(last.predicted.load))) - last.reading)
        # The last write is kept for going back to the best code seen, unless the model has been right so far.
        if self._settings.max_writes - self.writes < (1 if miss < _AGREEMENT else 2):
            return None
        load = self._undo(last.reading)
        if load.real <= 0:
            return None
        match = self._best(load, max(self._limit - max(_MARGIN, min(miss, self._limit) / 2), 0.0))
        is_better = match.vswr < twoport.vswr(max(min(trial.size for trial in trials) - _WORTHWHILE, 0.0))
        is_new = all(match.code != trial.predicted.code for trial in trials)
        return match if is_new and (match.matched or is_better) else None

    def tune(self, load: complex) -> tuple[Match, float | None]:
        """The prediction for the code left in the tuner, and the measured VSWR."""
        if load.real <= 0 and self._model.knows(self._code):
            # An open or shorted feed line. A low VSWR would only mean that the tuner burns all the power.
            match = self._evaluate(self._code, load)
        else:
            match = self._best(load, self._limit)
        if THROUGH not in self._bench.switch.paths:
            self._command(match.code)
            return match, None

        trials = [self._try(match)]
        while load.real > 0 and trials[-1].size > self._limit and (correction := self._correction(trials)):
            trials.append(self._try(correction))
        kept = min(trials, key=lambda trial: trial.size) if self.writes < self._settings.max_writes else trials[-1]
        self._command(kept.predicted.code)
        matched = load.real > 0 and kept.size <= self._limit
        return replace(kept.predicted, matched=matched), float(twoport.vswr(kept.size))


def tune(bench: Bench, model: Model, frequency: float | str, settings: TuningSettings, sweep: Sweep) -> Tune:
    """Match the antenna at one frequency, with the IF bandwidth and power of `sweep`. Leaves the bench safe."""
    hertz = model.check_frequency(frequency)
    with holding_signals(), bench.left_safe():
        bench.vna.configure(replace(sweep, start=hertz, stop=hertz, points=1, ports=1))
        tuning = _Tuning(bench, model, hertz, settings)
        load = tuning.read_antenna()
        match, measured_vswr = tuning.tune(load)
    return Tune(
        **{field.name: getattr(match, field.name) for field in fields(Match)},
        measured_vswr=measured_vswr,
        relay_writes=tuning.writes,
        antenna_vswr=float(twoport.vswr(twoport.reflection(load, settings.generator))),
    )
