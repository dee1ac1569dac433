"""The `tune` step: match the antenna at each of some frequencies."""

from pathlib import Path
from typing import Any

from pydantic import Field

from labctl.config.meter import Meter
from labctl.errors import InputError
from labctl.experiment.bench_access import BenchOnSimulator
from labctl.experiment.model_checks import load_model_for
from labctl.experiment.run_log import log_tune
from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import MODEL, Forecast, Step
from labctl.io.json_text import plain
from labctl.io.tune_log import TUNE_LOG, append_tune, read_tunes
from labctl.procedures.meter_tune import tune_by_meter
from labctl.procedures.swr_tune import checked_frequency
from labctl.procedures.tune import Tune, tune
from labctl.rf.bands import check_gaps, spots_within
from labctl.rf.quantities import Frequency
from labctl.rf.twoport import Z0
from labctl.rf.units import format_frequency
from labctl.sim.antenna import load_antenna

_READINGS_PER_TUNE = 4


def _earlier_tunes(session: Session) -> list[dict[str, Any]]:
    """Those of this antenna. The states of a switched antenna are each another load."""
    tunes, simulated = read_tunes(session.out / TUNE_LOG, lenient=True), session.result.simulated
    return [tune for tune in tunes if tune.get("simulated", simulated) == simulated and "antenna_state" not in tune]


def _recorded(session: Session, result: Tune) -> dict[str, Any]:
    log_tune(result, "step")
    session.result.tunes.append(result)
    session.check_tune(result)
    record: dict[str, Any] = plain(session.stamp() | result.as_dict())
    append_tune(session.out / TUNE_LOG, record)
    return record


class TuneStep(Step):
    frequencies: tuple[Frequency, ...] = Field((), description="one in each amateur band of the sweep if absent")
    model: Path = MODEL

    def _frequencies(self, setup: Setup) -> list[float]:
        spans = {"the sweep": (setup.sweep.start, setup.sweep.stop)}
        if setup.bench.simulate:
            spans["the simulated antenna's file"] = load_antenna(setup.bench.simulate.antenna).span
        for name, (low, high) in spans.items():
            covers = f"{name}, which covers {format_frequency(low)} to {format_frequency(high)}"
            if outside := [frequency for frequency in self.frequencies if not low <= frequency <= high]:
                fix = "give the unit, as in 7.1MHz" if outside[0] < low / 1000 else "tune within that"
                raise InputError(f"{format_frequency(outside[0])} is outside {covers}; {fix}")
            if not self.frequencies and not spots_within(low, high):
                raise InputError(f"no amateur band from 160 m to 6 m lies in {covers}; list `frequencies`, or widen it")
        low, high = max(low for low, _ in spans.values()), min(high for _, high in spans.values())
        check_gaps(setup.sweep.gaps, self.frequencies, "the sweep", "add a segment there, or tune within one")
        if chosen := list(self.frequencies) or spots_within(low, high, setup.sweep.gaps):
            return chosen
        raise InputError("the sweep and the simulated antenna's file share no amateur band; widen the sweep")

    @property
    def uses(self) -> tuple[str, ...]:
        return ("tuner", "bench")

    def _meter_forecast(self, setup: Setup) -> Forecast:
        if len(self.frequencies) != 1:
            raise InputError("a tune from a `meter` takes one frequency, the radio's; write `frequencies: [7.1MHz]`")
        if setup.tuning.whole_band or setup.tuning.generator != Z0:
            raise InputError("an SWR meter reads one frequency at 50 ohm; remove `whole_band` and `generator`")
        return Forecast(f"at {format_frequency(self.frequencies[0])}, from the SWR meter")

    def _run_with_meter(self, session: Session, meter: Meter) -> dict[str, Any]:
        """Without a model, it goes by the tuner file."""
        setup, path = session.setup, session.out / self.model
        source = load_model_for(setup, path) if self.has_model(setup, session.out) else setup.tuner
        hertz = checked_frequency(source, self.frequencies[0])
        if isinstance(bench := session.bench, BenchOnSimulator) and bench.radio:
            bench.radio.frequency = hertz
        _recorded(session, result := tune_by_meter(bench, source, hertz, setup.tuning, meter, _earlier_tunes(session)))
        return {"tuned": 1, "matched": int(result.matched), "warnings": []}

    def has_model(self, setup: Setup, out: Path) -> bool:
        return not setup.bench.meter or self.model != MODEL or (out / self.model).exists()

    def forecast(self, setup: Setup) -> Forecast:
        if setup.bench.meter:
            return self._meter_forecast(setup)
        setup.require("a tune", "sweep")
        path = setup.tuning.antenna_path(setup.bench.reachable_paths)
        frequencies = self._frequencies(setup)
        return Forecast(
            f"at {', '.join(f'{frequency / 1e6:g}' for frequency in frequencies)} MHz",
            seconds=len(frequencies) * _READINGS_PER_TUNE * setup.seconds_per_reading(1, 1),
            needs=(self.model,),
            reads={path: 1},
        )

    def run(self, session: Session) -> dict[str, Any]:
        if (setup := session.setup).bench.meter:
            return self._run_with_meter(session, setup.bench.meter)
        model = load_model_for(setup, session.out / self.model)
        frequencies = [model.check_frequency(frequency) for frequency in self._frequencies(setup)]
        progress, matched, earlier = session.stoppable("Tuning"), 0, _earlier_tunes(session)
        sweep = setup.sweep.plain()
        for done, frequency in enumerate(frequencies):
            progress(done, len(frequencies))
            result = tune(session.bench, model, frequency, setup.tuning, sweep, session.stop, earlier=earlier)
            matched += result.matched
            earlier.append(_recorded(session, result))
        progress(len(frequencies), len(frequencies))
        return {"tuned": len(frequencies), "matched": matched, "warnings": list(model.warnings)}


STEPS = {"tune": TuneStep}
