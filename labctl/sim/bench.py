"""The simulated bench: one world, and a server for each instrument of a bench file."""

from collections.abc import Collection
from contextlib import ExitStack
from typing import Self

from labctl.errors import InputError
from labctl.files.bench_file import BenchFile
from labctl.sim.servers.serving import Instrument, Server, serve
from labctl.sim.servers.switches import SWITCHES, simulated_switch
from labctl.sim.servers.vnas import VNAS
from labctl.sim.world import World
from labctl.tuner.spec import Tuner


def _check_simulated(role: str, driver: str, simulators: Collection[str]) -> None:
    if driver not in simulators:
        raise InputError(f"{role}.driver: there is no simulator for {driver!r}; use {' or '.join(simulators)}")


class SimulatedBench:
    """While it runs, `resources` holds the VISA resource names of its "vna" and its "switch".

    Constructing it checks the bench file and opens no port.
    """

    def __init__(self, tuner: Tuner, bench: BenchFile) -> None:
        _check_simulated("vna", bench.vna.driver, VNAS)
        _check_simulated("switch", bench.switch.driver, SWITCHES)
        self.world = World(tuner, bench)
        self.instruments: dict[str, Instrument] = {
            "vna": VNAS[bench.vna.driver](self.world),
            "switch": simulated_switch(bench.switch.driver, bench.switch.options, self.world, self.world.channels),
        }
        self.servers: dict[str, Server] = {}
        self._running = ExitStack()

    @property
    def resources(self) -> dict[str, str]:
        return {role: server.resource for role, server in self.servers.items()}

    def start(self) -> None:
        """Start the servers, unless they are running."""
        if not self.servers:
            with ExitStack() as running:
                servers = {}
                for role, instrument in self.instruments.items():
                    servers[role] = serve(instrument)
                    running.callback(servers[role].stop)
                self.servers, self._running = servers, running.pop_all()

    def stop(self) -> None:
        """Stop the servers. The instruments and the world keep their state."""
        self._running.close()
        self.servers = {}

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
