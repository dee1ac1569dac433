"""The simulator of each switch driver, set up as the driver's options describe the unit."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeAlias

from labctl.config.bench_file import BenchFile, board_prefix
from labctl.errors import InputError
from labctl.sim.servers.elecraft_kat500 import SimulatedKat500
from labctl.sim.servers.firmata import SimulatedFirmata
from labctl.sim.servers.instrument import simulator_for
from labctl.sim.servers.keithley_3706a import Simulated3706A
from labctl.sim.servers.keysight_34970a import Simulated34970A
from labctl.sim.servers.keysight_34980a import Simulated34980A
from labctl.sim.servers.listener import has_pseudo_terminals
from labctl.sim.servers.minicircuits import SimulatedMiniCircuits
from labctl.sim.servers.modbus import SimulatedModbusBoard
from labctl.sim.servers.numato import SimulatedNumato
from labctl.sim.servers.relay_bank import RelayWorld, Wiring
from labctl.sim.world import World
from labctl_drivers.errors import SettingError
from labctl_drivers.interfaces import Switch
from labctl_drivers.registry import create_driver

SimulatedSwitch: TypeAlias = (
    Simulated34980A
    | Simulated34970A
    | Simulated3706A
    | SimulatedNumato
    | SimulatedModbusBoard
    | SimulatedKat500
    | SimulatedFirmata
    | SimulatedMiniCircuits
)
_Builder: TypeAlias = Callable[[RelayWorld, Collection[str], Mapping[str, Any]], SimulatedSwitch]
"""Takes the world, the relays in use, and the options of the driver that will talk to the unit."""

_NEVER_OPENED = "TCPIP::127.0.0.1::1::SOCKET"
_USUAL_BOARD = 32  # relays


def _mainframe(kind: type[Simulated34980A | Simulated34970A | Simulated3706A]) -> _Builder:
    def build(world: RelayWorld, relays: Collection[str], options: Mapping[str, Any]) -> SimulatedSwitch:
        named = {int(slot): model for slot, model in re.findall(r"(\d)\s*=\s*(\w+)", options.get("cards") or "")}
        return kind(world, kind.slots.fit(relays, named))

    return build


def _board_size(relays: Collection[str], options: Mapping[str, Any]) -> int:
    size: int = options.get("relays") or _USUAL_BOARD
    if (last := max(map(int, relays), default=0)) >= size:
        raise InputError(f"the bench uses r{last + 1} (relay {last}) of a board of {size}; set the option relays")
    return size


def _numato(world: RelayWorld, relays: Collection[str], options: Mapping[str, Any]) -> SimulatedSwitch:
    return SimulatedNumato(
        world,
        _board_size(relays, options),
        address_digits={"decimal": 2, "three-digit": 3}.get(options.get("numbering", ""), 1),
        high_first=options.get("bit_order") == "high-first",
    )


def _modbus(world: RelayWorld, relays: Collection[str], options: Mapping[str, Any]) -> SimulatedSwitch:
    return SimulatedModbusBoard(
        world,
        _board_size(relays, options),
        unit=options.get("unit", 1),
        rtu=(options.get("framing") or ("rtu" if has_pseudo_terminals() else "tcp")) == "rtu",
        reversed_bytes=options.get("byte_order") == "reversed",
    )


SWITCHES: Mapping[str, _Builder] = {
    # A bench that leaves the bypass unwired could never bring the tuner out of it.
    "elecraft-kat500": lambda world, relays, options: SimulatedKat500(world, resets_to_bypass="bypass" in relays),
    "firmata": lambda world, relays, options: SimulatedFirmata(world),
    "keithley-3706a": _mainframe(Simulated3706A),
    "keysight-34970a": _mainframe(Simulated34970A),
    "keysight-34980a": _mainframe(Simulated34980A),
    "minicircuits-rc": lambda world, relays, options: SimulatedMiniCircuits(world),
    "modbus": _modbus,
    "numato": _numato,
}


def simulated_switch(
    name: str, options: Mapping[str, object], world: RelayWorld, channels: Iterable[str], prefix: str = ""
) -> SimulatedSwitch:
    """The unit for the driver `name`, wired to those of the world's `channels` that begin with `prefix`."""
    driver: Any = create_driver(name, Switch, _NEVER_OPENED, 1.0, options)
    channel_of: dict[str, str] = {}
    for channel in (channel.removeprefix(prefix) for channel in channels if channel.startswith(prefix)):
        try:
            relay = driver.relay(channel)
        except SettingError as error:
            raise InputError(f"{name}: {error.problem}") from None
        if (twin := channel_of.setdefault(relay, channel)) != channel:
            raise InputError(f"{name}: {twin} and {channel} are the same relay; give each job a relay of its own")
    return SWITCHES[name](Wiring(world, channel_of, prefix), channel_of, options)


def simulated_unit(world: World, bench: BenchFile, role: str) -> SimulatedSwitch:
    unit = bench.by_role[role]
    simulator_for(role, unit.driver, SWITCHES)
    switch = simulated_switch(unit.driver, unit.options, world, bench.channels, board_prefix(role))
    if isinstance(switch, SimulatedKat500):
        switch.vswr = world.bridge.vswr
    return switch
