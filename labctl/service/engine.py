"""The tuning service without HTTP: it holds the bench and the model, and keeps the antenna matched."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager, suppress
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from labctl.config.antennas import BY_BAND
from labctl.errors import InputError, LabctlError
from labctl.experiment.bench_access import BenchOnSimulator
from labctl.experiment.session import Session
from labctl.experiment.steps.antenna import AntennaStates
from labctl.io.json_text import plain
from labctl.io.networks.touchstone import touchstone_text
from labctl.procedures.tune import Tune
from labctl.rf import twoport
from labctl.rf.units import parse_impedance, parse_quantity
from labctl.service import safety, status
from labctl.service.autotune import Autotune
from labctl.service.controller import Controller
from labctl.service.events import Events, Listener
from labctl.service.meter_controller import MeterController
from labctl.service.records import HISTORY_KEPT, Records
from labctl.service.simulation import SimulationControls
from labctl.service.vna_controller import VnaController
from labctl.service.worker import Worker
from labctl.tuner.description import Tuner, bypass_code
from labctl.tuner.models.base import Model
from labctl.tuner.search.match import Match
from labctl.tuner.selection import Loads

T = TypeVar("T")

_log = logging.getLogger(__name__)

MAX_SWEEP_POINTS = 1001
_LARGEST_LOAD = 1e12
# Seconds: between reports of a characterisation's progress, and by which a poll of the radio may be late.
_PROGRESS_INTERVAL, _LONGEST_DELAY = 0.25, 1.5


def _whole_number(value: object, name: str, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


class Service:
    """A running service, from `open_service`. Any thread may call it; the bench does one thing at a time.

    Every method that uses the bench may raise these errors.

    Raises:
        TransmittingError: PTT does not read 0, so no relay may move.
        BusyError: Too many requests are waiting.
        BenchError: An instrument is lost, or the service has stopped.
    """

    def __init__(self, session: Session, records: Records, name: str) -> None:
        self._session, self._records, self._name = session, records, name
        self.started: Future[None] = Future()
        """Done once the tuner has a model. Until then, all but `status`, `history` and `listening` wait."""
        self.started.set_running_or_notify_cancel()  # No waiting request can cancel it for the others.
        self._events = Events()
        self._simulation = SimulationControls(session.bench) if isinstance(session.bench, BenchOnSimulator) else None
        self._description = plain(status.describe(session.setup, name, None))
        session.bench.switch.set_interlock(False)  # A service that was killed may have left it closed.
        self._current = status.characterising(session.bench, records)
        self._progress_due = 0.0
        self._logged: dict[str, int] = {}
        self._poll = session.setup.service.poll
        self._worker = Worker(session.setup.service.queue, self._tend, self._poll)

    def __repr__(self) -> str:
        return f"<Service {self._name}: {self._current['state']}, code {self._current['code']}>"

    @property
    def _controller(self) -> Controller:
        self.started.result()
        return self._opened

    @property
    def model(self) -> Model:
        """The tuner's model. Waits until a characterisation has finished."""
        return self._controller.model

    def status(self) -> dict[str, Any]:
        """The keys of `GET /api/status`, such as "safe_to_transmit". It does not wait for the bench."""
        now = {**self._description, **self._current}
        # The bench's thread cannot say so itself while it waits for an instrument that has fallen silent.
        if now["safe_to_transmit"] and self._opened.radio.unheard_for > 2 * self._poll + _LONGEST_DELAY:
            now |= {"safe_to_transmit": False, "reasons": [safety.UNHEARD]}
        return now

    def history(self, limit: int = 100) -> list[dict[str, Any]]:
        """The records of the latest tunes, newest first, including those of earlier runs.

        Args:
            limit: The most to return, from 1 to 500.

        Raises:
            InputError: The limit is out of range.
        """
        count = _whole_number(limit, "limit", 1, HISTORY_KEPT)
        return list(self._records.tunes.copy())[: -count - 1 : -1]

    def listening(self, listener: Listener) -> AbstractContextManager[None]:
        """A context manager that reports events while its block runs.

        Args:
            listener: Called with the kind ("status", "tune" or "sweep") and the data of each event. It runs on the
                bench's thread, so it must be quick and must not use the bench.
        """
        return self._events.listening(listener)

    def tune(self, frequency: float | str | None = None) -> Tune:
        """Match the antenna, and resume automatic tuning.

        Args:
            frequency: In Hz, or text such as "7.1MHz". By default the radio's frequency, or else that of the last tune.

        Returns:
            The tune. Check its `matched`: finding no match is not an error. With an SWR meter, it returns once the
            operator has followed the instructions in `status()["meter"]`.

        Raises:
            InputError: The frequency is outside the model, or is not known.
        """
        return self.start_tune(frequency).result()

    def start_tune(self, frequency: float | str | None) -> Future[Tune]:
        """Queue a `tune` at `frequency`, and return a future of its result without waiting."""
        hertz = None if frequency is None else self.model.check_frequency(frequency)
        controller, outcome = self._controller, Future[Tune]()
        outcome.set_running_or_notify_cancel()

        def pass_on(done: Future[Any]) -> None:
            if error := done.exception():
                outcome.set_exception(error)
            elif isinstance(result := done.result(), Future):
                result.add_done_callback(pass_on)
            else:
                outcome.set_result(result)

        queued: Future[Any] = self._queue(lambda: controller.supervisor.run(lambda: controller.request_tune(hertz)))
        if isinstance(controller, VnaController):
            return queued
        queued.add_done_callback(pass_on)
        return outcome

    def enter_vswr(self, vswr: float) -> None:
        """Give a reading of the SWR meter, on a bench whose `meter` is a person.

        Args:
            vswr: As the meter showed it with the present code.

        Raises:
            InputError: The bench has no such meter, or that is no VSWR.
        """
        if not isinstance(controller := self._controller, MeterController):
            raise InputError("this bench has a VNA; only a `meter` that is a `person` takes typed readings")
        if isinstance(vswr, bool) or not isinstance(vswr, Real) or not float(vswr) >= 1:
            raise InputError(f"a VSWR is a number of 1 or more, such as 2.5, not {vswr!r}")
        self._on_bench(lambda: controller.take_typed(float(vswr)))

    def select_antenna(self, name: str) -> None:
        """Connect an antenna, and keep it on every band, even across a restart.

        Args:
            name: One of the bench's `antennas`; "grounded"; or "auto" to choose by band again.

        Raises:
            InputError: The selector has no such choice.
        """
        if name not in (choices := [BY_BAND, *self._session.setup.bench.selections]):
            raise InputError(f"there is no antenna {name!r}; choose one of {', '.join(choices)}")
        self._on_bench(lambda: self._controller.select_antenna(name), needs_vna=False)

    def memory(self) -> list[dict[str, Any]]:
        """What is remembered of each antenna, as in `GET /api/memory`. It does not wait for the bench."""
        antennas = self._records.memories.antennas.copy().items()
        return [key._asdict() | plain(each.as_dict()) for key, each in antennas if each.spots or len(each.frequency)]

    def touchstone(self) -> str:
        """The antenna in the last `sweep`, as the text of a Touchstone file.

        Raises:
            InputError: There has been no sweep of this antenna.
        """
        if not self.started.done() or (last := self._controller.last_sweep) is None:
            raise InputError("there is no sweep to export; sweep the antenna first")
        bench = self._session.setup.bench
        how = "estimated from SWR readings and imported sweeps" if bench.meter else "measured"
        return touchstone_text(*last, comments=[f"labctl: the antenna, {how}" + " (simulated)" * bool(bench.simulate)])

    def match(self, frequency: float | str | None = None, load: complex | str | None = None) -> Match:
        """Find the code that a tune would choose, without changing the tuner's code.

        Args:
            frequency: In Hz, or text such as "7.1MHz". By default the radio's frequency, or else that of the last tune.
            load: An impedance in ohms, or text such as "25-50j". With it, the antenna is not measured.

        Returns:
            The code, with its predicted VSWR and loss.

        Raises:
            InputError: The load is invalid, or the frequency is outside the model or is not known.
        """
        hertz = None if frequency is None else self.model.check_frequency(frequency)
        if load is None:
            found = self._on_bench(lambda: self._controller.match(hertz))
            self._recheck()
            return found
        hertz, impedance = hertz or self._controller.known_frequency(), parse_impedance(load)
        if impedance.real < 0 or max(impedance.real, abs(impedance.imag)) > _LARGEST_LOAD:
            raise InputError(f"the load {load} is no antenna; give a resistance of 0 ohm or more, as in 25-50j")
        return self._controller.best_for(hertz, Loads(np.array([hertz]), twoport.reflection([impedance])))

    def set_code(self, code: int) -> None:
        """Set a code, and hold it until the next `tune`.

        Args:
            code: One bit for each relay.

        Raises:
            InputError: The tuner has no such code.
        """
        checked = _whole_number(code, "the code", 0, (1 << self.model.tuner.bits) - 1)
        self.model.tuner.check_code(checked)
        self._on_bench(lambda: self._controller.set_code(checked), needs_vna=False)
        self._recheck()

    def bypass(self) -> None:
        """`set_code` with the tuner's bypass relay, or else with the code nearest a plain through."""
        self.set_code(bypass_code(self.model.tuner))

    def hold(self, on: bool = True) -> None:
        """Keep the present code until the next `tune`, even across a restart. No relay moves.

        Args:
            on: False resumes automatic tuning.
        """
        if not isinstance(on, bool):
            raise InputError(f"`on` must be True or False, not {on!r}")
        self._queue(lambda: self._controller.hold(on)).result()

    def release_antenna(self) -> None:
        """Select the transmit path even though PTT cannot be read. Make sure first that the radio is not keyed."""
        self._queue(self._controller.supervisor.release_antenna).result()

    def sweep(
        self, start: float | str | None = None, stop: float | str | None = None, points: int = 101
    ) -> dict[str, Any]:
        """Measure the antenna against frequency, bare and through the present code. With an SWR meter, recall it.

        Args:
            start: In Hz, or text such as "7MHz". By default the model's lowest frequency.
            stop: Likewise; by default its highest.
            points: From 2 to 1001.

        Returns:
            The keys of `POST /api/sweep`.

        Raises:
            InputError: The range is outside the model, or `points` is out of range.
        """
        given = [None if end is None else self.model.check_frequency(end) for end in (start, stop)]
        segment = self.model.segment_near(given[0] or given[1] or self._controller.frequency or 0.0)
        low, high = given[0] or segment[0], given[1] or segment[1]
        if high > segment[1] and low < high:
            raise InputError("the range crosses a gap between the model's segments; sweep one segment at a time")
        if low >= high:
            raise InputError("`start` must be below `stop`")
        count = _whole_number(points, "points", 2, MAX_SWEEP_POINTS)
        result = self._on_bench(lambda: self._controller.sweep(low, high, count))
        self._recheck()
        return result

    def watch(self) -> Tune | None:
        """Check the match now, as the service does at each `watch` interval. Returns the tune, if one was due."""
        return self._on_bench(self._controller.watch)

    def simulate(
        self,
        *,
        antenna: str | None = None,
        drift: float | None = None,
        frequency: float | str | None = None,
        transmitting: bool | None = None,
    ) -> None:
        """Change the simulated bench. An argument that is None changes nothing.

        Args:
            antenna: An impedance such as "25-50j", or a name from `status()["simulation"]["antennas"]`.
            drift: How fast the antenna's reflection turns, in degrees per second.
            frequency: The radio's frequency in Hz, or text such as "7.1MHz".
            transmitting: The radio's PTT.

        Raises:
            InputError: The bench is real, it has no simulated radio, or a value is invalid.
        """
        if (simulation := self._simulation) is None:
            raise InputError("this bench is real, so there is no simulation to change")
        hertz = None if frequency is None else parse_quantity(frequency, "Hz")
        if hertz is not None and not 1 <= hertz <= 1e11:
            raise InputError(f"the radio's frequency must be from 1 Hz to 100 GHz, such as 7.1MHz, not {frequency}")
        if drift is not None and not abs(drift) <= 360:
            raise InputError(f"the drift must be at most 360 degrees a second, not {drift}")

        def change() -> None:
            simulation.change(antenna, drift, hertz, transmitting)
            self._controller.radio.poll()

        self._queue(change).result()

    def _recheck(self) -> None:
        """After a request that has left the match in doubt. The request is done whether or not this can be."""

        def check() -> None:
            if self._controller.is_check_owed:
                self._controller.check()

        with suppress(LabctlError):
            self._on_bench(check)

    def _on_bench(self, work: Callable[[], T], *, needs_vna: bool = True) -> T:
        return self._queue(lambda: self._controller.supervisor.run(work, needs_vna=needs_vna)).result()

    def _queue(self, work: Callable[[], T]) -> Future[T]:
        self.started.result()

        def job() -> T:
            try:
                return work()
            finally:
                self._publish_afresh()

        return self._worker.submit(job)

    def _tend(self) -> None:
        self._autotune.tend()
        self._publish_afresh()

    def _publish_afresh(self) -> None:
        """After work on the bench, during which the dial may have moved."""
        radio = self._opened.radio
        if radio.unheard_for > self._poll:
            radio.poll()
        self._publish()

    def _publish(self) -> None:
        """Tell the listeners and the interlock. The listeners come first, as the switch unit may be slow to fail."""
        controller = self._opened
        for _ in range(2):
            simulation = self._simulation and self._simulation.as_dict()
            self._show(status.current(controller) | {"simulation": simulation})
            if controller.setup.bench.interlock is None:
                return
            controller.supervisor.set_interlock(self._current["safe_to_transmit"])

    def _show(self, now: dict[str, Any]) -> None:
        if now != self._current:
            self._current = now
            self._log_changes()
            self._events.publish("status", self.status())

    def _log_changes(self) -> None:
        """Each fact when it begins and when it ends. A routine check of the match adds nothing."""
        if (now := self._current)["measuring"]:
            return
        verdict = "not safe to transmit: " + " ".join(now["reasons"]) if now["reasons"] else "safe to transmit"
        state = f"{now['state']}, {now['mode']}, code {now['code']}, {verdict}"
        facts = {state: logging.INFO} | dict.fromkeys(now["warnings"], logging.WARNING)
        for fact, level in (self._logged | facts).items():
            if fact not in self._logged:
                _log.log(level, "%s", fact)
            elif fact not in facts and level == logging.WARNING:
                _log.info("cleared: %s", fact)
        self._logged = facts

    def _show_progress(self, task: str, done: int, total: int) -> None:
        if done in (0, total) or time.monotonic() >= self._progress_due:
            self._progress_due = time.monotonic() + _PROGRESS_INTERVAL
            self._show(self._current | {"progress": {"task": task, "done": done, "total": total}})

    @contextmanager
    def _running(self, source: Model | Tuner, states: AntennaStates | None) -> Iterator[None]:
        session, ptt = self._session, self._session.bench.ptt
        kind = MeterController if session.setup.bench.meter else VnaController
        self._opened = controller = kind(session, source, states, self._records, self._events, self._publish)
        self._autotune, model = Autotune(controller), controller.model
        self._description = plain(status.describe(session.setup, self._name, model, is_nominal=model is not source))
        # The kernels are compiled or loaded now, and not in the first request.
        middle = np.array([np.mean(model.segment_near(0.0))])
        controller.best_for(float(middle[0]), Loads(middle, twoport.reflection([25 + 25j])))
        # The service returns to rest by itself, and must answer requests meanwhile.
        patience = ptt.patience if ptt else 0.0
        if ptt:
            ptt.patience = 0.0
        self._tend()
        self._worker.start()
        try:
            self.started.set_result(None)
            yield
        finally:
            controller.is_stopping = True
            self._worker.stop()
            controller.stop()
            self._publish()
            if ptt:
                ptt.patience = patience
            with suppress(LabctlError):  # Closing the bench tries once more, and fails if it cannot.
                controller.supervisor.check(may_wait=True)
            self._records.save(session.bench.switch.operations)
            controller.ground()
