"""Every switch driver and way of using it, on its simulator."""

from contextlib import contextmanager
from types import SimpleNamespace
from typing import NamedTuple

from labctl.sim.servers.listener import serve
from labctl.sim.servers.switches import simulated_switch
from labctl_drivers.interfaces import Switch
from labctl_drivers.registry import create_driver
from tests.support.instruments import TinyWorld

CHANNELS = [f"r{number}" for number in range(1, 18)]


class Unit(NamedTuple):
    driver: str
    options: dict
    own_names: dict  # as the maker's manual has them


_COILS = {"r1": "0", "r12": "11", "r32": "31"}
UNITS = {
    "34980a": Unit("keysight-34980a", {}, {"r1": "1001", "r32": "1032", "r33": "2001"}),
    "34980a-slot-3": Unit("keysight-34980a", {"first_slot": 3, "relays_per_slot": 10}, {"r1": "3001", "r21": "5001"}),
    "34970a": Unit("keysight-34970a", {}, {"r1": "101", "r20": "120", "r21": "201"}),
    "3706a": Unit("keithley-3706a", {}, {"r1": "1001", "r32": "1032", "r33": "2001"}),
    "numato": Unit("numato", {}, {"r1": "0", "r11": "A", "r12": "11", "r32": "V"}),
    "numato-64": Unit("numato", {"relays": 64, "numbering": "decimal"}, {"r1": "0", "r64": "63"}),
    "numato-three-digit": Unit("numato", {"numbering": "three-digit"}, _COILS),
    "numato-low-first": Unit("numato", {"bit_order": "low-first"}, _COILS),
    "numato-high-first": Unit("numato", {"bit_order": "high-first"}, _COILS),
    "modbus-rtu": Unit("modbus", {"baud_rate": 115200, "unit": 7}, _COILS),
    "modbus-tcp": Unit("modbus", {"framing": "tcp"}, _COILS),
    "modbus-reversed": Unit("modbus", {"framing": "tcp", "byte_order": "reversed", "write_multiple": True}, _COILS),
    "firmata": Unit("firmata", {}, {"r1": "2", "r12": "13", "r53": "54"}),
    "kat500": Unit("elecraft-kat500", {}, {"r1": "c1", "r8": "c8", "r9": "l1", "r17": "side"}),
}


class StickyWorld(TinyWorld):
    """Its `stuck` channels ignore commands, and read back as they are."""

    stuck = frozenset()

    def set_channels(self, closed):
        super().set_channels({channel: state for channel, state in closed.items() if channel not in self.stuck})


@contextmanager
def on_simulator(unit, channels=CHANNELS, timeout=5.0, **driver_options):
    """The driver, not yet open, with its simulator. `driver_options` are kept from the simulator."""
    world = StickyWorld()
    simulator = simulated_switch(unit.driver, unit.options, world, channels)
    with serve(simulator) as server:
        switch = create_driver(unit.driver, Switch, server.resource, timeout, unit.options | driver_options)
        try:
            yield SimpleNamespace(switch=switch, world=world, simulator=simulator, server=server)
        finally:
            switch.close()
