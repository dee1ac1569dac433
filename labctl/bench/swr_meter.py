"""An SWR meter, read during the operator's transmissions. labctl never keys the radio."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from labctl.bench.ptt import TransmittingError
from labctl.bench.signals import interruptible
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


class Keying:
    """The operator at the terminal."""

    def key(self, hertz: float) -> None:
        print(f"Key a low-power carrier on {format_frequency(hertz)}.", file=sys.stderr, flush=True)

    def unkey(self) -> None:
        print("Unkey.", file=sys.stderr, flush=True)

    def typed_vswr(self, hertz: float) -> float:
        if not (sys.stdin and sys.stdin.isatty()):
            raise BenchError("the meter needs a person, and there is no terminal to ask at; run it at a terminal")
        self.key(hertz)
        while True:
            print("Read the meter and UNKEY. Then type the SWR: ", end="", file=sys.stderr, flush=True)
            try:
                with interruptible():
                    line = sys.stdin.readline()
            except KeyboardInterrupt:
                line = ""
            if not line:
                raise StoppedError("stopped on request")
            with suppress(ValueError):
                if (vswr := float(line.strip().removesuffix(":1").replace(",", "."))) >= 1:
                    return vswr
            print("Type a number of 1 or more, such as 2.5, or inf for full scale.", file=sys.stderr)


def _source(bench: "Bench", name: str) -> Callable[[], float]:
    if name not in (RIG, SWITCH):
        return lambda: bench.get(name)
    if not isinstance(driver := bench.devices[RIG].driver if name == RIG else bench.switch.guard.unit, SwrMeter):
        raise InputError(f"the {name} of this bench has no SWR meter; give `meter` another `source`")
    return driver.vswr


class MeterSession:
    """The readings and the codes of one tune."""

    def __init__(self, bench: "Bench", settings: Meter, hertz: float) -> None:
        self._bench, self._settings, self._hertz = bench, settings, hertz
        self._read = None if settings.source == PERSON else _source(bench, settings.source)
        self._is_asked_to_key = False
        self._shown: set[float] = set()
        self._has_seen_power = settings.source == PERSON

    @property
    def has_seen_rf(self) -> bool:
        """A meter without a carrier shows 1 or its last value, and PTT alone does not prove a carrier."""
        return self._has_seen_power or len(self._shown) > 1

    def _watts(self) -> float | None:
        if self._settings.power:
            return self._bench.get(self._settings.power)
        return self._bench.ptt.rig.forward_power() if self._bench.ptt else None

    def _sample(self) -> float | None:
        """None unless a carrier was there before and after."""
        assert self._read
        assert self._bench.ptt
        if not self._is_keyed() or ((watts := self._watts()) is not None and watts < _LEAST_WATTS):
            return None
        if not (vswr := self._read()) >= 1 or not self._is_keyed():
            return None
        self._has_seen_power |= watts is not None
        return vswr

    def _is_keyed(self) -> bool:
        ptt = self._bench.ptt
        assert ptt
        if not ptt.is_clear() and ptt.problem:
            raise BenchError(f"the meter is not read, as PTT cannot be: {ptt.problem}")
        return ptt.state == "transmitting"

    def read_vswr(self) -> float:
        """Two readings in one transmission, `settle` apart, must agree."""
        bench, settings = self._bench, self._settings
        if self._read is None:
            return bench.keying.typed_vswr(self._hertz)
        self._check_frequency()
        if not self._is_asked_to_key:
            self._is_asked_to_key = True
            bench.keying.key(self._hertz)
        deadline, before = time.monotonic() + settings.patience, None
        while time.monotonic() < deadline:
            now = self._sample()
            if now and before and abs(2 / (now + 1) - 2 / (before + 1)) <= _STEADY:
                self._check_frequency()
                self._shown.add(round(math.log(min(now, settings.limit)) / _STEADY / 10))
                return now
            time.sleep(settings.settle if now else _POLL)
            before = now
        raise BenchError(f"no steady carrier came within {settings.patience:g} s; use CW, AM or FM, at a few watts")

    def _check_frequency(self) -> None:
        assert self._bench.ptt
        if abs((dial := self._bench.ptt.rig.frequency(fresh=True)) / self._hertz - 1) > _OFF_FREQUENCY:
            on, wanted = map(format_frequency, (dial, self._hertz))
            raise BenchError(f"the radio is on {on}, and the tune is for {wanted}; make them the same")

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
        writes, bench.switch.guard.under_carrier = bench.switch.guard.commands, None
        if self._settings.switch_below:
            bench.switch.guard.under_carrier = self._require_low_power
        try:
            try:
                yield
            finally:
                bench.switch.guard.under_carrier = None
                self.unkey()
        except BaseException:
            bench.make_safe(park=bench.switch.guard.commands != writes)
            raise
