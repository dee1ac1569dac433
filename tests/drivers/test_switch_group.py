from types import SimpleNamespace

import pytest

from labctl.sim.servers.listener import serve
from labctl.sim.servers.switches import simulated_switch
from labctl_drivers.errors import InstrumentError, LinkError, SettingError
from labctl_drivers.switch.group import SwitchGroup
from labctl_drivers.switch.keysight_34970a import Keysight34970A
from labctl_drivers.switch.modbus import ModbusRelays
from tests.support.switches import StickyWorld

CHANNELS = ["a/r1", "a/102", "b/r1", "b/1"]


@pytest.fixture
def rig():
    world = StickyWorld()
    with (
        serve(simulated_switch("keysight-34970a", {}, world, CHANNELS, "a/")) as a,
        serve(simulated_switch("modbus", {"framing": "tcp"}, world, CHANNELS, "b/")) as b,
        SwitchGroup({"a": Keysight34970A(a.resource), "b": ModbusRelays(b.resource)}) as group,
    ):
        world.closed = {"a/r1", "b/r1"}
        yield SimpleNamespace(world=world, group=group, servers=[a, b])


def test_every_board_opens_before_any_closes(rig):
    assert rig.group.open() == "a: HEWLETT-PACKARD,34970A,SIMULATED,13-2-2; b: Modbus TCP unit 1, 32 coils"
    rig.group.write({"a/102": True, "a/r1": False, "b/1": True, "b/r1": False})
    assert rig.world.moves == [{"a/r1": False}, {"b/r1": False}, {"a/102": True}, {"b/1": True}]
    assert rig.group.read(["b/1", "a/r1", "b/r1", "a/102", "b/1"]) == [True, False, False, True, True]


def test_if_one_board_cannot_open_the_others_do_and_nothing_closes(rig):
    rig.world.stuck = {"a/r1"}
    with pytest.raises(InstrumentError, match=r"a: .*r1 still reads closed") as raised:
        rig.group.write({"a/r1": False, "b/r1": False, "b/1": True})
    assert (raised.type, rig.world.closed) == (InstrumentError, {"a/r1"})


def test_all_bad_channels_are_reported_together_and_nothing_moves(rig):
    closed = {"a/r1": False, "a/101": True, "b/r1": False, "b/99": True, "c/1": True, "7": True}
    for attempt in (rig.group.check_channels, rig.group.read, rig.group.write):
        with pytest.raises(SettingError, match=r"4 failed\s+a: .*same relay.*\s+b: .*99.*\s+c: .*are a, b\s+7: "):
            attempt(closed)
    assert rig.world.moves == []


def test_all_absent_boards_are_reported_together(rig):
    for server in rig.servers:
        server.stop()
    with pytest.raises(LinkError, match=r"a: Keysight 34970A.*\s+b: Modbus"):
        rig.group.open()


@pytest.mark.parametrize("names", [[], ["a/b"], [""]])
def test_bad_boards(names):
    with pytest.raises(SettingError, match="name"):
        SwitchGroup({name: Keysight34970A("GPIB0::9::INSTR") for name in names})
