"""The simulated bench: one world, and a server for each instrument of a bench file."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from labctl.errors import InputError
from labctl.files.bench_file import BenchFile
from labctl.sim.servers.serving import Instrument, serve
from labctl.sim.servers.switches import SWITCHES
from labctl.sim.servers.vnas import VNAS
from labctl.sim.world import World
from labctl.tuner.spec import Tuner

_SIMULATORS = {"vna": VNAS, "switch": SWITCHES}


def _simulator(role: str, driver: str) -> Callable[[World], Instrument]:
    if driver not in _SIMULATORS[role]:
        raise InputError(f"{role}.driver: there is no simulator for {driver!r}; use {' or '.join(_SIMULATORS[role])}")
    return _SIMULATORS[role][driver]


class SimulatedBench:
    """While it runs, `resources` holds the VISA resource names of its "vna" and its "switch".

    Constructing it checks the bench file and opens no port.
    """

    def __init__(self, tuner: Tuner, bench: BenchFile) -> None:
        simulators = {
            "vna": _simulator("vna", bench.vna.driver),
            "switch": _simulator("switch", bench.switch.driver),
        }
        self.world = World(tuner, bench)
        self.resources: dict[str, str] = {}
        self._instruments = {role: simulator(self.world) for role, simulator in simulators.items()}
        self._servers = ExitStack()

    def start(self) -> None:
        """Start the servers, unless they are running."""
        if not self.resources:
            with ExitStack() as servers:
                self.resources = {
                    role: servers.enter_context(serve(instrument)).resource
                    for role, instrument in self._instruments.items()
                }
                self._servers = servers.pop_all()

    def stop(self) -> None:
        """Stop the servers. The instruments and the world keep their state."""
        self._servers.close()
        self.resources = {}

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
