"""One tune on a bench that has an SWR meter and no VNA."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from labctl.bench.bench import Bench
from labctl.bench.swr_meter import MeterSession
from labctl.config.meter import Meter
from labctl.procedures.swr_tune import tune_by_swr
from labctl.procedures.tune import Tune
from labctl.rf import twoport
from labctl.tuner.description import Tuner
from labctl.tuner.live.antenna_memory import remembered_load
from labctl.tuner.live.verdict import Verdict
from labctl.tuner.models.base import Model
from labctl.tuner.models.nominal import nominal_model
from labctl.tuner.search.match import Match
from labctl.tuner.selection import TuningSettings, with_stress

_NO_RF = "The meter never moved and no forward power was read, so there may have been no carrier; check the mode."


def tune_by_meter(
    bench: Bench,
    source: Model | Tuner,
    hertz: float,
    settings: TuningSettings,
    meter: Meter,
    earlier: Iterable[Mapping[str, Any]],
) -> Tune:
    """It starts from the code for the antenna as `earlier` tunes found it, which is set before any carrier."""
    model = nominal_model(source, hertz) if isinstance(source, Tuner) else source
    session, before = MeterSession(bench, meter, hertz), bench.switch.relay_writes
    goal: dict[str, Any] = settings.model_dump(include={"vswr", "max_loss"})
    goal["power"] = settings.power if model.tuner.is_rated else None
    with session.tuning():
        if (load := remembered_load(earlier, hertz)) is not None:
            known = model.match(hertz, load, **goal)
            if known.matched and known.code != bench.switch.code:
                session.set_code(known.code)
        found = tune_by_swr(
            source, hertz, session.set_code, session.read_vswr, code=bench.switch.code, meter_limit=meter.limit, **goal
        )
        bench.switch.confirm(None, found.code)
    match = with_stress(model, model.evaluate(found.code, hertz, found.load, settings.vswr), settings)
    heat, warnings = settings.heat_watts(match), list(found.warnings)
    is_hot = (heat or 0.0) > (settings.max_heat or np.inf)
    warnings += [f"The tuner would dissipate {heat:.3g} W, which is over `tuning.max_heat`."] if is_hot else []
    warnings += [] if session.has_seen_rf else [_NO_RF]
    match = replace(match, matched=found.matched and session.has_seen_rf and not is_hot, warnings=tuple(warnings))
    size = np.array([1 - 2 / (found.measured_vswr + 1)], np.complex128)  # A meter has no phase.
    return Tune(
        **{field.name: getattr(match, field.name) for field in fields(Match)},
        measured_vswr=found.measured_vswr,
        relay_writes=bench.switch.relay_writes - before,
        antenna_vswr=float(twoport.vswr(twoport.reflection(found.load))),
        heat_watts=heat,
        load_uncertainty=found.load_uncertainty,
        reflection=size,
        comparison=None,
        verdict=Verdict(size, match.loss_db > settings.max_loss, False, session.has_seen_rf, np.inf),
    )
