import pytest

from labctl.sim.servers.keithley_3706a import Simulated3706A
from labctl.sim.servers.listener import serve
from labctl_drivers.errors import InstrumentError, LinkError, SettingError
from labctl_drivers.switch.keithley_3706a import Keithley3706A
from tests.support.instruments import TinyWorld, conversation, say

NO_ERROR = ("print(errorqueue.next())", "0.00000e+00\tQueue Is Empty\t0.00000e+00\t1.00000e+00")
GREETING = [
    ("*IDN?", "KEITHLEY INSTRUMENTS INC.,MODEL 3706A-SNFP,04447336,01.56a"),
    ("print(slot[1].idn)", "3730,6x16 High Density Matrix,01.40h,4447332"),
    *((f"print(slot[{slot}].idn)", "Empty Slot") for slot in range(2, 7)),
    ("errorqueue.clear()", None),
    ("*CLS", None),
]


@pytest.mark.parametrize("closed", ["1101;1616", "1101,1616", "1101(1109), 1616"])
def test_conversation(closed):
    steps = [
        ('channel.open("1102")', None),
        NO_ERROR,
        ('print(channel.getclose("1102"))', "nil"),
        ('channel.close("1101,1616")', None),
        NO_ERROR,
        ('print(channel.getclose("1101,1616"))', closed),
        ('print(channel.getclose("1101"))', "11"),
    ]
    with conversation(*GREETING, *steps) as server, Keithley3706A(server.resource, timeout=2) as switch:
        switch.write({"1101": True, "1102": False, "1616": True})
        with pytest.raises(SettingError, match="rows 1 to 6"):
            switch.read(["1911"])
        with pytest.raises(LinkError, match="cannot understand"):
            switch.read(["1101"])


def test_another_keithley_is_refused():
    with (
        conversation(("*IDN?", "KEITHLEY INSTRUMENTS INC.,MODEL 7001, 503327,A04  /A01")) as server,
        pytest.raises(SettingError, match="7001"),
    ):
        Keithley3706A(server.resource).open()


def test_a_forbidden_channel_is_not_refused_in_silence():
    world = TinyWorld()
    unit = Simulated3706A(world, {1: "3740"}, separator=",")
    say(unit, "channel.setforbidden('1002')")
    with serve(unit) as server, Keithley3706A(server.resource) as switch:
        with pytest.raises(InstrumentError, match=r"1115, .*forbidden channel in list \(command: channel.close"):
            switch.write({"r1": True, "r2": True})
        assert world.closed == set()
        unit.reset()
        switch.write({"r1": True, "r2": True})
    assert world.closed == {"1001", "1002"}


@pytest.mark.parametrize("line", ['channel.close("slot1")', 'channel.close("1001,1033")', "ROUT:CLOS (@1001)", "f()"])
def test_the_simulator_queues_an_error_and_stays_silent(line):
    world = TinyWorld()
    unit = Simulated3706A(world, {1: "3740"})
    assert (say(unit, line), float(say(unit, "print(errorqueue.count)")), world.moves) == ("", 1, [])
