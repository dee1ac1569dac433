"""The simulator of each VNA driver."""

from collections.abc import Callable, Mapping

from labctl.sim.servers.keysight_pna import SimulatedPna
from labctl.sim.servers.tcp import LineInstrument
from labctl.sim.world import World

VNAS: Mapping[str, Callable[[World], LineInstrument]] = {"keysight-pna": SimulatedPna}
