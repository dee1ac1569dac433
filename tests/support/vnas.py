"""Each VNA driver on its simulator, with a wire between them that a test can spoil."""

import time
from collections import deque
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

from labctl.sim.servers.serving import serve
from labctl.sim.servers.vnas import VNAS
from labctl_drivers.interfaces import Vna
from labctl_drivers.registry import create_driver
from tests.support.instruments import TinyWorld


@contextmanager
def vna_bench(driver, simulated=None, timeout=5.0, **options):
    """Set `spoil` to a function of each reply; `replies` lists them as the simulator made them."""
    world = TinyWorld()
    instrument = VNAS[driver](world, **(simulated or {}))
    bench = SimpleNamespace(driver=driver, world=world, instrument=instrument, replies=[], spoil=None)

    def through_wire(answer, data):
        if reply := answer(data):
            bench.replies.append(reply)
        return bench.spoil(reply) if reply and bench.spoil else reply

    method = "feed" if hasattr(instrument, "feed") else "respond"
    setattr(instrument, method, partial(through_wire, getattr(instrument, method)))
    with serve(instrument) as bench.server:
        bench.vna = create_driver(driver, Vna, bench.server.resource, timeout, options)
        try:
            yield bench
        finally:
            bench.vna.close()


class ByteScript:
    """Expects exactly these (bytes, reply) pairs, however they are cut."""

    serial = True

    def __init__(self, steps):
        self.left = deque(steps)
        self.received = b""

    def feed(self, data):
        self.received += data
        replies = b""
        while self.left and self.received.startswith(self.left[0][0]):
            sent, reply = self.left.popleft()
            self.received = self.received[len(sent) :]
            replies += reply
        return replies

    def interrupt(self):
        pass


@contextmanager
def serial_conversation(*steps):
    script = ByteScript(steps)
    with serve(script) as server:
        yield server
        deadline = time.monotonic() + 2
        while script.left and time.monotonic() < deadline:  # The last bytes may have no reply to wait for.
            time.sleep(0.005)
    assert (list(script.left), script.received) == ([], b"")


def expected(bench, frequency, ports=2):
    s = bench.world.truth(frequency)
    if bench.vna.forward_only:
        s[:, :, 1] = 0
    return s[:, :ports, :ports]
