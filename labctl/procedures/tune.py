"""One live tune: read the antenna, command the best code, measure, and correct if needed."""

import logging
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from labctl.bench.bench import Bench
from labctl.bench.retry import Recovery
from labctl.bench.signals import holding_signals
from labctl.procedures.antenna_reader import tuning_sweep, viewing
from labctl.procedures.trials import Trials
from labctl.rf import twoport
from labctl.rf.arrays import Complexes
from labctl.rf.bands import band_of
from labctl.rf.units import format_frequency
from labctl.tuner.live.antenna_memory import VNA_SPREAD, Spot
from labctl.tuner.live.feed_line import feed_line_warnings
from labctl.tuner.live.model_monitor import ModelCheck
from labctl.tuner.live.verdict import Verdict
from labctl.tuner.models.base import Model
from labctl.tuner.search.match import Match
from labctl.tuner.selection import Loads, TuningSettings, is_cool, predict, with_stress
from labctl_drivers.interfaces import Sweep

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, repr=False)
class Tune(Match):
    """The code left in the tuner. `vswr` is as predicted, and `matched` goes by the measurement if there is one.

    `warnings` are about the model, the feed line, an unknown cable, interference and the loss limit.
    """

    measured_vswr: float | None
    """None on a bench that cannot look through the tuner."""
    relay_writes: int
    """How many codes were sent to the tuner."""
    antenna_vswr: float
    """Of the antenna alone."""
    heat_watts: float | None = None
    """Dissipated in the tuner, if the transmitter's power is given."""
    band_vswr: float | None = None
    """At the band's worst point, if one code was chosen for the band. `matched` then goes by this."""
    load_uncertainty: float | None = None
    """For a tune from an SWR meter: how far the antenna's reflection may be from that of `load`."""
    reflection: Complexes = field(repr=False, compare=False)
    """Left at the tuner's input, as the generator sees it, at each frequency that was read."""
    comparison: ModelCheck | None = field(repr=False, compare=False)
    verdict: Verdict = field(repr=False, compare=False)
    spot: Spot | None = field(default=None, repr=False, compare=False)
    """What to remember of the antenna; None if the reading is unsure or shows a fault."""

    def __repr__(self) -> str:
        vswr, verdict = self.measured_vswr or self.vswr, "matched" if self.matched else "not matched"
        return f"<Tune at {format_frequency(self.frequency)}: code {self.code}, VSWR {vswr:.2f}, {verdict}>"

    @property
    def model_error(self) -> float | None:
        """How far the reflection through the first code tried lay from the prediction; None if that tells nothing."""
        return self.comparison.miss if self.comparison else None

    def as_dict(self) -> dict[str, Any]:
        """The keys of `labctl tune --json`."""
        band = band_of(self.frequency)
        return (
            super().as_dict()
            | {
                "band": band.name if band else None,
                "measured_vswr": self.measured_vswr,
                "relay_writes": self.relay_writes,
                "antenna_vswr": self.antenna_vswr,
                "heat_watts": self.heat_watts,
                "band_vswr": self.band_vswr,
                "model_error": self.model_error,
            }
            | ({} if self.load_uncertainty is None else {"load_uncertainty": self.load_uncertainty})
        )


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
        trials = Trials(view, hertz)
        kept = trials.tune(doubt_model=doubt_model)
    first = next((trial for trial in trials.made if trial.code != trials.read_through), None)
    antenna = trials.antenna()
    load = antenna.impedance_at(hertz)
    comparison = None
    if first and view.sees_through and view.is_reliable:
        comparison = ModelCheck.of(first.code, first.loads, first.reading, first.miss)
    match = kept.predicted
    if match is None or match.frequency != hertz:
        match = predict(model, kept.code, hertz, kept.loads, settings)
    matched = trials.is_match(kept) and is_cool(model, kept.code, kept.loads, settings)
    warnings = [*match.warnings, *view.warnings]
    if view.is_reliable:
        warnings += feed_line_warnings(hertz, load, settings, earlier)
        warnings += [] if matched else _loss_warnings(model, hertz, antenna, settings)
        warnings += [] if matched else _rating_warnings(model, hertz, load, settings)
    match = with_stress(model, replace(match, matched=matched, warnings=tuple(warnings)), settings)
    reading, bare = kept.verdict.reflection, float(twoport.vswr(twoport.reflection(load, settings.generator)))
    is_sound = view.is_reliable and bare <= settings.max_antenna_vswr and (matched or view.is_direct)
    _log.info("tuned at %s: code %d, matched: %s", format_frequency(hertz), kept.code, matched)
    return Tune(
        **{field.name: getattr(match, field.name) for field in fields(Match)},
        measured_vswr=float(twoport.vswr(np.interp(hertz, view.frequency, reading))) if view.sees_through else None,
        relay_writes=trials.writes,
        antenna_vswr=bare,
        heat_watts=settings.heat_watts(match),
        band_vswr=kept.verdict.vswr if len(view.frequency) > 1 else None,
        reflection=reading,
        comparison=comparison,
        verdict=replace(kept.verdict, is_reliable=view.is_reliable),
        spot=Spot(hertz, complex(twoport.reflection(load)), VNA_SPREAD) if is_sound else None,
    )


def _rating_warnings(model: Model, hertz: float, load: complex, settings: TuningSettings) -> list[str]:
    if not (settings.power and model.tuner.is_rated):
        return []
    keys: dict[str, Any] = settings.model_dump(include={"vswr", "max_loss", "power"})
    best = model.match(hertz, load, generator=settings.generator, **keys)
    if best.stress is None or best.matched or best.vswr > settings.vswr or best.loss_db > settings.max_loss:
        return []
    limit = f"The strongest takes {best.stress.safe_power:.0f} W, limited by {best.stress.limited_by}."
    return [f"No match keeps the ratings at `tuning.power` ({settings.power:g} W). {limit}"]


def _loss_warnings(model: Model, hertz: float, antenna: Loads, settings: TuningSettings) -> list[str]:
    """Why a code within the VSWR limit was passed over, if that was for its loss."""
    best = model.match(hertz, antenna.impedance_at(hertz), settings.vswr, generator=settings.generator)
    if not best.matched or predict(model, best.code, hertz, antenna, settings).matched:
        return []
    near = "beyond" if best.loss_db > settings.max_loss else "too near"
    return [
        f"The best code within the VSWR limit would lose {best.loss_db:.1f} dB, which is {near} `tuning.max_loss` "
        f"({settings.max_loss:g} dB), so it is no match and was not left in the tuner."
    ]
