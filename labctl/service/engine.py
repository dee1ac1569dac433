"""The tuning service without HTTP: it holds the bench and the model, and keeps the antenna matched."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from labctl.bench.choosing import Loads
from labctl.bench.ownership import owning
from labctl.bench.relays import bypass_code
from labctl.bench.tuning import Tune
from labctl.errors import InputError, LabctlError
from labctl.experiment.checking import check_experiment
from labctl.experiment.experiment_file import Experiment, load_experiment
from labctl.experiment.models import load_model_for
from labctl.experiment.opening import BenchOnSimulator
from labctl.experiment.runner import characterisation, failures_logged, run_steps
from labctl.experiment.session import Session, TaskProgress
from labctl.files.json_text import plain
from labctl.rf import twoport
from labctl.rf.units import parse_impedance, parse_quantity
from labctl.service import status
from labctl.service.events import Events, Listener
from labctl.service.records import HISTORY_KEPT, Records
from labctl.service.routine import Routine
from labctl.service.simulation import SimulationControls
from labctl.service.station import Station
from labctl.service.worker import Worker
from labctl.tuner.match import Match
from labctl.tuner.model import Model

T = TypeVar("T")

MAX_SWEEP_POINTS = 1001
_FOLDER_LOCK = ".service.lock"
_LARGEST_LOAD = 1e12


def _whole_number(value: object, name: str, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


class Service:
    """A running service, from `open_service`. Any thread may call it; the bench does one thing at a time."""

    def __init__(self, session: Session, model: Model, records: Records, name: str) -> None:
        self.model = model
        self._events = Events()
        self._station = Station(session, model, records, self._events, self._publish)
        self._routine = Routine(self._station)
        self._simulation = SimulationControls(session.bench) if isinstance(session.bench, BenchOnSimulator) else None
        self._description = plain(status.describe(self._station, name))
        self._current: dict[str, Any] = {}
        self._worker = Worker(session.setup.service.queue, self._tend, session.setup.service.poll)

    def status(self) -> dict[str, Any]:
        """The state of everything, without touching the bench."""
        return {**self._description, **self._current}

    def history(self, limit: int = 100) -> list[dict[str, Any]]:
        """The latest tunes, newest first, those of earlier runs included."""
        count = _whole_number(limit, "limit", 1, HISTORY_KEPT)
        return list(self._station.records.tunes.copy())[: -count - 1 : -1]

    def listening(self, listener: Listener) -> AbstractContextManager[None]:
        """In the block, `listener(kind, data)` hears of each "status", "tune" and "sweep". It must be quick."""
        return self._events.listening(listener)

    def tune(self, frequency: float | str | None = None) -> Tune:
        """Match the antenna, by default at the radio's frequency. Resumes automatic tuning."""
        return self.start_tune(frequency).result()

    def start_tune(self, frequency: float | str | None) -> Future[Tune]:
        """`tune` without the wait, for the HTTP server."""
        hertz = None if frequency is None else self.model.check_frequency(frequency)
        return self._queue(lambda: self._station.tune(hertz or self._station.present_frequency(), "request"))

    def match(self, frequency: float | str | None = None, load: complex | str | None = None) -> Match:
        """What a tune would choose, leaving the tuner's code alone. With a `load`, the bench is not touched."""
        hertz = None if frequency is None else self.model.check_frequency(frequency)
        if load is None:
            return self._on_bench(lambda: self._station.match(hertz or self._station.present_frequency()))
        hertz, impedance = hertz or self._station.known_frequency(), parse_impedance(load)
        if impedance.real < 0 or max(impedance.real, abs(impedance.imag)) > _LARGEST_LOAD:
            raise InputError(f"the load {load} is no antenna; give a resistance of 0 ohm or more, as in 25-50j")
        return self._station.best_for(hertz, Loads(np.array([hertz]), twoport.reflection([impedance])))

    def set_code(self, code: int) -> None:
        """Put the tuner on a code, and hold it there until the next `tune`."""
        checked = _whole_number(code, "the code", 0, (1 << self.model.tuner.bits) - 1)
        self._on_bench(lambda: self._station.set_code(checked), needs_vna=False)
        with suppress(LabctlError):  # The code is set, whether or not its effect can be shown.
            self.watch()

    def bypass(self) -> None:
        """`set_code` with the tuner's bypass relay, or else with the code nearest a plain through."""
        self.set_code(bypass_code(self.model.tuner))

    def sweep(
        self, start: float | str | None = None, stop: float | str | None = None, points: int = 101
    ) -> dict[str, Any]:
        """The antenna against frequency, bare and through the present code; by default over the model's range."""
        low = self.model.span[0] if start is None else self.model.check_frequency(start)
        high = self.model.span[1] if stop is None else self.model.check_frequency(stop)
        if low >= high:
            raise InputError("`start` must be below `stop`")
        count = _whole_number(points, "points", 2, MAX_SWEEP_POINTS)
        return self._on_bench(lambda: self._station.sweep(low, high, count))

    def watch(self) -> Tune | None:
        """Check the match now, as the service does at each `watch` interval. Returns the tune, if one was due."""
        return self._on_bench(self._station.watch)

    def simulate(
        self,
        *,
        antenna: str | None = None,
        drift: float | None = None,
        frequency: float | str | None = None,
        transmitting: bool | None = None,
    ) -> None:
        """Change the simulated antenna, its drift in degrees a second, or the simulated radio's dial and key."""
        if (simulation := self._simulation) is None:
            raise InputError("this bench is real, so there is no simulation to change")
        hertz = None if frequency is None else parse_quantity(frequency, "Hz")
        if hertz is not None and not 1 <= hertz <= 1e11:
            raise InputError(f"the radio's frequency must be from 1 Hz to 100 GHz, such as 7.1MHz, not {frequency}")
        if drift is not None and not abs(drift) <= 360:
            raise InputError(f"the drift must be at most 360 degrees a second, not {drift}")

        def change() -> None:
            simulation.change(antenna, drift, hertz, transmitting)
            if self._station.bench.ptt:
                self._station.bench.ptt.is_clear()
            self._publish()

        self._worker.run(change)

    def _on_bench(self, work: Callable[[], T], *, needs_vna: bool = True) -> T:
        return self._queue(work, needs_vna=needs_vna).result()

    def _queue(self, work: Callable[[], T], *, needs_vna: bool = True) -> Future[T]:
        def job() -> T:
            try:
                return self._station.keeper.run(work, needs_vna=needs_vna)
            finally:
                self._publish()

        return self._worker.submit(job)

    def _tend(self) -> None:
        self._routine.tend()
        self._publish()

    def _publish(self) -> None:
        now = status.current(self._station) | {"simulation": self._simulation and self._simulation.as_dict()}
        if now != self._current:
            self._current = now
            self._events.publish("status", self.status())

    @contextmanager
    def _running(self) -> Iterator[None]:
        station, ptt = self._station, self._station.bench.ptt
        # The kernels are compiled or loaded now, and not in the first request.
        self.match(float(np.mean(self.model.span)), 25 + 25j)
        # The service returns to rest by itself, and must answer requests meanwhile.
        patience = ptt.patience if ptt else 0.0
        if ptt:
            ptt.patience = 0.0
        self._tend()
        self._worker.start()
        try:
            yield
        finally:
            self._worker.stop()
            if ptt:
                ptt.patience = patience
            with suppress(LabctlError):  # Closing the bench tries once more, and warns.
                station.keeper.check()
            station.records.save_counts(station.bench.switch.operations)


@contextmanager
def open_service(
    experiment: Experiment | str | Path,
    out: str | Path | None = None,
    *,
    progress: TaskProgress | None = None,
    stop: threading.Event | None = None,
    on_claimed: Callable[[], None] | None = None,
) -> Iterator[Service]:
    """Hold an experiment's bench and keep its antenna matched, characterising first if the folder has no model.

    `on_claimed` is called once the folder and the bench are ours. Setting `stop` ends a characterisation.
    """
    experiment = load_experiment(experiment)
    setup, folder = experiment.setup, experiment.folder(out)
    setup.tuning.antenna_path(setup.paths)
    steps, name = characterisation(experiment)
    check_experiment(replace(experiment, steps=()), out)
    with owning(folder / _FOLDER_LOCK, f"the bench of {folder}"):
        model = load_model_for(setup, folder / name) if (folder / name).exists() else None
        if model is None:
            check_experiment(replace(experiment, steps=tuple(steps)), out)
        records = Records(folder)
        with Session(setup, folder, experiment.given, progress, stop) as session:
            _ = session.bench
            if on_claimed:
                on_claimed()
            if model is None:
                with failures_logged(session):
                    run_steps(session, steps)
                model = load_model_for(setup, folder / name)
            service = Service(session, model, records, experiment.name)
            with service._running():
                yield service
