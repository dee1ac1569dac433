"""What the service does to the bench, and what it knows. Only the worker's thread may use it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from labctl.bench.retry import tried_twice
from labctl.config.antennas import BY_BAND, GROUNDED
from labctl.errors import InputError, LabctlError, warn
from labctl.experiment.antenna_store import antenna_keys
from labctl.experiment.run_log import log_tune
from labctl.experiment.session import Session
from labctl.experiment.steps.antenna import AntennaStates
from labctl.io.antenna_memory_file import Selection
from labctl.io.json_text import plain
from labctl.procedures.antenna_tune import Candidate
from labctl.procedures.tune import Tune
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.paths import THROUGH
from labctl.service.events import Events
from labctl.service.evidence import Evidence, excess_heat, faults_of, is_overloaded
from labctl.service.radio import Radio
from labctl.service.records import Records
from labctl.service.supervisor import Supervisor
from labctl.service.triggers import Dial
from labctl.tuner.description import Tuner
from labctl.tuner.live.model_monitor import Trust
from labctl.tuner.live.verdict import Verdict
from labctl.tuner.models.base import Model
from labctl.tuner.models.nominal import wide_nominal_model
from labctl.tuner.search.match import Match
from labctl.tuner.selection import Loads, choose, is_cool, predict, with_stress


class Controller(ABC):
    """Sets codes and antennas, and keeps the evidence for the present match. A subclass tunes and checks."""

    def __init__(
        self,
        session: Session,
        source: Model | Tuner,
        states: AntennaStates | None,
        records: Records,
        events: Events,
        on_change: Callable[[], None],
    ) -> None:
        self._session, self._events, self.on_change = session, events, on_change
        self.bench, self.setup, self.records = session.bench, session.setup, records
        self.source, self._states = source, states
        self.model = model = source if isinstance(source, Model) else wide_nominal_model(source)
        self.dial = Dial(self.setup.service, whole_band=self.setup.tuning.whole_band)
        self.radio = Radio(self.bench.ptt, self.dial, on_change)
        self.supervisor, self.trust = Supervisor(self.bench, self.radio, on_change), Trust(model)
        self.supervisor.antenna = records.first_antenna(with_state=states is not None)
        if records.held is not None:
            self.supervisor.keep(records.held, on_any_band=True)
        self.frequency: float | None = None
        """The frequency of the last tune."""
        self._evidence: Evidence | None = None
        self._is_match_standing = False
        self.last_sweep: tuple[Reals, Complexes] | None = None
        """The frequencies and the antenna's reflection at 50 ohm."""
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

    def present_frequency(self) -> float:
        """The radio's, asked now. Without one, the last tune's."""
        self.radio.read_dial()
        return self.known_frequency()

    def known_frequency(self) -> float:
        """The radio's as last read, or else the last tune's. Any thread may ask."""
        if (frequency := self.dial.frequency or self.frequency) is None:
            raise InputError("give a `frequency`, such as 7.1MHz; no radio reports one")
        return self.model.check_frequency(frequency)

    def _note(self, match: Match, verdict: Verdict, limit: float, read: Reals) -> None:
        """Keep a reading through the present code at the frequencies `read`, to show it and to judge by it."""
        settings, tuned = self.setup.tuning, complex(np.interp(match.frequency, read, verdict.reflection))
        match = with_stress(self.model, match, settings)
        faults, heat = faults_of(match, verdict, limit, settings), excess_heat(match, settings)
        self._evidence = Evidence(match.code, (float(read[0]), float(read[-1])), verdict, faults, heat)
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
            "measured": self.setup.bench.meter is not None or THROUGH in self.bench.switch.paths,
            "matched": verdict.is_match(limit) and not heat and not is_overloaded(match),
            "loss_db": match.loss_db,
            "heat_watts": settings.heat_watts(match),
        } | ({} if match.stress is None else match.stress.as_dict())
        self.reading = plain(reading)

    def _record(self, result: Tune, reason: str, moved: int, **more: Any) -> None:
        """Log a tune, and remember its antenna."""
        antenna = self.supervisor.antenna
        keys = result.as_dict() | antenna_keys(self.setup, antenna) | more | {"reason": reason, "relays_moved": moved}
        log_tune(result, reason)
        self.records.add(record := plain(self._session.stamp() | keys))
        self.records.remember(antenna, result.spot)
        self._events.publish("tune", record)

    def _name_for(self, frequency: float) -> str:
        """The antenna that was chosen by hand, or else the one for this band, or else the present one."""
        present = self.supervisor.antenna.name
        name = present if self.records.memories.by_hand else self.setup.bench.antenna_for(frequency) or present
        if name == GROUNDED:
            raise InputError("the antennas are grounded; select one, or `auto`")
        return name

    def _promises(self, name: str, frequency: float) -> list[tuple[Candidate, Match]]:
        """The states to try, if this antenna has switches that the service sets."""
        if self._states is None or name != self.setup.bench.switched_antenna:
            return []
        return self._states.promises(self.source, frequency, self.setup, self.records.memories)

    def _forget_reading(self) -> None:
        self._evidence, self._is_match_standing, self.reading, self.findings = None, False, None, []

    def select_antenna(self, name: str) -> None:
        """By hand; or with BY_BAND, from the next tune on."""
        antenna = self.supervisor.antenna
        wanted = name
        if name == BY_BAND:
            by_band = self.dial.frequency and self.setup.bench.antenna_for(self.dial.frequency)
            wanted = by_band or (next(iter(self.setup.bench.selections)) if antenna.name == GROUNDED else antenna.name)
        if wanted != antenna.name:
            with self.supervisor.moving(to_measure=False):
                self._forget_reading()
                self.bench.switch.set_antenna(*(antenna := Selection(wanted)))
            self.supervisor.antenna, self.frequency, self.last_sweep = antenna, None, None
            self.dial.forget()
        self.records.select(antenna, by_hand=name != BY_BAND)

    def ground(self) -> None:
        """As the service stops. The next one selects the antenna that this one had."""
        if GROUNDED in self.setup.bench.selections:
            try:
                if self.bench.ptt:
                    self.bench.ptt.wait()
                tried_twice(lambda: self.bench.switch.set_antenna(GROUNDED))
            except LabctlError as error:
                warn(f"the antennas could not be grounded: {error}")

    def best_for(self, frequency: float, loads: Loads) -> Match:
        settings = self.setup.tuning
        code = choose(self.model, loads, settings, self.supervisor.code).code
        match = with_stress(self.model, predict(self.model, code, frequency, loads, settings), settings)
        return replace(match, matched=match.matched and is_cool(self.model, code, loads, settings))

    def set_code(self, code: int) -> None:
        with self.supervisor.moving(to_measure=False):
            self._forget_reading()
            if code != self.bench.switch.presumed_code or not self.bench.switch.is_code_known:
                self.bench.switch.set_code(code)
        self.supervisor.code = code
        self.hold(True)

    def hold(self, on: bool) -> None:
        if self.is_held and not on:
            self.dial.forget()
        self.supervisor.keep(self.supervisor.code, on_any_band=on)
        self.records.hold(self.supervisor.code if on else None)

    def _publish_sweep(self, loads: Loads, antenna: Complexes, tuned: Complexes, *, measured: bool) -> dict[str, Any]:
        """`antenna` and `tuned` are as the generator sees them."""
        self.last_sweep = loads.frequency, loads.reflection
        result: dict[str, Any] = plain(
            {
                "code": self.supervisor.code,
                "frequency": loads.frequency,
                "antenna": antenna,
                "antenna_vswr": twoport.vswr(antenna),
                "tuned": tuned,
                "vswr": twoport.vswr(tuned),
                "measured": measured,
            }
        )
        self._events.publish("sweep", result)
        return result

    @property
    def is_check_owed(self) -> bool:
        """Whether `watch` would add evidence that is lacking now."""
        return False

    def listen(self) -> None:
        """At every poll of the radio, whatever PTT reads."""
        return

    def stop(self) -> None:
        self.is_stopping = True

    def check(self) -> Verdict | None:
        """Read the match at the watched frequency, if there is one and that needs no carrier."""
        return None

    def watch(self) -> Tune | None:
        """Check the match, and tune if it has drifted."""
        return None

    @abstractmethod
    def follow(self, frequency: float) -> None:
        """The radio has come to rest on a new frequency."""

    @abstractmethod
    def request_tune(self, frequency: float | None) -> Tune | Future[Tune]:
        """A future is for a tune that must wait for the operator."""

    @abstractmethod
    def match(self, frequency: float | None) -> Match: ...

    @abstractmethod
    def sweep(self, start: float, stop: float, points: int) -> dict[str, Any]: ...
