"""What the service has heard from the radio: its PTT and its dial."""

import math
import time
from collections.abc import Callable
from functools import partial

from labctl.bench.ptt import Ptt
from labctl.bench.retry import tried_twice
from labctl.errors import InputError, InstrumentError
from labctl.service.triggers import Dial

# Seconds between readings while a request waits out the hold-off.
_WAITING_POLL = 0.05


class Radio:
    """On a bench without a `rig` it never transmits, and has no frequency."""

    def __init__(self, ptt: Ptt | None, dial: Dial, on_change: Callable[[], None]) -> None:
        self.ptt, self.dial, self._on_change = ptt, dial, on_change
        self.problem: str | None = None
        """Why its frequency cannot be read, although its PTT can."""
        self._polled = -math.inf

    @property
    def unheard_for(self) -> float:
        """Seconds since the last poll. Any thread may ask."""
        return time.monotonic() - self._polled

    @property
    def is_quiet(self) -> bool:
        """Whether relays may move without a wait, going by the readings so far."""
        return self.ptt is None or self.ptt.is_quiet

    def poll(self) -> None:
        frequency, self.problem = None, None
        if self.ptt:
            self.ptt.is_clear()
            try:
                frequency = None if self.ptt.problem else self.ptt.rig.frequency()
            except InstrumentError as error:
                self.problem = f"The radio's frequency cannot be read: {error}"
        self._polled = time.monotonic()
        self.dial.read(frequency, self._polled)

    def await_quiet(self) -> None:
        """Wait out the hold-off, following the dial meanwhile. Raises TransmittingError unless PTT reads 0."""
        while self.ptt:
            self.ptt.require_clear()
            if (wait := self.ptt.quiet_in) <= 0:
                return
            time.sleep(min(wait, _WAITING_POLL))
            self.poll()
            self._on_change()

    def read_dial(self) -> None:
        """For a request that goes by the dial: the last poll may be from before a change of band."""
        if self.ptt is None:
            return
        self.await_quiet()
        try:
            self.dial.read(tried_twice(partial(self.ptt.rig.frequency, fresh=True)), time.monotonic())
        except InstrumentError as error:
            self.ptt.require_clear()
            raise InputError(f"give a `frequency`, as the radio's frequency cannot be read: {error}") from error
