"""An SWR meter, read during the operator's transmissions. labctl never keys the radio."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from labctl.bench.cable_requests import typed_line
from labctl.bench.ptt import TransmittingError, UnreadPttError
from labctl.config.meter import PERSON, RIG, SWITCH, Meter
from labctl.errors import BenchError, InputError, InstrumentError, StoppedError
from labctl.rf.units import format_frequency
from labctl_drivers._swr_meter import SwrMeter

if TYPE_CHECKING:
    from labctl.bench.bench import Bench

_POLL = 0.05
_LEAST_WATTS = 0.5
_STEADY = 0.02  # Two readings of |reflection| that differ by less.
_OFF_FREQUENCY = 0.002
NO_CARRIER = "no steady carrier came within {:g} s; use CW, AM or FM, at a few watts"


class Keying:
    """The operator at the terminal."""

    is_simulated = False

    def turn_dial(self, hertz: float) -> None:
        """labctl never moves a real radio's dial."""

    def key(self, hertz: float) -> None:
        print(f"Key a low-power carrier on {format_frequency(hertz)}.", file=sys.stderr, flush=True)

    def unkey(self) -> None:
        print("Unkey.", file=sys.stderr, flush=True)

    def typed_vswr(self, hertz: float) -> float:
        if not (sys.stdin and sys.stdin.isatty()):
            raise BenchError("the meter needs a person, and there is no terminal to ask at; run it at a terminal")
        self.key(hertz)
        while line := typed_line("Read the meter and UNKEY. Then type the SWR: "):
            with suppress(ValueError):
                if (vswr := float(line.strip().removesuffix(":1").replace(",", "."))) >= 1:
                    return vswr
            print("Type a number of 1 or more, such as 2.5, or inf for full scale.", file=sys.stderr)
        raise StoppedError("stopped on request")


def _source(bench: "Bench", name: str) -> Callable[[], float]:
    if name not in (RIG, SWITCH):
        return lambda: bench.get(name)
    for driver in [bench.devices[RIG].driver] if name == RIG else bench.switch.boards:
        if isinstance(driver, SwrMeter):
            return driver.vswr
    raise InputError(f"the {name} of this bench has no SWR meter; give `meter` another `source`")


def check_dial(dial: float, hertz: float) -> None:
    if abs(dial / hertz - 1) > _OFF_FREQUENCY:
        on, wanted = map(format_frequency, (dial, hertz))
        raise BenchError(f"the radio is on {on}, and the tune is for {wanted}; make them the same")


class MeterReader:
    """Steady readings of the meter, taken without waiting."""

    def __init__(self, bench: "Bench", settings: Meter) -> None:
        self._bench, self._settings = bench, settings
        self._read = None if settings.source == PERSON else _source(bench, settings.source)
        self._first: tuple[float, float] | None = None
        self._at_rest: float | None = None
        self._shown: set[int] = set()
        self._has_seen_power = settings.source == PERSON

    @property
    def has_seen_rf(self) -> bool:
        """A meter without a carrier shows 1 or its last value, and PTT alone does not prove a carrier."""
        return self._has_seen_power or len(self._shown) > 1

    def start_tune(self) -> None:
        """What earlier tunes have shown proves nothing of the carrier now."""
        self._first, self._shown, self._has_seen_power = None, set(), self._read is None

    def start_reading(self) -> None:
        """After a change of the relays or the dial. Notes what the meter shows without a carrier, if it can."""
        self._first = self._at_rest = None
        if self._read and not self._is_keyed():
            with suppress(InstrumentError):  # Some radios refuse the question while they receive.
                self._at_rest = self._read()

    def _watts(self) -> float | None:
        if self._settings.power:
            return self._bench.get(self._settings.power)
        return self._bench.ptt.rig.forward_power() if self._bench.ptt else None

    def _is_keyed(self) -> bool:
        ptt = self._bench.ptt
        assert ptt
        if not ptt.is_clear() and ptt.problem:
            raise UnreadPttError(f"the meter is not read, as PTT cannot be: {ptt.problem}")
        return ptt.state == "transmitting"

    def poll(self) -> float | None:
        """The VSWR, once two readings `settle` apart agree. There must be a carrier before and after each."""
        assert self._read
        first, self._first = self._first, None
        if not self._is_keyed() or ((watts := self._watts()) is not None and watts < _LEAST_WATTS):
            return None
        if not (vswr := self._read()) >= 1 or not self._is_keyed():
            return None
        now, size = time.monotonic(), 1 - 2 / (vswr + 1)
        self._first = first if first and abs(size - first[1]) <= _STEADY else (now, size)
        if self._first is not first or now - self._first[0] < self._settings.settle:
            return None
        self._has_seen_power |= watts is not None or (self._at_rest is not None and 1 < vswr != self._at_rest)
        self._shown.add(round(math.log(min(vswr, self._settings.limit)) / _STEADY / 10))
        return vswr

    def _require_low_power(self) -> None:
        try:
            watts = self._watts()
        except InstrumentError as error:
            raise TransmittingError(f"no relay may move, as the forward power cannot be read: {error}") from error
        if watts is None or not _LEAST_WATTS <= watts < (self._settings.switch_below or 0):
            shown = "is not known" if watts is None else f"reads {watts:g} W"
            raise TransmittingError(
                f"no relay may move: the forward power {shown}, and `meter.switch_below` needs a carrier of less than "
                f"{self._settings.switch_below:g} W"
            )

    @contextmanager
    def under_carrier(self) -> Iterator[None]:
        """In the block, relays may move under a carrier if `switch_below` allows it."""
        guard = self._bench.switch.guard
        guard.under_carrier = self._require_low_power if self._settings.switch_below else None
        try:
            yield
        finally:
            guard.under_carrier = None


class MeterSession:
    """The readings and the codes of one tune, for which it waits."""

    def __init__(self, bench: "Bench", settings: Meter, hertz: float) -> None:
        self._bench, self._settings, self._hertz = bench, settings, hertz
        self.meter, self._is_asked_to_key = MeterReader(bench, settings), False

    def read_vswr(self) -> float:
        bench, settings = self._bench, self._settings
        if settings.source == PERSON:
            return bench.keying.typed_vswr(self._hertz)
        self._check_frequency()
        self.meter.start_reading()
        if not self._is_asked_to_key:
            self._is_asked_to_key = True
            bench.keying.key(self._hertz)
        deadline = time.monotonic() + settings.patience
        while time.monotonic() < deadline:
            if vswr := self.meter.poll():
                self._check_frequency()
                return vswr
            time.sleep(_POLL)
        raise BenchError(NO_CARRIER.format(settings.patience))

    def _check_frequency(self) -> None:
        assert self._bench.ptt
        check_dial(self._bench.ptt.rig.frequency(fresh=True), self._hertz)

    def unkey(self) -> None:
        if self._is_asked_to_key:
            self._is_asked_to_key = False
            self._bench.keying.unkey()

    def set_code(self, code: int) -> None:
        if self._settings.switch_below is None:
            self.unkey()
        deadline = time.monotonic() + self._settings.patience
        while True:
            try:
                return self._bench.switch.set_code(code)
            except TransmittingError:  # Not yet unkeyed, or keyed again between two relays.
                if self._settings.switch_below or time.monotonic() > deadline:
                    raise
                time.sleep(_POLL)

    @contextmanager
    def tuning(self) -> Iterator[None]:
        """With the amplifier's interlock open. After a failure the tuner is parked, as soon as the radio allows."""
        bench = self._bench
        bench.switch.set_interlock(False)
        bench.switch.rest()
        writes = bench.switch.guard.commands
        try:
            try:
                with self.meter.under_carrier():
                    yield
            finally:
                self.unkey()
        except BaseException:
            bench.make_safe(park=bench.switch.guard.commands != writes)
            raise
