import pytest

from labctl.sim.servers.elecraft_kat500 import SimulatedKat500
from labctl_drivers.errors import InstrumentError, SettingError
from labctl_drivers.switch.elecraft_kat500 import ElecraftKat500
from labctl_drivers.switch.group import SwitchGroup
from tests.support.instruments import TinyWorld, byte_conversation
from tests.support.switches import UNITS, on_simulator

WAKE = (b";", b";")
STATE = b"C;L;SIDE;BYP;"


@pytest.fixture
def rig():
    with on_simulator(UNITS["kat500"], ["bypass"]) as rig:
        yield rig


def test_conversation_with_a_sleepy_tuner_in_automatic_mode():
    steps = [
        (b";", b""),
        WAKE,
        (b"I;", b";KAT500;"),
        (b"RV;", b"RV02.12;"),
        WAKE,
        (b"PS;TP;MD;", b"FT;PS1;TP0;MDA;"),
        (b"MDM;MD;", b"MDM;"),
        (STATE, b"C00;L00;SIDET;BYPB;"),
        (b"BYPN;" + STATE, b"C41;L02;SIDET;BYPN;"),
        (b"C01;L00;SIDET;" + STATE, b"C01;L00;SIDET;BYPN;"),
        (b"C81;L80;SIDEA;" + STATE, b"C81;L00;SIDET;BYPN;"),
        (STATE, b"C81;L80;SIDEA;BYPN;"),
    ]
    with byte_conversation(*steps) as server, ElecraftKat500(server.resource, timeout=2) as tuner:
        tuner.write({"c1": True, "c8": True, "l8": True, "side": True, "bypass": False})


@pytest.mark.parametrize(
    ("steps", "complaint"),
    [
        ([(b"I;", b"kat500;")], "boot loader"),
        ([(b"I;", b"?;")], "not for the instrument"),
        ([(b"I;", b"KAT500;"), (b"RV;", b"RV01.13;")], "update it"),
    ],
)
def test_what_is_not_a_working_kat500_is_refused(steps, complaint):
    with byte_conversation(WAKE, *steps) as server, pytest.raises(SettingError, match=complaint):
        ElecraftKat500(server.resource, timeout=2).open()


@pytest.mark.parametrize("grouped", [False, True])
def test_a_setting_is_held_through_bypass(rig, grouped):
    switch, board = (SwitchGroup({"kat": rig.switch}), "kat/") if grouped else (rig.switch, "")
    switch.write({f"{board}c2": True, f"{board}l3": True})
    for _ in range(2):
        switch.write({f"{board}bypass": True, f"{board}side": True, f"{board}c2": False})
        assert rig.world.closed == {"bypass"}
    assert rig.switch.read(["bypass", "c2", "l3", "side"]) == [True, False, True, True]
    switch.write({f"{board}bypass": False})
    assert rig.world.closed == {"l3", "side"}


def test_a_bypass_that_nobody_asked_for_is_an_error(rig):
    rig.simulator.reset()
    with pytest.raises(InstrumentError, match="is in bypass"):
        rig.switch.write({"c1": True})
    rig.switch.write({"c1": True, "r18": False})
    assert (rig.world.closed, rig.simulator.mode) == ({"c1"}, "M")


def test_bypass_mode_is_left_and_a_tuner_that_fell_asleep_is_woken(rig):
    rig.switch.open()
    rig.simulator.feed(b"MDB;")
    rig.simulator.asleep = True
    rig.switch.write({"l1": True, "bypass": False})
    assert rig.world.closed == {"l1"}


@pytest.mark.parametrize("mode", "AM")
@pytest.mark.parametrize(("busy", "complaint"), [("transmitting", "stop transmitting"), ("tuning", "let it finish")])
def test_ignored_sets_are_errors(rig, mode, busy, complaint):
    rig.simulator.mode, rig.simulator.key_interrupt_power = mode, 30
    setattr(rig.simulator, busy, True)
    with pytest.raises(InstrumentError, match=complaint):
        rig.switch.write({"l1": True})
    setattr(rig.simulator, busy, False)
    rig.switch.write({"l1": True})
    assert rig.world.closed == {"l1"}


def test_below_its_threshold_the_tuner_switches_under_rf(rig):
    rig.simulator.transmitting = True
    rig.switch.write({"l1": True})
    assert rig.world.closed == {"l1"}


def test_a_tuner_that_is_off_is_an_error(rig):
    rig.simulator.feed(b"PS0;")
    with pytest.raises(InstrumentError, match="switch it on"):
        rig.switch.write({"bypass": False})


def test_the_simulator_ignores_sets_in_bypass_and_overruns():
    tuner = SimulatedKat500(TinyWorld())
    assert tuner.feed(b"cc1;C;BYPB;L80;C;L;BYP;") == b"CC1;C00;L00;BYPB;"
    assert tuner.feed(b"L;" * 40) == b"L00;" * 32
