"""What the service does to the bench, and what it knows. Only the worker's thread may use it."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from labctl.errors import InputError
from labctl.experiment.run_log import log_tune
from labctl.experiment.session import Session
from labctl.io.json_text import plain
from labctl.procedures.antenna_reader import View, tuning_sweep, viewing
from labctl.procedures.tune import Tune, try_tuning
from labctl.rf import twoport
from labctl.rf.arrays import Complexes
from labctl.rf.paths import THROUGH
from labctl.service.events import Events
from labctl.service.evidence import Evidence, excess_heat, faults_of, is_overloaded
from labctl.service.radio import Radio
from labctl.service.records import Records
from labctl.service.supervisor import Supervisor
from labctl.service.triggers import Dial, Drift
from labctl.tuner.live.feed_line import feed_line_warnings
from labctl.tuner.live.model_monitor import Trust
from labctl.tuner.live.verdict import Verdict
from labctl.tuner.models.base import Model
from labctl.tuner.search.match import Match
from labctl.tuner.selection import Loads, choose, is_cool, predict, with_stress
from labctl_drivers.interfaces import Sweep


def _pairs(reflection: Complexes) -> list[list[float]]:
    return np.column_stack([reflection.real, reflection.imag]).tolist()  # type: ignore[no-any-return]


class Controller:
    """Tunes, checks and sets codes, and keeps the evidence for the present match."""

    def __init__(
        self, session: Session, model: Model, records: Records, events: Events, on_change: Callable[[], None]
    ) -> None:
        self._session, self._events, self.on_change = session, events, on_change
        self.bench, self.setup, self.model, self.records = session.bench, session.setup, model, records
        self.dial = Dial(self.setup.service, whole_band=self.setup.tuning.whole_band)
        self.radio = Radio(self.bench.ptt, self.dial, on_change)
        self.supervisor, self.trust = Supervisor(self.bench, self.radio, on_change), Trust(model)
        if records.held is not None:
            self.supervisor.keep(records.held, on_any_band=True)
        self._drift = Drift(self.setup.tuning.vswr, self.setup.service.hysteresis, model.record.noise)
        self.frequency: float | None = None
        """The frequency of the last tune."""
        self._evidence: Evidence | None = None
        self._is_match_standing = False
        self._bare_antenna: float | None = None
        """Its |reflection|, if the last check read it directly."""
        self.reading: dict[str, Any] | None = None
        self.findings: list[str] = []
        """The warnings of the last tune or check."""
        self.problems: dict[str, str] = {}
        self.is_stopping = False
        self.watch_cycles = 0
        self.watch_due = math.inf

    @property
    def is_held(self) -> bool:
        return self.records.held is not None

    @property
    def evidence(self) -> Evidence | None:
        """For the present code. Any reading of the antenna voids it, since that may have shown a change."""
        return self._evidence if self._evidence and self._evidence.code == self.supervisor.code else None

    @property
    def watched_frequency(self) -> float | None:
        """The radio's, if the code is held or was tuned near there; otherwise that of the last tune."""
        dial = self.dial.frequency
        if dial is not None and self.covers(dial) and (self.is_held or self.dial.is_near(self.frequency)):
            return dial
        return self.frequency

    @property
    def is_check_owed(self) -> bool:
        return (frequency := self.watched_frequency) is not None and not self.is_checked_at(frequency)

    @property
    def _standing_limit(self) -> float:
        """A match stands until it has drifted, so that noise on the limit does not toggle the interlock."""
        return self.setup.tuning.vswr + self.setup.service.hysteresis

    def is_checked_at(self, frequency: float) -> bool:
        """Whether the evidence, good or bad, speaks for this frequency."""
        if (evidence := self.evidence) is None:
            return False
        distance = evidence.distance(frequency)
        is_near = distance < self.setup.service.step or not distance
        return is_near and bool(evidence.faults or evidence.verdict.vswr_beyond(distance) <= self._standing_limit)

    def covers(self, frequency: float) -> bool:
        return self.model.covers(frequency)

    def _postpone_watch(self) -> None:
        self.watch_due = time.monotonic() + (self.setup.service.watch or math.inf)

    def _sweep_at(self, frequency: float) -> Sweep:
        return tuning_sweep(self.model, frequency, self.setup.tuning, self.setup.sweep.plain())

    @contextmanager
    def _measuring(self) -> Iterator[None]:
        with self.supervisor.moving(to_measure=True):
            self._evidence = None
            yield

    @contextmanager
    def _viewing(self, sweep: Sweep) -> Iterator[View]:
        with self._measuring(), viewing(self.bench, self.model, self.setup.tuning, sweep) as view:
            yield view

    def present_frequency(self) -> float:
        """The radio's, asked now. Without one, the last tune's."""
        self.radio.read_dial()
        return self.known_frequency()

    def known_frequency(self) -> float:
        """The radio's as last read, or else the last tune's. Any thread may ask."""
        if (frequency := self.dial.frequency or self.frequency) is None:
            raise InputError("give a `frequency`, such as 7.1MHz; no radio reports one")
        return self.model.check_frequency(frequency)

    def _note(self, match: Match, verdict: Verdict, limit: float) -> None:
        """Keep a reading through the present code, to show it and to judge by it."""
        settings, read = self.setup.tuning, self._sweep_at(match.frequency)
        tuned = complex(np.interp(match.frequency, np.linspace(read.start, read.stop, read.points), verdict.reflection))
        match = with_stress(self.model, match, settings)
        faults, heat = faults_of(match, verdict, limit, settings), excess_heat(match, settings)
        self._evidence = Evidence(match.code, (read.start, read.stop), verdict, faults, heat)
        self._is_match_standing = verdict.is_match(limit)
        antenna = complex(twoport.reflection(match.load, settings.generator))
        reading = {
            "time": datetime.now(UTC).isoformat(),
            "frequency": match.frequency,
            "load": {"resistance": match.load.real, "reactance": match.load.imag},
            "antenna": [antenna.real, antenna.imag],
            "antenna_vswr": float(twoport.vswr(antenna)),
            "tuned": [tuned.real, tuned.imag],
            "vswr": float(twoport.vswr(tuned)),
            "measured": THROUGH in self.bench.switch.paths,
            "matched": verdict.is_match(limit) and not heat and not is_overloaded(match),
            "loss_db": match.loss_db,
            "heat_watts": settings.heat_watts(match),
        } | ({} if match.stress is None else match.stress.as_dict())
        self.reading = plain(reading)

    def tune(self, frequency: float, reason: str) -> Tune:
        setup = self.setup
        with self._measuring():
            result = try_tuning(
                self.bench,
                self.model,
                frequency,
                setup.tuning,
                setup.sweep.plain(),
                doubt_model=self.trust.is_doubtful,
                earlier=self.records.tunes,
            )
        result = replace(result, relay_writes=self.supervisor.relay_writes)
        moved = (result.code ^ self.supervisor.code).bit_count()
        self.supervisor.keep(result.code, on_any_band=False)
        self.records.hold(None)
        self.frequency, self.findings = frequency, list(result.warnings)
        self.trust.add(result.comparison)
        # A drift is tuned at the old frequency, and a new one is still to be followed.
        if reason == "request" or (reason == "frequency" and self.dial.is_near(frequency)):
            self.dial.accept()
        elif reason == "frequency":  # The dial has moved on during a second try.
            self.dial.forget()
        antenna = 1 - 2 / (result.antenna_vswr + 1)
        self._drift.start_from(result.reflection if result.verdict.is_reliable else None, antenna)
        self._postpone_watch()
        self.problems.pop("automatic", None)
        self._note(result, result.verdict, setup.tuning.vswr)
        record = plain(self._session.stamp() | result.as_dict() | {"reason": reason, "relays_moved": moved})
        log_tune(result, reason)
        self.records.add(record)
        self._events.publish("tune", record)
        return result

    def best_for(self, frequency: float, loads: Loads) -> Match:
        settings = self.setup.tuning
        code = choose(self.model, loads, settings, self.supervisor.code).code
        match = with_stress(self.model, predict(self.model, code, frequency, loads, settings), settings)
        return replace(match, matched=match.matched and is_cool(self.model, code, loads, settings))

    def match(self, frequency: float) -> Match:
        with self._viewing(self._sweep_at(frequency)) as view:
            loads = view.antenna()
        return self.best_for(frequency, loads)

    def set_code(self, code: int) -> None:
        with self.supervisor.moving(to_measure=False):
            self._evidence, self._is_match_standing, self.reading, self.findings = None, False, None, []
            if code != self.bench.switch.code:
                self.bench.switch.set_code(code)
        self.supervisor.code = code
        self.hold(True)
        self._drift.start_from(None)

    def hold(self, on: bool) -> None:
        if self.is_held and not on:
            self.dial.forget()
        self.supervisor.keep(self.supervisor.code, on_any_band=on)
        self.records.hold(self.supervisor.code if on else None)

    def sweep(self, start: float, stop: float, points: int) -> dict[str, Any]:
        sweep = replace(self.setup.sweep.plain(1), start=start, stop=stop, points=points)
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

    def check(self) -> Verdict | None:
        """Read the match at the watched frequency, if there is one."""
        if (frequency := self.watched_frequency) is None:
            return None
        settings = self.setup.tuning
        self._postpone_watch()
        quick = self._is_match_standing and not (self.trust.is_doubtful or self.is_held)
        with self._viewing(self._sweep_at(frequency)) as view:
            loads, reading = view.both_sides(quick=quick)
        self.watch_cycles += 1
        match, verdict = predict(self.model, view.code, frequency, loads, settings), view.verdict(loads, reading)
        antenna = min(float(abs(twoport.reflection(match.load, settings.generator))), 1.0)
        self._bare_antenna = antenna if view.is_direct and not quick else None
        self.findings = view.warnings
        if verdict.is_reliable:
            self.findings += feed_line_warnings(frequency, match.load, settings, self.records.tunes)
        self._note(match, verdict, self._standing_limit if self._is_match_standing else settings.vswr)
        return verdict

    def watch(self) -> Tune | None:
        """Check the match, and tune if it has drifted."""
        frequency, verdict = self.watched_frequency, self.check()
        if frequency is None or verdict is None or self.is_held or not verdict.is_reliable:
            return None
        is_matched = verdict.is_match(self.setup.tuning.vswr)
        if self._drift.has_drifted(verdict.reflection, self._bare_antenna, is_matched=is_matched):
            return self.tune(frequency, "drift")
        if self._drift.is_suspected:
            self.watch_due = 0.0
        return None
