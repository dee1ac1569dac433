import pytest

from labctl_drivers.errors import LinkError, SettingError
from labctl_drivers.switch.numato import Numato
from tests.support.instruments import byte_conversation
from tests.support.switches import UNITS, on_simulator


def typed(command, value="", end="\n\r"):
    return f"{command}\r".encode(), f"{command}{end}{value and value + end}>".encode()


GREETING = [typed(""), typed("ver", "A0M09.01"), typed("id get", "SHACK001", end="\r\n")]


def test_conversation():
    steps = [
        typed("relay readall", "0000"),
        typed("relay off 0"),
        typed("relay read 0", "off"),
        typed("relay on A"),
        typed("relay on F"),
        typed("relay read A", "on"),
        typed("relay read F", "on"),
    ]
    with byte_conversation(*GREETING, *steps) as server:
        switch = Numato(server.resource, timeout=2)
        assert switch.open() == "Numato,USB relay board,SHACK001,A0M09.01"
        switch.write({"10": True, "r1": False, "F": True})
        with pytest.raises(SettingError, match="0 to 15, or r1 to r16"):
            switch.read(["r17"])
        switch.close()


def test_conversation_for_all_relays_at_once():
    steps = [
        *[typed("relay readall", "A0")] * 2,
        typed("relay writeall a3"),
        typed("relay read 0", "on"),
        *[typed("relay readall", "A3")] * 2,
    ]
    with (
        byte_conversation(*GREETING, *steps) as server,
        Numato(server.resource, timeout=2, bit_order="low-first") as switch,
    ):
        switch.write({"0": True, "1": True})


@pytest.mark.parametrize("reply", [b"relay read 1\n\ron\n\r>", b"relay read 0\n\r>"])
def test_another_commands_reply_or_an_empty_one_is_no_state(reply):
    with (
        byte_conversation(*GREETING, (b"relay read 0\r", reply)) as server,
        Numato(server.resource, timeout=2, relays=4) as switch,
        pytest.raises(LinkError, match="cannot understand"),
    ):
        switch.read(["0"])


@pytest.mark.parametrize(("states", "mend"), [("", "set the option relays"), ("0" * 16, "numbering to decimal")])
def test_a_board_that_needs_an_option_says_which(states, mend):
    with (
        byte_conversation(*GREETING, typed("relay readall", states)) as server,
        pytest.raises(SettingError, match=mend),
    ):
        Numato(server.resource, timeout=2).write({"r2": True})


def test_the_wrong_bit_order_is_noticed():
    with on_simulator(UNITS["numato"], bit_order="high-first") as rig, pytest.raises(SettingError, match="other order"):
        rig.switch.write({"r1": True})


def test_conversation_with_three_digits():
    steps = [typed("relay on 011"), typed("relay read 011", "on")]
    with (
        byte_conversation(*GREETING, *steps) as server,
        Numato(server.resource, timeout=2, relays=16, numbering="three-digit") as switch,
    ):
        switch.write({"r12": True})


def test_a_three_digit_board_ignores_shorter_numbers():
    with on_simulator(UNITS["numato-three-digit"], numbering="decimal") as rig:
        with pytest.raises(LinkError):
            rig.switch.write({"r1": True})
        assert not rig.world.closed
