import pytest

from labctl.errors import InputError
from labctl.sim.servers.keysight_34980a import Simulated34980A
from tests.support.instruments import TinyWorld, error_codes, say


@pytest.fixture
def world():
    return TinyWorld()


@pytest.fixture
def unit(world):
    return Simulated34980A(world, {1: "34938A", 2: "34931A"})


def test_lists_and_ranges(unit, world):
    say(unit, "route:close (@1001:1003, 2107:2202);OPEN (@1002)")
    assert world.closed == {"1001", "1003", "2107", "2108", "2201", "2202"}
    assert say(unit, "ROUT:CLOS? (@1004:1002);OPEN? (@1001,1002)") == "0,1,0;0,1"


@pytest.mark.parametrize(
    ("channels", "code"),
    [("(@1001,1021)", 112), ("(@1001,3001)", 111), ("(@1001:2109)", 112), ("1001", -104), ("(@)", -171)],
)
def test_one_bad_channel_refuses_the_list(unit, world, channels, code):
    say(unit, f"ROUT:CLOS {channels}")
    assert say(unit, f"ROUT:CLOS? {channels}") == ""
    assert (error_codes(unit), world.moves) == ([code, code], [])


def test_an_exclusive_close_drops_the_whole_card_meanwhile(unit, world):
    world.closed = {"1001", "1002", "2101"}
    say(unit, "ROUT:CLOS:EXCL (@1002)")
    assert world.moves == [{"1001": False, "1002": False}, {"1002": True}]


@pytest.mark.parametrize(("line", "left"), [("ROUT:OPEN:ALL 1", {"2101"}), ("ROUT:OPEN:ALL", set()), ("*RST", set())])
def test_opening_everything(unit, world, line, left):
    world.closed = {"1001", "2101"}
    say(unit, line)
    assert world.closed == left


def test_a_reset_may_leave_the_relays(world):
    say(Simulated34980A(world, {1: "34938A"}, reset_opens=False), "ROUT:CLOS (@1001);*RST")
    assert world.closed == {"1001"}


def test_cards_and_cycles(unit):
    assert [say(unit, f"SYST:CTYP? {slot}").split(",")[1] for slot in (1, 2, 3)] == ["34938A", "34931A", "0"]
    say(unit, "ROUT:CLOS (@1001);CLOS (@1001);OPEN (@1001);CLOS (@1001,1002)")
    assert say(unit, "DIAG:REL:CYCL? (@1001:1003);:ROUT:MOD:BUSY? ANY") == "+2,+1,+0;0"


def test_cards_are_fitted_to_the_channels():
    assert Simulated34980A.slots.fit(["1001", "1032", "3101", "8101", "8416"]) == {
        1: "34937A",
        3: "34931A",
        8: "34932A",
    }


@pytest.mark.parametrize("channels", [["1033"], ["1001", "1101"]])
def test_channels_that_no_card_has_are_refused(channels):
    with pytest.raises(InputError, match=channels[-1]):
        Simulated34980A.slots.fit(channels)
