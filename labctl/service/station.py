"""What the service does to the bench, and what it knows. Only the worker's thread may use it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from labctl.bench.choosing import Loads, choose, is_cool, predict
from labctl.bench.looking import View, tuning_sweep, viewing
from labctl.bench.recovery import tried_twice
from labctl.bench.trust import Trust
from labctl.bench.tuning import Tune, try_tuning
from labctl.errors import InputError, InstrumentError
from labctl.experiment.session import Session
from labctl.files.json_text import plain
from labctl.rf import twoport
from labctl.rf.arrays import Complexes
from labctl.service.events import Events
from labctl.service.keeper import Keeper
from labctl.service.records import Records
from labctl.service.triggers import Dial, Drift
from labctl.tuner.match import Match
from labctl.tuner.model import Model
from labctl_drivers.interfaces import Sweep


def _pairs(reflection: Complexes) -> list[list[float]]:
    return np.column_stack([reflection.real, reflection.imag]).tolist()  # type: ignore[no-any-return]


class Station:
    def __init__(
        self, session: Session, model: Model, records: Records, events: Events, on_measuring: Callable[[], None]
    ) -> None:
        self._session, self._events = session, events
        self.bench, self.setup, self.model, self.records = session.bench, session.setup, model, records
        self.keeper, self.trust = Keeper(self.bench, on_measuring), Trust(model)
        self.dial = Dial(self.setup.service, whole_band=self.setup.tuning.whole_band)
        self._drift = Drift(self.setup.tuning.vswr, self.setup.service.hysteresis, model.record.noise)
        self.frequency: float | None = None
        """That of the last tune, at which the match is watched."""
        self.is_held = False
        """Whether the code was set by hand, which stops automatic tunes until one is asked for."""
        self.reading: dict[str, Any] | None = None
        self.problems: dict[str, str] = {}
        self.watch_cycles = 0
        self.watch_due = 0.0

    def _sweep_at(self, frequency: float) -> Sweep:
        return tuning_sweep(self.model, frequency, self.setup.tuning, self.setup.sweep.for_vna())

    @contextmanager
    def _viewing(self, sweep: Sweep) -> Iterator[View]:
        with self.keeper.measuring(), viewing(self.bench, self.model, self.setup.tuning, sweep) as view:
            yield view

    def present_frequency(self) -> float:
        """The radio's, asked now: its last poll may be from before a change of band. Without one, the last tune's."""
        if self.bench.ptt is None:
            return self.known_frequency()
        try:
            self.dial.read(tried_twice(self.bench.ptt.rig.frequency), time.monotonic())
        except InstrumentError as error:
            self.bench.require_receiving()
            raise InputError(f"give a `frequency`, as the radio's frequency cannot be read: {error}") from error
        return self.known_frequency()

    def known_frequency(self) -> float:
        """The radio's as last read, or else the last tune's. Any thread may ask."""
        if (frequency := self.dial.frequency or self.frequency) is None:
            raise InputError("give a `frequency`, such as 7.1MHz; no radio reports one")
        return self.model.check_frequency(frequency)

    def _show(self, match: Match, reflection: complex, *, is_measured: bool) -> None:
        antenna = complex(twoport.reflection(match.load, self.setup.tuning.generator))
        reading = {
            "time": datetime.now(UTC).isoformat(),
            "frequency": match.frequency,
            "load": {"resistance": match.load.real, "reactance": match.load.imag},
            "antenna": [antenna.real, antenna.imag],
            "antenna_vswr": float(twoport.vswr(antenna)),
            "tuned": [reflection.real, reflection.imag],
            "vswr": float(twoport.vswr(reflection)),
            "measured": is_measured,
            "loss_db": match.loss_db,
            "heat_watts": self.setup.tuning.heat_watts(match),
        }
        self.reading = plain(reading)

    def tune(self, frequency: float, reason: str) -> Tune:
        setup = self.setup
        with self.keeper.measuring():
            result = try_tuning(
                self.bench,
                self.model,
                frequency,
                setup.tuning,
                setup.sweep.for_vna(),
                doubt_model=self.trust.is_doubtful,
            )
        result = replace(result, relay_writes=self.keeper.relay_writes)
        moved = (result.code ^ self.keeper.code).bit_count()
        self.keeper.code, self.frequency, self.is_held = result.code, frequency, False
        self.trust.add(result.comparison)
        if reason != "drift":  # That is at the old frequency, and a new one is still to be followed.
            self.dial.accept()
        self._drift.start_from(result.reflection)
        self.watch_due = time.monotonic() + setup.service.watch
        self.problems.pop("automatic", None)
        read = self._sweep_at(frequency)
        reflection = np.interp(frequency, np.linspace(read.start, read.stop, read.points), result.reflection)
        self._show(result, complex(reflection), is_measured=result.measured_vswr is not None)
        record = plain(self._session.stamp() | result.as_dict() | {"reason": reason, "relays_moved": moved})
        self.records.add(record)
        self._events.publish("tune", record)
        return result

    def best_for(self, frequency: float, loads: Loads) -> Match:
        settings = self.setup.tuning
        code = choose(self.model, loads, settings, self.keeper.code).code
        match = predict(self.model, code, frequency, loads, settings)
        return replace(match, matched=match.matched and is_cool(self.model, code, loads, settings))

    def match(self, frequency: float) -> Match:
        with self._viewing(self._sweep_at(frequency)) as view:
            loads = view.antenna()
        return self.best_for(frequency, loads)

    def set_code(self, code: int) -> None:
        self.bench.require_receiving()
        if code != self.bench.switch.code:
            self.bench.switch.set_code(code)
        self.keeper.code, self.is_held, self.reading = code, True, None
        self._drift.start_from(None)

    def sweep(self, start: float, stop: float, points: int) -> dict[str, Any]:
        sweep = replace(self.setup.sweep.for_vna(1), start=start, stop=stop, points=points)
        with self._viewing(sweep) as view:
            loads, reading = view.both_sides()
        antenna, tuned = view.at_generator(loads.reflection), view.at_generator(reading)
        result: dict[str, Any] = plain(
            {
                "code": view.code,
                "frequency": view.frequency,
                "antenna": _pairs(antenna),
                "antenna_vswr": twoport.vswr(antenna),
                "tuned": _pairs(tuned),
                "vswr": twoport.vswr(tuned),
                "measured": view.sees_through,
            }
        )
        self._events.publish("sweep", result)
        return result

    def watch(self) -> Tune | None:
        """Check the match, and tune if it has drifted."""
        if (frequency := self.frequency) is None:
            return None
        self.watch_due = time.monotonic() + self.setup.service.watch
        with self._viewing(self._sweep_at(frequency)) as view:
            loads, reading = view.both_sides(quick=not (self.trust.is_doubtful or self.is_held))
        self.watch_cycles += 1
        reflection = view.at_generator(reading)
        match = predict(self.model, view.code, frequency, loads, self.setup.tuning)
        self._show(match, complex(np.interp(frequency, view.frequency, reflection)), is_measured=view.sees_through)
        if self._drift.has_drifted(reflection):
            return self.tune(frequency, "drift")
        if self._drift.is_suspected:
            self.watch_due = 0.0
        return None
