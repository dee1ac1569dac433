"""The simulator of each switch driver."""

from collections.abc import Callable, Mapping

from labctl.sim.servers.keysight_34980a import Simulated34980A, fit_cards
from labctl.sim.servers.tcp import LineInstrument
from labctl.sim.world import World

SWITCHES: Mapping[str, Callable[[World], LineInstrument]] = {
    "keysight-34980a": lambda world: Simulated34980A(world, fit_cards(world.channels))
}
