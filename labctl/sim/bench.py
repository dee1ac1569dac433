"""The simulated bench: one world, and a server for each instrument of a bench file."""

from collections.abc import Collection
from contextlib import ExitStack
from typing import Self

from labctl.config.bench_file import BenchFile
from labctl.config.simulation_file import Simulation
from labctl.errors import InputError
from labctl.sim.faults import FaultInjector
from labctl.sim.servers.instrument import Instrument
from labctl.sim.servers.listener import serve
from labctl.sim.servers.server import Server
from labctl.sim.servers.switches import SWITCHES, simulated_switch
from labctl.sim.servers.vnas import VNAS
from labctl.sim.world import World
from labctl.tuner.description import Tuner


def _check_simulated(role: str, driver: str, simulators: Collection[str]) -> None:
    if driver not in simulators:
        raise InputError(f"{role}.driver: there is no simulator for {driver!r}; use {' or '.join(simulators)}")


class SimulatedBench:
    """While it runs, `resources` holds the VISA resource names of its "vna" and its "switch".

    Several boards are "switch.<name>" each.

    Constructing it checks the bench file and opens no port.
    """

    def __init__(self, tuner: Tuner, bench: BenchFile) -> None:
        _check_simulated("vna", bench.vna.driver, VNAS)
        self.world = World(tuner, bench)
        self.instruments: dict[str, Instrument] = {"vna": VNAS[bench.vna.driver](self.world)}
        for role, unit in bench.switches.items():
            _check_simulated(role, unit.driver, SWITCHES)
            prefix = f"{board}/" if (board := role.partition(".")[2]) else ""
            self.instruments[role] = simulated_switch(
                unit.driver, unit.options, self.world, self.world.channels, prefix
            )
        settings = bench.simulate or Simulation()
        timeouts = {role: each.timeout for role, each in {"vna": bench.vna, **bench.switches}.items()}
        self.faults = FaultInjector(self.world, self.instruments, timeouts, settings.faults, settings.seed)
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
                for role, link in self.faults.links.items():
                    servers[role] = serve(link)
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
