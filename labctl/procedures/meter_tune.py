"""One tune on a bench that has an SWR meter and no VNA."""

from dataclasses import fields, replace

import numpy as np

from labctl.bench.bench import Bench
from labctl.bench.swr_meter import MeterSession
from labctl.config.meter import Meter
from labctl.procedures.swr_tune import SwrSteps
from labctl.procedures.tune import Tune
from labctl.rf import twoport
from labctl.tuner.description import Tuner
from labctl.tuner.live.antenna_memory import Spot
from labctl.tuner.live.swr_search import SwrSearch
from labctl.tuner.live.verdict import Verdict
from labctl.tuner.models.base import Model
from labctl.tuner.search.match import Match
from labctl.tuner.selection import TuningSettings, with_stress

_NO_RF = "The meter never moved and no forward power was read, so there may have been no carrier; check the mode."
# A meter shows nothing of the frequencies around its reading, so the antenna may be a magnetic loop.
_HIGHEST_Q = 2000.0


def meter_search(
    source: Model | Tuner, hertz: float, settings: TuningSettings, meter: Meter, remembered: Spot | None
) -> SwrSearch:
    return SwrSearch(source, hertz, settings.vswr, settings.max_loss, settings.power, meter.limit, remembered)


def meter_verdict(search: SwrSearch, code: int, vswr: float, *, has_seen_rf: bool = True) -> Verdict:
    """A meter has no phase, so the reflection has the one that the model predicts."""
    size = 1.0 if search.is_saturated(vswr) else twoport.reflection_limit(vswr)
    predicted = twoport.input_reflection(search.model.s([code], search.hertz), search.belief.estimate()[0])
    reflection = size * np.exp(1j * np.angle(predicted))
    return Verdict(reflection, search.is_lossy(code), False, has_seen_rf, _HIGHEST_Q / search.hertz)


def as_tune(steps: SwrSteps, settings: TuningSettings, relay_writes: int, *, has_seen_rf: bool) -> Tune:
    """The result of steps that are done."""
    found, search = steps.result(), steps.search
    model, hertz = search.model, search.hertz
    match = with_stress(model, model.evaluate(found.code, hertz, found.load, settings.vswr), settings)
    heat, warnings = settings.heat_watts(match), list(found.warnings)
    is_hot = (heat or 0.0) > (settings.max_heat or np.inf)
    warnings += [f"The tuner would dissipate {heat:.3g} W, which is over `tuning.max_heat`."] if is_hot else []
    warnings += [] if has_seen_rf else [_NO_RF]
    match = replace(match, matched=found.matched and has_seen_rf and not is_hot, warnings=tuple(warnings))
    verdict = meter_verdict(search, found.code, found.measured_vswr, has_seen_rf=has_seen_rf)
    return Tune(
        **{field.name: getattr(match, field.name) for field in fields(Match)},
        measured_vswr=found.measured_vswr,
        relay_writes=relay_writes,
        antenna_vswr=float(twoport.vswr(twoport.reflection(found.load))),
        heat_watts=heat,
        load_uncertainty=found.load_uncertainty,
        reflection=verdict.reflection,
        comparison=None,
        verdict=verdict,
        spot=search.spot(found.code) if found.matched and has_seen_rf else None,
    )


def tune_by_meter(
    bench: Bench,
    source: Model | Tuner,
    hertz: float,
    settings: TuningSettings,
    meter: Meter,
    remembered: Spot | None = None,
) -> Tune:
    """It starts from the code for the antenna as it is `remembered`, which is set before any carrier."""
    session, before = MeterSession(bench, meter, hertz), bench.switch.relay_writes
    search = meter_search(source, hertz, settings, meter, remembered)
    with session.tuning():
        present = bench.switch.code
        steps = SwrSteps(search, search.likeliest_code(present) if remembered else present)
        while not steps.is_done:
            if steps.code != present:
                session.set_code(present := steps.code)
            steps.add(session.read_vswr())
        bench.switch.confirm(None, steps.code)
    return as_tune(steps, settings, bench.switch.relay_writes - before, has_seen_rf=session.meter.has_seen_rf)
