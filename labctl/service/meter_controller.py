"""The service on a bench with an SWR meter. It reads while the operator transmits, and moves relays in the pauses."""

import time
from concurrent.futures import Future
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from labctl.bench.ptt import TransmittingError
from labctl.bench.swr_meter import NO_CARRIER, MeterReader, check_dial
from labctl.config.antennas import GROUNDED
from labctl.config.meter import PERSON, Meter
from labctl.errors import BenchError, InputError
from labctl.io.antenna_memory_file import Selection
from labctl.io.json_text import plain
from labctl.procedures.meter_tune import as_tune, meter_search, meter_verdict
from labctl.procedures.swr_tune import SwrSteps
from labctl.procedures.tune import Tune
from labctl.rf import twoport
from labctl.rf.units import format_frequency
from labctl.service.controller import Controller
from labctl.tuner.live.antenna_memory import Spot
from labctl.tuner.search.match import Match
from labctl.tuner.selection import Loads

# As a share of the frequency: readings that are nearer to each other count as readings of one load.
_SAME_LOAD = 0.0002
# In |reflection|: a meter that has moved by less has only flickered.
_FLICKER = 0.04
_LOADS_SHOWN = 200
_WIDEST_SPREAD = 0.2  # Beyond this, the memory is only a hint for the search.


@dataclass
class _Search:
    """The readings of one antenna at one frequency. It is kept when done, to judge later readings by."""

    steps: SwrSteps
    antenna: Selection
    reason: str
    code_before: int
    writes_before: int
    is_from_memory: bool
    waiting: list[Future[Tune]] = field(default_factory=list)
    """The requests that it is to answer."""
    deadline: float = 0.0
    result: Tune | None = None
    shown: dict[str, Any] = field(default_factory=dict)


class MeterController(Controller):
    _search: _Search | None = None
    _is_asked_to_key = False
    _read_at: tuple[object, ...] = ()

    @property
    def _meter(self) -> Meter:
        assert self.setup.bench.meter
        return self.setup.bench.meter

    @cached_property
    def _reader(self) -> MeterReader:
        return MeterReader(self.bench, self._meter)

    @property
    def _open_search(self) -> _Search | None:
        return self._search if self._search and not self._search.steps.is_done else None

    @property
    def _must_move(self) -> bool:
        search, supervisor = self._open_search, self.supervisor
        return search is not None and (search.steps.code, search.antenna) != (supervisor.code, supervisor.antenna)

    @property
    def instruction(self) -> str | None:
        """What the operator must do for the tune in hand, as a sentence."""
        if (search := self._open_search) is None:
            return None
        at, read = format_frequency(search.steps.search.hertz), len(search.steps.readings)
        if self._must_move and not self._may_switch_hot:
            return "Unkey, and wait for the relays."
        if self._meter.source == PERSON:
            return f"Key a low-power carrier on {at}, read the meter, unkey, and type the SWR."
        if search.is_from_memory and not read:
            return f"The code is from memory. Transmit on {at} at low power to check it."
        return f"Key a low-power carrier on {at}" + (f" for reading {read + 1}." if read else ".")

    @property
    def _may_switch_hot(self) -> bool:
        """Only for a tune that was asked for, since any other transmission may be at full power."""
        search = self._open_search
        return bool(
            self._meter.switch_below and search and search.waiting and search.antenna == self.supervisor.antenna
        )

    def as_dict(self) -> dict[str, Any]:
        """The status's `meter`."""
        shown = self._search.shown if self._search else {"readings": [], "loads": [], "load_uncertainty": None}
        action = "wait" if self._must_move and not self._may_switch_hot else "key"
        return {
            "source": self._meter.source,
            "action": self.instruction and action,
            "instruction": self.instruction,
        } | shown

    def _show(self, search: _Search) -> None:
        belief, readings = search.steps.search.belief, search.steps.readings
        loads = np.unique(belief.drawn(_LOADS_SHOWN)).round(3) if readings or search.is_from_memory else np.empty(0)
        uncertainty = belief.estimate()[1] if readings else None
        search.shown = plain({"readings": readings, "loads": loads, "load_uncertainty": uncertainty})

    def _recall(self, frequency: float) -> tuple[Selection, Spot | None]:
        name, memories = self._name_for(frequency), self.records.memories.antennas
        for candidate, _ in self._promises(name, frequency):
            return (antenna := Selection(name, candidate.state)), candidate.recalled(memories[antenna], frequency)
        return Selection(name), memories[Selection(name)].recall(frequency)

    def _begin(
        self, frequency: float, reason: str, antenna: Selection, remembered: Spot | None, *, keep: bool
    ) -> _Search:
        """With `keep`, the first reading is of the present code."""
        self._abandon("another tune has begun")
        search, code = (
            meter_search(self.source, frequency, self.setup.tuning, self._meter, remembered),
            self.supervisor.code,
        )
        first = search.likeliest_code(code) if remembered and not keep else code
        steps, writes = SwrSteps(search, first, is_check=reason != "request"), self.bench.switch.relay_writes
        self._search = _Search(steps, antenna, reason, code, writes, remembered is not None and not keep)
        self._show(self._search)
        self._reader.start_tune()
        self._evidence, self.frequency = None, frequency
        return self._search

    def _abandon(self, why: str) -> None:
        if self._search:
            self._answer(self._search, BenchError(f"the tune was not finished, as {why}"))
        self._search = None

    def _answer(self, search: _Search, outcome: Tune | Exception) -> None:
        waiting, search.waiting = search.waiting, []
        self._ask_to_key(False)
        for request in waiting:
            request.set_exception(outcome) if isinstance(outcome, Exception) else request.set_result(outcome)

    def _ask_to_key(self, key: bool) -> None:
        if key != self._is_asked_to_key:
            self._is_asked_to_key = key
            self.bench.keying.key(self.frequency or 0.0) if key else self.bench.keying.unkey()

    def _forget_reading(self) -> None:
        super()._forget_reading()
        self._abandon("the code or the antenna was set by hand")

    def hold(self, on: bool) -> None:
        if on and self._open_search:
            self._abandon("the code is held")
        super().hold(on)

    def stop(self) -> None:
        super().stop()
        self._abandon("the service has stopped")

    def _retune(self, frequency: float, reason: str) -> _Search:
        antenna, remembered = self._recall(frequency)
        self._abandon("another tune has begun")
        self._forget_reading()
        search = self._begin(frequency, reason, antenna, remembered, keep=False)
        self.dial.accept()
        self.problems.pop("automatic", None)
        return search

    def follow(self, frequency: float) -> None:
        self._abandon("the radio has changed frequency")
        self._retune(frequency, "frequency")
        self.listen()

    def request_tune(self, frequency: float | None) -> Future[Tune]:
        if frequency:
            self.bench.keying.turn_dial(frequency)
        self.radio.poll()
        if self.radio.ptt and self.dial.frequency is None:
            raise TransmittingError(self.radio.problem or f"the radio does not answer: {self.radio.ptt.problem}")
        hertz = (
            self.model.check_frequency(self.dial.frequency)
            if self.dial.frequency
            else frequency or self.known_frequency()
        )
        try:
            check_dial(hertz, frequency or hertz)
        except BenchError as error:
            raise InputError(str(error)) from None
        search = self._open_search
        if not (search and search.waiting and search.steps.search.hertz == hertz):
            search = self._retune(hertz, "request")
        self.records.hold(None)
        search.deadline = time.monotonic() + self._meter.patience
        search.waiting.append(answer := Future[Tune]())
        return answer

    def listen(self) -> None:
        search = self._open_search
        if search and search.waiting and time.monotonic() > search.deadline:
            self._answer(search, BenchError(NO_CARRIER.format(self._meter.patience)))
        if search and self.dial.frequency and not self.dial.is_near(search.steps.search.hertz):
            self._abandon("the radio has changed frequency")
            self.dial.forget()
        if self.supervisor.is_settled and not self.supervisor.lost:
            with suppress(TransmittingError):  # The same is due at the next poll.
                self.supervisor.run(self._advance)

    def _advance(self) -> None:
        if self._must_move:
            self._move()
        if self._must_move:
            return
        search, ptt = self._open_search, self.radio.ptt
        if self._meter.source == PERSON:
            if search and search.waiting and self.bench.keying.is_simulated:
                self.take_typed(self.bench.keying.typed_vswr(search.steps.search.hertz))
            return
        assert ptt
        if (now := (self.supervisor.code, self.supervisor.antenna, self.dial.frequency)) != self._read_at:
            self._reader.start_reading()
            self._read_at = now
        self._ask_to_key(bool(search and search.waiting))
        if vswr := self._reader.poll():
            self.radio.poll()
            if now[2] and now[2] == self.dial.frequency:
                self._take(vswr, now[2])

    def _move(self) -> None:
        search, switch, supervisor = self._open_search, self.bench.switch, self.supervisor
        assert search
        is_hot = self._may_switch_hot and not self.radio.is_quiet and self._is_asked_to_key
        if not is_hot:
            self._ask_to_key(False)
            if not self.radio.is_quiet:
                return
        try:
            with (
                supervisor.moving(to_measure=False, at_once=is_hot),
                self._reader.under_carrier() if is_hot else nullcontext(),
            ):
                self._evidence = None
                switch.set_antenna(*search.antenna)
                if search.steps.code != supervisor.code:
                    switch.set_code(search.steps.code)
        except TransmittingError as error:
            if is_hot:
                self._answer(search, error)
            raise
        supervisor.keep(search.steps.code, on_any_band=False)
        supervisor.antenna = search.antenna
        self.records.select(search.antenna)
        search.deadline = time.monotonic() + self._meter.patience

    def take_typed(self, vswr: float) -> None:
        """A person's reading of the present code, at the radio's frequency or else at that of the tune."""
        if self._meter.source != PERSON:
            raise InputError(f"the meter is read from `{self._meter.source}`; only a `person` types readings")
        if self._must_move:
            raise TransmittingError("the relays have yet to move for the next reading; unkey, and wait for them")
        self.radio.poll()
        self._take(vswr, self.known_frequency())

    def _take(self, vswr: float, frequency: float) -> None:
        supervisor, search = self.supervisor, self._search
        code, antenna = supervisor.code, supervisor.antenna
        if antenna.name == GROUNDED or not (self.covers(frequency) and self.model.knows(code)):
            return
        self.bench.switch.confirm(None, code, antenna)
        if search and not self._speaks_for(search, vswr, frequency):
            if search.waiting:
                self._abandon("the radio has changed frequency")
            search = None
        if search is None:
            remembered = self.records.memories.antennas[antenna].recall(frequency)
            was_standing, reason = (
                self._is_match_standing,
                "drift" if self.dial.is_near(self.frequency) else "frequency",
            )
            search = self._begin(frequency, reason, antenna, remembered, keep=True)
            self._is_match_standing = was_standing
        if not search.steps.is_done:
            self._step(search, vswr)
        if search.result:
            self._judge(search, vswr, frequency)
            self.on_change()
            self._answer(search, search.result)

    def _speaks_for(self, search: _Search, vswr: float, frequency: float) -> bool:
        """Whether the search is of the load that is there now."""
        steps = search.steps
        if abs(frequency / steps.search.hertz - 1) > _SAME_LOAD or steps.code != self.supervisor.code:
            return False
        if search.result is None:
            return True
        first, second = (
            twoport.reflection_limit(min(each, self._meter.limit)) for each in (vswr, steps.readings[-1][1])
        )
        is_unproven = not search.result.verdict.is_reliable and self._reader.has_seen_rf
        is_lost = steps.readings[-1][1] <= self._standing_limit < vswr and self._is_match_standing
        return abs(first - second) <= _FLICKER and not (is_unproven or is_lost)

    def _step(self, search: _Search, vswr: float) -> None:
        steps, settings = search.steps, self.setup.tuning
        is_check = search.reason != "request" and not search.is_from_memory and not steps.readings
        # A code that is held stays, and so does a match that is within its hysteresis.
        stays = self.is_held or (is_check and self._is_match_standing and settings.vswr < vswr <= self._standing_limit)
        stays |= search.reason == "frequency" and not self.setup.service.follow
        steps.add(vswr, is_last=stays)
        self._show(search)
        search.deadline = time.monotonic() + self._meter.patience
        if not steps.is_done:
            self._is_match_standing, self.reading = False, None
            return
        writes = self.bench.switch.relay_writes - search.writes_before
        search.result = result = as_tune(steps, settings, writes, has_seen_rf=self._reader.has_seen_rf)
        self.findings, self.watch_cycles = list(result.warnings), self.watch_cycles + 1
        if self.dial.is_near(result.frequency) and result.matched:
            self.dial.accept()
        if is_check and len(steps.readings) == 1:
            self.records.remember(search.antenna, result.spot)
        else:
            self._record(result, search.reason, (result.code ^ search.code_before).bit_count())

    def _judge(self, search: _Search, vswr: float, frequency: float) -> None:
        assert search.result
        if search.result.verdict.is_reliable:
            verdict = meter_verdict(search.steps.search, search.steps.code, vswr)
            limit = self._standing_limit if self._is_match_standing else self.setup.tuning.vswr
            self._note(search.result, verdict, limit, np.array([frequency]))

    def _remembered(self, frequency: list[float], where: str) -> Loads:
        spots = list(filter(None, map(self.records.memories.antennas[self.supervisor.antenna].recall, frequency)))
        if not (spots := [spot for spot in spots if spot.spread <= _WIDEST_SPREAD]):
            raise InputError(f"the antenna has not been read {where}; tune there first, or give it a `sweep`")
        return Loads(np.array([spot.frequency for spot in spots]), np.array([spot.reflection for spot in spots]))

    def match(self, frequency: float | None) -> Match:
        hertz = frequency or self.known_frequency()
        return self.best_for(hertz, self._remembered([hertz], f"near {format_frequency(hertz)}"))

    def sweep(self, start: float, stop: float, points: int) -> dict[str, Any]:
        """From memory."""
        loads = self._remembered(np.linspace(start, stop, points).tolist(), "in that range")
        tuned = twoport.input_reflection(self.model.s([self.supervisor.code], loads.frequency)[0], loads.reflection)
        return self._publish_sweep(loads, loads.reflection, tuned, measured=False)
