"""What every switch driver promises."""

import random
from contextlib import suppress

import pytest

from labctl.errors import InputError
from labctl.sim.servers.switches import SWITCHES, simulated_switch
from labctl_drivers.errors import InstrumentError, LinkError, SettingError
from labctl_drivers.interfaces import Switch
from labctl_drivers.registry import available_drivers
from labctl_drivers.trace import record_trace, replay_trace
from tests.support.instruments import TinyWorld, replies_changed
from tests.support.switches import CHANNELS, UNITS, on_simulator

# For what the other options have no part in.
once_for_each_link = pytest.mark.parametrize(
    "unit", ["34980a", "34970a", "3706a", "numato", "modbus-rtu", "modbus-tcp", "firmata", "kat500"], indirect=True
)


@pytest.fixture(params=UNITS)
def unit(request):
    return UNITS[request.param]


@pytest.fixture
def rig(unit):
    with on_simulator(unit) as rig:
        yield rig


def test_every_driver_is_here_and_has_a_simulator():
    ours = {name for name, driver in available_drivers().items() if issubclass(driver, Switch)}
    # The RC switch has too few channels for this suite.
    assert ours == set(SWITCHES) == {unit.driver for unit in UNITS.values()} | {"minicircuits-rc"}


@once_for_each_link
def test_only_writing_moves_relays(rig):
    rig.world.closed = {"r2"}
    rig.switch.close()
    assert rig.switch.open() == rig.switch.open() != ""
    rig.switch.check_channels(CHANNELS)
    assert rig.switch.read(["r2", "r1", "r2"]) == [True, False, True]
    assert rig.switch.read([]) == []
    rig.switch.write({})
    rig.switch.close()
    rig.switch.close()
    assert rig.world.moves == []


def test_a_write_opens_then_closes_and_leaves_the_rest(rig):
    draw = random.Random(4)
    expected = set()
    for _ in range(8):
        asked = {channel: draw.random() < 0.5 for channel in draw.sample(CHANNELS, draw.randint(1, 17))}
        rig.world.moves.clear()
        rig.switch.write(asked)
        expected = {channel for channel in CHANNELS if asked.get(channel, channel in expected)}
        assert rig.world.closed == expected
        assert rig.switch.read(CHANNELS) == [channel in expected for channel in CHANNELS]
        moves = [move for moves in rig.world.moves for move in moves.items()]
        assert all(asked[channel] == state for channel, state in moves)
        assert moves == sorted(moves, key=lambda move: move[1])


@pytest.mark.parametrize("wired_portably", [True, False])
def test_both_notations_reach_the_same_relays(unit, wired_portably):
    wired_as = {own: name for name, own in unit.own_names.items()} if wired_portably else unit.own_names
    with on_simulator(unit, wired_as.values()) as rig:
        for asked, wired in wired_as.items():
            rig.switch.write({channel: channel == asked for channel in wired_as})
            assert rig.world.closed == {wired}


@once_for_each_link
def test_two_names_for_one_relay_are_caught(unit, rig):
    twins = ["r1", unit.own_names["r1"]]
    for attempt in (rig.switch.check_channels, rig.switch.read, rig.switch.write):
        with pytest.raises(SettingError, match=f"r1 and {twins[1]} are the same relay"):
            attempt(dict.fromkeys(twins, True))
    assert rig.world.moves == []
    with pytest.raises(InputError, match="the same relay"):
        simulated_switch(unit.driver, unit.options, TinyWorld(), twins)


@once_for_each_link
def test_one_bad_channel_and_nothing_moves(unit, rig):
    rig.world.closed = {"r2"}
    for channel in [
        "r0",
        "r01",
        "r99",
        "r99999",
        "",
        "-1",
        "r1\n",
        "0\rreset",
        '1001")',
        "c1;T",
        "r\uff11",
        "9" * 5000,
    ]:
        for attempt in (rig.switch.check_channels, rig.switch.read, rig.switch.write):
            with pytest.raises(SettingError, match="channel"):
                attempt({"r2": False, "r3": True, channel: True})
    assert rig.world.moves == []
    with pytest.raises(InputError, match="r999"):
        simulated_switch(unit.driver, unit.options, TinyWorld(), ["r999"])


def test_nothing_closes_while_a_relay_will_not_open(rig):
    rig.world.closed, rig.world.stuck = {"r1"}, {"r1"}
    with pytest.raises(InstrumentError, match=r"r1 still reads closed|ignored"):
        rig.switch.write({"r2": True, "r1": False})
    assert rig.world.closed == {"r1"}
    rig.world.stuck = set()
    rig.switch.write({"r2": True, "r1": False})
    assert rig.world.closed == {"r2"}


class KeyDownError(Exception):
    pass


def checked(rig, allowed=1000):
    """A check that passes so many times, and for each call the number of movements that the unit had made by then."""
    calls = []

    def check():
        if len(calls) == allowed:
            raise KeyDownError
        calls.append(len(rig.world.moves))

    return check, calls


OLD_CODE = {"r1", "r2", "r9", "r17"}
NEW_CODE = {channel: channel not in OLD_CODE for channel in CHANNELS}


@pytest.mark.parametrize("blindly", [False, True])
def test_each_guarded_command_has_a_check_of_its_own(rig, blindly):
    rig.world.closed = set(OLD_CODE)
    check, calls = checked(rig)
    rig.switch.write_guarded(NEW_CODE, check, blindly=blindly)
    assert rig.world.closed == set(CHANNELS) - OLD_CODE
    assert set(range(len(rig.world.moves))) <= set(calls)


@once_for_each_link
def test_nothing_moves_after_a_check_has_failed(rig):
    for allowed in (0, 1):
        rig.world.closed = set(OLD_CODE)
        rig.world.moves.clear()
        with pytest.raises(KeyDownError):
            rig.switch.write_guarded(NEW_CODE, checked(rig, allowed)[0])
        rig.switch.read(CHANNELS)  # Whatever was sent has now arrived.
        assert len(rig.world.moves) <= allowed
    rig.switch.write(NEW_CODE)
    assert rig.world.closed == set(CHANNELS) - OLD_CODE


def test_each_batch_on_a_mainframes_serial_port_has_a_check_of_its_own():
    with on_simulator(UNITS["34970a"]) as rig:
        rig.switch.open()
        rig.switch._link.is_serial = True
        check, calls = checked(rig)
        rig.switch.write_guarded(dict.fromkeys(CHANNELS, True), check)
        assert calls == [0, 1]


FAULTS = {
    "silence": lambda reply: b"",
    "short": lambda reply: reply[:-1],
    "garbled": lambda reply: b"\xfe" * (len(reply) - 1) + reply[-1:],
}


@once_for_each_link
def test_the_driver_works_again_after_a_fault(rig):
    rig.switch.open()
    for fault in FAULTS.values():
        rig.switch.timeout = rig.switch._link._timeout = 0.03
        with replies_changed(rig.simulator, fault), pytest.raises(LinkError):
            rig.switch.write({"r1": True})
        rig.switch.timeout = rig.switch._link._timeout = 5
        rig.world.closed = {"r1"}
        rig.switch.close()
        rig.switch.open()
        rig.switch.write({"r1": False, "r12": True})
        assert rig.world.closed == {"r12"}


@once_for_each_link
def test_a_power_cycle_loses_the_relays_and_the_same_write_restores_them(rig):
    code = {"r1": True, "r2": False, "r16": True}
    rig.switch.write(code)
    rig.simulator.reset()
    assert rig.switch.read(list(code)) == [False] * 3
    rig.switch.write(code)
    assert rig.world.closed == {"r1", "r16"}


@once_for_each_link
def test_an_absent_unit_is_a_link_error(rig):
    rig.switch.open()
    rig.server.stop()
    for attempt in (lambda: rig.switch.write({"r1": True}), rig.switch.open):
        with pytest.raises(LinkError):
            attempt()


@once_for_each_link
def test_a_recording_replays_without_the_unit(unit, tmp_path):
    def session(switch):
        with switch:
            switch.write({"r1": True, "r2": False, "r12": True})
            with suppress(SettingError):
                switch.write({"r99": True})
            return switch.read(CHANNELS)

    with on_simulator(unit) as rig, record_trace(tmp_path / "unit.trace"):
        rig.world.closed = {"r5"}
        recorded = session(rig.switch)
    with replay_trace(tmp_path / "unit.trace"):
        assert session(rig.switch) == recorded == [channel in ("r1", "r5", "r12") for channel in CHANNELS]
