"""Faults between a simulated instrument and its client. Drivers meet them on the wire, as they would real ones."""

import threading
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, get_args

import numpy as np

from labctl.config.simulation_file import FaultKind, Faults
from labctl.errors import InputError
from labctl.sim.servers.instrument import ByteInstrument, Instrument
from labctl.sim.servers.scpi_instrument import ScpiInstrument
from labctl.sim.servers.scpi_syntax import ScpiError
from labctl.sim.servers.scpi_vna import AnalyserInstrument
from labctl.sim.world import World

# A late reply comes after this many of the instrument's timeouts.
_LATENESS = 1.5


class _Link:
    """Passes an instrument's traffic on, and corrupts the exchange that a fault is due for."""

    def __init__(self, instrument: Any, timeout: float, injector: "FaultInjector", seed: list[int]) -> None:
        self.instrument, self._timeout, self._injector = instrument, timeout, injector
        self._random = np.random.default_rng(seed)
        self._woken = threading.Event()
        self._lock = threading.Lock()
        self.exchanges = 0
        """Replies so far."""
        self.due: list[tuple[int, FaultKind]] = []

    def interrupt(self) -> None:
        self._woken.set()
        self.instrument.interrupt()

    def _exchange(self, carry_out: Callable[[bytes], bytes], data: bytes) -> bytes:
        if not (reply := carry_out(data)):
            return reply
        with self._lock:
            self.exchanges += 1
            fault = next((fault for fault in self.due if fault[0] < self.exchanges), None)
            if fault is None:
                return reply
            self.due.remove(fault)
        self._injector.injected[fault[1]] += 1
        return self._corrupted(reply, fault[1])

    def _corrupted(self, reply: bytes, kind: FaultKind) -> bytes:
        half = len(reply) // 2
        if kind == "late":
            self._woken.clear()
            self._woken.wait(_LATENESS * self._timeout)
        elif kind == "drop" and not getattr(self.instrument, "serial", False):
            raise ConnectionResetError  # The server closes the connection.
        elif kind in ("timeout", "drop"):
            return b""
        elif kind == "short":
            return reply[:half]
        elif kind in ("reset", "uncalibrate"):
            self._injector.restart(self.instrument, keep_calibration=kind == "reset")
        elif kind == "error" and isinstance(self.instrument, ScpiInstrument):
            self.instrument.report(ScpiError(-300))
        else:
            return reply[:half] + self._random.bytes(len(reply) - half)
        return reply


class _LineLink(_Link):
    def respond(self, line: bytes) -> bytes:
        return self._exchange(self.instrument.respond, line)

    def overrun(self) -> None:
        self.instrument.overrun()


class _ByteLink(_Link):
    @property
    def serial(self) -> bool:
        return bool(self.instrument.serial)

    def feed(self, data: bytes) -> bytes:
        return self._exchange(self.instrument.feed, data)


def _calibration_holder(instrument: Any) -> Any:
    return instrument.analyser if isinstance(instrument, AnalyserInstrument) else instrument


class FaultInjector:
    """Faults in the connections to the simulated instruments that have a timeout in `timeouts`.

    Attributes:
        rate: The share of the VNA's sweeps that a random fault follows, from 0 to 1.
        injected: How many faults have occurred, by kind.
        links: What is served in place of each instrument, by role.
    """

    def __init__(
        self,
        world: World,
        instruments: Mapping[str, Instrument],
        timeouts: Mapping[str, float],
        faults: Faults,
        seed: int,
    ) -> None:
        self.rate = faults.rate
        self.injected: Counter[str] = Counter()
        self.links: dict[str, _ByteLink | _LineLink] = {}
        for index, (role, timeout) in enumerate(timeouts.items()):
            link_type = _ByteLink if isinstance(instruments[role], ByteInstrument) else _LineLink
            self.links[role] = link_type(instruments[role], timeout, self, [seed, 5, index])
        self._world, self._kinds = world, faults.kinds
        self._random = np.random.default_rng([seed, 4])
        self._at_last_sweep = dict.fromkeys(self.links, 0)
        world.on_sweep = self._draw
        if world.cables.has_errors:
            self._set_calibration(instruments["vna"], False)

    def inject(self, role: str, kind: FaultKind, after: int = 0) -> None:
        """Cause one fault.

        Args:
            role: The instrument, such as "vna" or "switch".
            kind: "timeout", "late", "drop", "short", "garble", "error", "reset" or "uncalibrate".
            after: How many of its replies pass first.

        Raises:
            InputError: There is no such role or kind.
        """
        if role not in self.links or kind not in get_args(FaultKind):
            raise InputError(f"a fault is one of {', '.join(get_args(FaultKind))}, in one of {', '.join(self.links)}")
        self.links[role].due.append((self.links[role].exchanges + after, kind))

    def restart(self, instrument: Any, *, keep_calibration: bool) -> None:
        """As after a power cut too short for the client to notice."""
        was_corrected = getattr(_calibration_holder(instrument), "corrected", False)
        instrument.reset()
        self._set_calibration(instrument, was_corrected and keep_calibration)
        if was_corrected and not keep_calibration:
            self._world.cables.has_errors = True

    def _set_calibration(self, instrument: Any, on: bool) -> None:
        if hasattr(holder := _calibration_holder(instrument), "corrected"):
            holder.corrected = on

    def _draw(self) -> None:
        """At each sweep: perhaps a fault, at any of the exchanges up to the next."""
        lengths = {role: link.exchanges - self._at_last_sweep[role] for role, link in self.links.items()}
        self._at_last_sweep = {role: link.exchanges for role, link in self.links.items()}
        if self.rate and self._random.random() < self.rate:
            role = list(self.links)[self._random.integers(len(self.links))]
            kind = self._kinds[self._random.integers(len(self._kinds))]
            self.inject(role, kind, int(self._random.integers(max(lengths[role], 1))))
