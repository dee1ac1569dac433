"""A pseudo-terminal that stands in for an instrument's serial port."""

import os
import select
import sys
import threading
from contextlib import suppress

from labctl.sim.servers.instrument import ByteInstrument
from labctl.sim.servers.server import Server


def _open_terminal() -> tuple[int, int, str]:
    """The instrument's end, the clients' end, and the name of the latter."""
    if sys.platform == "win32":
        raise OSError("Windows has no pseudo-terminals")
    else:
        import tty

        ours, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        return ours, theirs, os.ttyname(theirs)


class TerminalServer(Server):
    """As on a real port, the instrument cannot tell when a client comes or goes."""

    _instrument: ByteInstrument

    def __init__(self, instrument: ByteInstrument) -> None:
        self._instrument = instrument
        # The clients' end stays open here too, or ours would fail between two clients.
        self._ours, self._theirs, self.device = _open_terminal()
        self.resource = f"ASRL{self.device}::INSTR"
        self._woken, self._alarm = os.pipe()
        self._stopped = False
        self._thread = threading.Thread(target=self._serve, name=f"labctl-sim-{self.device}", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        if self._stopped:
            return
        self._stopped = True
        os.close(self._alarm)
        self._join(self._thread)
        for descriptor in (self._ours, self._theirs, self._woken):
            os.close(descriptor)

    def _serve(self) -> None:
        unsent = bytearray()
        while True:
            readable, writable, _ = select.select([self._ours, self._woken], [self._ours] if unsent else [], [])
            if self._woken in readable:
                return
            with suppress(BlockingIOError):
                if readable:
                    unsent += self._instrument.feed(os.read(self._ours, 1 << 16))
                if writable:
                    del unsent[: os.write(self._ours, unsent)]
