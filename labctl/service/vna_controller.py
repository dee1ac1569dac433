"""The service on a bench with a VNA, which reads the antenna whenever the radio is receiving."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from labctl.config.antennas import GROUNDED
from labctl.experiment.antenna_store import tunes_of
from labctl.io.antenna_memory_file import Selection
from labctl.procedures.antenna_reader import View, tuning_sweep, viewing
from labctl.procedures.antenna_tune import tune_jointly, tune_on_antenna
from labctl.procedures.tune import Tune, try_tuning
from labctl.rf import twoport
from labctl.service.controller import Controller
from labctl.service.triggers import Drift
from labctl.tuner.live.feed_line import feed_line_warnings
from labctl.tuner.live.verdict import Verdict
from labctl.tuner.search.match import Match
from labctl.tuner.selection import predict
from labctl_drivers.interfaces import Sweep


class VnaController(Controller):
    _bare_antenna: float | None = None
    """Its |reflection|, if the last check read it directly."""

    @cached_property
    def _drift(self) -> Drift:
        return Drift(self.setup.tuning.vswr, self.setup.service.hysteresis, self.model.record.noise)

    @property
    def is_check_owed(self) -> bool:
        return (frequency := self.watched_frequency) is not None and not self.is_checked_at(frequency)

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
            self.bench.switch.confirm(None, None, self.supervisor.antenna)

    def _forget_reading(self) -> None:
        super()._forget_reading()
        self._drift.start_from(None)

    def request_tune(self, frequency: float | None) -> Tune:
        return self.tune(frequency or self.present_frequency(), "request")

    def follow(self, frequency: float) -> None:
        self.tune(frequency, "frequency")

    def _tune_on(self, antenna: Selection, frequency: float) -> Tune:
        setup = self.setup
        options: dict[str, Any] = {
            "doubt_model": self.trust.is_doubtful,
            "earlier": tunes_of(setup, self.records.tunes, antenna),
        }
        live = partial(try_tuning, self.bench, self.model, frequency, setup.tuning, setup.sweep.plain(), **options)
        return tune_on_antenna(self.bench, antenna, live)

    def tune(self, frequency: float, reason: str) -> Tune:
        antenna, figures = Selection(name := self._name_for(frequency)), {}
        promises = self._promises(name, frequency)
        with self._measuring():
            if promises:
                joint = tune_jointly(promises, lambda each: self._tune_on(Selection(name, each.state), frequency))
                result, antenna, figures = joint.tune, Selection(name, joint.candidate.state), joint.antenna_figures()
            else:
                result = self._tune_on(antenna, frequency)
        result = replace(result, relay_writes=self.supervisor.relay_writes)
        moved = (result.code ^ self.supervisor.code).bit_count()
        self.supervisor.keep(result.code, on_any_band=False)
        self.supervisor.antenna = antenna
        self.records.hold(None)
        self.records.select(antenna)
        self.frequency, self.findings = frequency, list(result.warnings)
        self.trust.add(result.comparison)
        # A drift is tuned at the old frequency, and a new one is still to be followed.
        if reason == "request" or (reason == "frequency" and self.dial.is_near(frequency)):
            self.dial.accept()
        elif reason == "frequency":  # The dial has moved on during a second try.
            self.dial.forget()
        bare = 1 - 2 / (result.antenna_vswr + 1)
        self._drift.start_from(result.reflection if result.verdict.is_reliable else None, bare)
        self._postpone_watch()
        self.problems.pop("automatic", None)
        self._note(result, result.verdict, self.setup.tuning.vswr, self._sweep_at(frequency).frequency)
        self._record(result, reason, moved, **figures)
        return result

    def match(self, frequency: float | None) -> Match:
        hertz = frequency or self.present_frequency()
        with self._viewing(self._sweep_at(hertz)) as view:
            loads = view.antenna()
        return self.best_for(hertz, loads)

    def sweep(self, start: float, stop: float, points: int) -> dict[str, Any]:
        sweep = replace(self.setup.sweep.plain(1), start=start, stop=stop, points=points)
        with self._viewing(sweep) as view:
            loads, reading = view.both_sides()
        if view.is_reliable and view.is_direct and self.supervisor.antenna.name != GROUNDED:
            self.records.remember_sweep(self.supervisor.antenna, loads)
        antenna, tuned = view.at_generator(loads.reflection), view.at_generator(reading)
        return self._publish_sweep(loads, antenna, tuned, measured=view.sees_through)

    def check(self) -> Verdict | None:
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
            self.findings += feed_line_warnings(
                frequency, match.load, settings, tunes_of(self.setup, self.records.tunes, self.supervisor.antenna)
            )
        self._note(match, verdict, self._standing_limit if self._is_match_standing else settings.vswr, view.frequency)
        return verdict

    def watch(self) -> Tune | None:
        frequency, verdict = self.watched_frequency, self.check()
        if frequency is None or verdict is None or self.is_held or not verdict.is_reliable:
            return None
        is_matched = verdict.is_match(self.setup.tuning.vswr)
        if self._drift.has_drifted(verdict.reflection, self._bare_antenna, is_matched=is_matched):
            return self.tune(frequency, "drift")
        if self._drift.is_suspected:
            self.watch_due = 0.0
        return None
