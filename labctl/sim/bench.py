"""The simulated bench: one world, and a server for each instrument of a bench file."""

import pkgutil
from contextlib import ExitStack
from typing import Self

from labctl.config.bench_file import BenchFile
from labctl.config.simulation_file import Simulation
from labctl.sim.faults import FaultInjector
from labctl.sim.servers.instrument import Instrument
from labctl.sim.servers.listener import serve
from labctl.sim.servers.server import Server
from labctl.sim.world import World
from labctl.tuner.description import Tuner


class SimulatedBench:
    """Simulated instruments that any program can connect to. `labctl.simulator` gives a running one.

    Attributes:
        world: The state of the relays, the tuner and the antenna, which a test may read and change.
        faults: Injects faults into the connections.
        instruments: The simulated instruments, by role.
    """

    def __init__(self, tuner: Tuner, bench: BenchFile, *, with_shared: bool = False) -> None:
        """Check the bench file. No port is opened yet.

        Args:
            tuner: The description of the tuner.
            bench: The contents of the bench file.
            with_shared: Also simulate what other programs would share with labctl, which is the radio.

        Raises:
            InputError: A driver has no simulator, or the channels do not suit the tuner or the switch unit.
        """
        self.world, settings = World(tuner, bench), bench.simulate or Simulation()
        self.instruments: dict[str, Instrument] = {}
        timeouts: dict[str, float] = {}
        for role, unit in bench.by_role.items():
            kind = bench.kind_of(role)
            if role in bench.simulated_instruments and (with_shared or not kind.is_shared):
                self.instruments[role] = pkgutil.resolve_name(kind.stand_in)(self.world, bench, role)
                timeouts |= {} if kind.is_shared else {role: unit.timeout}
        self.faults = FaultInjector(self.world, self.instruments, timeouts, settings.faults, settings.seed)
        self.servers: dict[str, Server] = {}
        self._running = ExitStack()

    def __repr__(self) -> str:
        return f"<SimulatedBench {self.resources or 'stopped'}>"

    @property
    def resources(self) -> dict[str, str]:
        """While it runs, the VISA resource names by role: "vna", and "switch" or "switch.<name>" for each board."""
        return {role: server.resource for role, server in self.servers.items()}

    def start(self) -> None:
        """Start the servers, unless they are running."""
        if not self.servers:
            with ExitStack() as running:
                served = self.instruments | self.faults.links
                self.servers = {role: running.enter_context(serve(each)) for role, each in served.items()}
                self._running = running.pop_all()

    def stop(self) -> None:
        """Stop the servers. The instruments and the world keep their state."""
        self._running.close()
        self.servers = {}

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
