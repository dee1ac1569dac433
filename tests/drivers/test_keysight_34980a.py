import pytest

from labctl.sim.servers.keysight_34980a import Simulated34980A
from labctl.sim.servers.tcp import LineServer
from labctl_drivers.errors import InstrumentError, LinkError, SettingError
from labctl_drivers.switch.keysight_34980a import Keysight34980A
from tests.support.instruments import TinyWorld, conversation

DONE = ("*OPC?;:SYST:ERR?", '+1;+0,"No error"')
CARDS = ["34937A", "0", "34934A-8x64", "0", "0", "0", "0", "0"]
GREETING = [
    ("*IDN?", "Agilent Technologies,34980A,MY12345678,1.00-1.00-2.00-1.00"),
    *((f"SYST:CTYP? {slot}", f'"Agilent Technologies,{card},0,0"') for slot, card in enumerate(CARDS, 1)),
    ("*CLS", None),
]


@pytest.fixture
def world():
    return TinyWorld()


@pytest.fixture
def switch(world):
    unit = Simulated34980A(world, {1: "34937A", 2: "34938A", 4: "34931A", 8: "34932A"})
    with LineServer(unit) as server, Keysight34980A(server.resource) as driver:
        yield driver


def test_conversation():
    steps = [
        ("ROUT:OPEN (@1002)", None),
        DONE,
        ("ROUT:CLOS? (@1002)", "0"),
        ("ROUT:CLOS (@1001,1032)", None),
        DONE,
        ("ROUT:CLOS? (@1001,1032)", "1,1"),
        ("ROUT:CLOS? (@1002,1001)", "0,1"),
    ]
    with conversation(*GREETING, *steps) as server, Keysight34980A(server.resource, timeout=2) as switch:
        switch.write({"1001": True, "1002": False, "1032": True})
        switch.write({})
        assert switch.read(["1002", "1001"]) == [False, True]
        assert switch.read([]) == []


@pytest.mark.parametrize(
    ("steps", "error", "complaint"),
    [
        ([DONE, ("ROUT:CLOS? (@1002)", "1")], InstrumentError, "1002 still reads closed"),
        ([DONE, ("ROUT:CLOS? (@1002)", "0,0")], LinkError, "cannot understand"),
        ([DONE, ("ROUT:CLOS? (@1002)", "2")], LinkError, "cannot understand"),
        ([(DONE[0], "+1")], LinkError, "cannot understand"),
        ([(DONE[0], "+1;what")], LinkError, "cannot understand"),
        ([(DONE[0], 'nan;+0,"No error"')], LinkError, "cannot understand"),
        ([(DONE[0], '1;+305,"No"'), ("SYST:ERR?", '0,"No error"')], InstrumentError, "305.*ROUT:OPEN"),
    ],
)
def test_nothing_closes_unless_the_opening_succeeded(steps, error, complaint):
    with (
        conversation(*GREETING, ("ROUT:OPEN (@1002)", None), *steps) as server,
        Keysight34980A(server.resource, timeout=2) as switch,
        pytest.raises(error, match=complaint),
    ):
        switch.write({"1001": True, "1002": False})


def test_an_unknown_card_needs_the_option():
    steps = [*GREETING, ("ROUT:CLOS? (@1001)", "0"), *GREETING, ("ROUT:CLOS? (@3101)", "1")]
    with conversation(*steps) as server:
        with Keysight34980A(server.resource) as switch:
            switch.read(["1001"])
            with pytest.raises(SettingError, match=r"on a 34934A.*other_cards"):
                switch.read(["3101"])
        with Keysight34980A(server.resource, other_cards=True) as switch:
            assert switch.read(["3101"]) == [True]


def test_another_family_is_refused():
    with (
        conversation(("*IDN?", "HEWLETT-PACKARD,34970A,0,13-2-2")) as server,
        pytest.raises(SettingError, match="34970A"),
    ):
        Keysight34980A(server.resource).open()


def test_only_the_named_relays_move_and_opening_comes_first(switch, world):
    world.closed = {"1005", "2020"}
    assert "34980A" in switch.open()
    switch.write({"4808": True, "8116": True, "2020": False})
    assert switch.read(["8116", "2020", "1005", "4101"]) == [True, False, True, False]
    switch.close()
    assert world.moves == [{"2020": False}, {"4808": True, "8116": True}]


@pytest.mark.parametrize(
    ("channel", "complaint"),
    [
        ("1033", "34937A in slot 1 has channels 001 to 032"),
        ("1000", "no channel 1000"),
        ("2021", "001 to 020"),
        ("3001", "slot 3 is empty; the unit has 34937A in slot 1"),
        ("4109", "columns 01 to 08"),
        ("4921", "rows 1 to 8"),
        ("9001", "not a channel"),
        ("101", "like 1001"),
        ("1001:1004", "not a channel"),
        ("1001);*RST", "not a channel"),
        ("1001\n", "not a channel"),
        ("1\uff10\uff10\uff11", "not a channel"),
    ],
)
def test_one_bad_channel_and_nothing_moves(switch, world, channel, complaint):
    world.closed = {"1002"}
    for attempt in (switch.check_channels, switch.read, switch.write):
        with pytest.raises(SettingError, match=complaint):
            attempt({"1002": False, "1003": True, channel: True})
    assert world.moves == []
