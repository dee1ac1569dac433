"""Each VNA driver on its simulator, with a wire between them that a test can spoil."""

from contextlib import contextmanager
from types import SimpleNamespace

from labctl.sim.servers.listener import serve
from labctl.sim.servers.vnas import VNAS
from labctl_drivers.interfaces import Vna
from labctl_drivers.registry import create_driver
from tests.support.instruments import TinyWorld, replies_changed


@contextmanager
def vna_bench(driver, simulated=None, timeout=5.0, **options):
    """Set `spoil` to a function of each reply; `replies` lists them as the simulator made them."""
    world = TinyWorld()
    instrument = VNAS[driver](world, **(simulated or {}))
    bench = SimpleNamespace(driver=driver, world=world, instrument=instrument, replies=[], spoil=None)

    def through_wire(reply):
        bench.replies.append(reply)
        return bench.spoil(reply) if bench.spoil else reply

    with replies_changed(instrument, through_wire), serve(instrument) as bench.server:
        bench.vna = create_driver(driver, Vna, bench.server.resource, timeout, options)
        try:
            yield bench
        finally:
            bench.vna.close()


def expected(bench, frequency, ports=2):
    s = bench.world.truth(frequency)
    if bench.vna.forward_only:
        s[:, :, 1] = 0
    return s[:, :ports, :ports]
