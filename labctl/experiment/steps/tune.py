"""The `tune` step: match the antenna at each of some frequencies."""

from functools import partial
from pathlib import Path
from typing import Any

from pydantic import Field

from labctl.bench.retry import Recovery
from labctl.bench.signals import holding_signals
from labctl.errors import InputError
from labctl.experiment.antenna_store import antenna_keys, load_memories, save_memories, tunes_of
from labctl.experiment.model_checks import load_model_for
from labctl.experiment.run_log import log_tune
from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import MODEL, Forecast, Step
from labctl.io.antenna_memory_file import Selection
from labctl.io.json_text import plain
from labctl.io.tune_log import TUNE_LOG, append_tune, read_tunes
from labctl.procedures.antenna_tune import tune_on_antenna
from labctl.procedures.meter_tune import tune_by_meter
from labctl.procedures.swr_tune import checked_frequency
from labctl.procedures.tune import Tune, tune
from labctl.rf.bands import check_gaps, spots_within
from labctl.rf.quantities import Frequency
from labctl.rf.units import format_frequency
from labctl.sim.antenna import load_antenna
from labctl.tuner.description import Tuner
from labctl.tuner.live.antenna_memory import Spot
from labctl.tuner.models.base import Model

_READINGS_PER_TUNE = 4


class Tuning:
    """The tunes of one step, with a VNA or a meter, and what the run's folder remembers for them."""

    def __init__(self, session: Session, source: Model | Tuner) -> None:
        self._session, self._source = session, source
        self._earlier = list(read_tunes(session.out / TUNE_LOG, lenient=True))
        self.memories = load_memories(session.setup, session.out)

    def tune(self, hertz: float, antenna: Selection, expected: Spot | None = None) -> Tune:
        session, setup, source, memory = (
            self._session,
            self._session.setup,
            self._source,
            self.memories.antennas[antenna],
        )
        if meter := setup.bench.meter:
            session.bench.keying.turn_dial(hertz)
            remembered = expected or memory.recall(hertz)
            live = partial(tune_by_meter, session.bench, source, hertz, setup.tuning, meter, remembered)
        else:
            assert isinstance(source, Model)
            earlier, sweep = tunes_of(setup, self._earlier, antenna), setup.sweep.plain()
            live = partial(tune, session.bench, source, hertz, setup.tuning, sweep, session.stop, earlier=earlier)
        one_try = partial(tune_on_antenna, session.bench, antenna, live)
        if meter or not setup.bench.antenna_channels(*antenna):  # An operator is not asked to start again.
            result = one_try()
        else:
            with holding_signals(session.stop) as stopping, session.bench.left_safe():
                result = Recovery(session.bench, stopping).attempt(f"connecting the {antenna.name}", one_try)
        if result.spot:
            memory.add_spot(result.spot)
        return result

    def record(self, result: Tune, antenna: Selection, **more: Any) -> dict[str, Any]:
        session = self._session
        log_tune(result, "step")
        session.result.tunes.append(result)
        session.check_tune(result)
        keys = result.as_dict() | antenna_keys(session.setup, antenna) | more
        self._earlier.append(plain(session.stamp() | keys))
        append_tune(session.out / TUNE_LOG, self._earlier[-1])
        save_memories(session.setup, session.out, self.memories)
        return keys


class TuneStep(Step):
    frequencies: tuple[Frequency, ...] = Field((), description="one in each amateur band of the sweep if absent")
    model: Path = MODEL

    def _frequencies(self, setup: Setup) -> list[float]:
        if setup.bench.meter:
            return list(self.frequencies)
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
        return Forecast(f"at {format_frequency(self.frequencies[0])}, from the SWR meter")

    def source(self, setup: Setup, out: Path) -> Model | Tuner:
        """A bench with a meter and no model goes by the tuner file."""
        return load_model_for(setup, out / self.model) if self.has_model(setup, out) else setup.tuner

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

    def check_folder(self, setup: Setup, out: Path) -> None:
        for hertz in self._frequencies(setup):
            _antenna_at(setup, hertz)
        load_memories(setup, out)

    def run(self, session: Session) -> dict[str, Any]:
        source = self.source(setup := session.setup, session.out)
        frequencies = [checked_frequency(source, frequency) for frequency in self._frequencies(setup)]
        progress, tuning, matched = session.stoppable("Tuning"), Tuning(session, source), 0
        for done, hertz in enumerate(frequencies):
            if not setup.bench.meter:  # A bar would hide the operator's instructions.
                progress(done, len(frequencies))
            antenna = Selection(_antenna_at(setup, hertz))
            matched += tuning.record(tuning.tune(hertz, antenna), antenna)["matched"]
        progress(len(frequencies), len(frequencies))
        return {"tuned": len(frequencies), "matched": matched, "warnings": warnings_of(source)}


def warnings_of(source: Model | Tuner) -> list[str]:
    return list(source.warnings) if isinstance(source, Model) else []


def _antenna_at(setup: Setup, hertz: float) -> str:
    if not (name := setup.tuning.antenna or setup.bench.antenna_for(hertz)):
        raise InputError(
            f"none of the `antennas` lists {format_frequency(hertz)} in its `bands`; add it, or set `tuning.antenna`"
        )
    return name


STEPS = {"tune": TuneStep}
