import pytest

from labctl.sim.servers.keysight_34970a import Simulated34970A
from labctl_drivers.errors import InstrumentError, SettingError
from labctl_drivers.switch.keysight_34970a import Keysight34970A
from tests.support.instruments import TinyWorld, byte_conversation, conversation, error_codes, say
from tests.support.platforms import needs_terminal

DONE = "ROUT:DONE?;:SYST:ERR?"
GREETING = [
    ("*IDN?", "HEWLETT-PACKARD,34970A,0,13-2-2"),
    ("SYST:CTYP? 100", "HEWLETT-PACKARD,34903A,0,1.0"),
    ("SYST:CTYP? 200", "HEWLETT-PACKARD,34904A,0,1.0"),
    ("SYST:CTYP? 300", "HEWLETT-PACKARD,0,0,0"),
    ("*CLS", None),
]


def on_rs_232(steps):
    return byte_conversation(
        *((f"{line}\n".encode(), f"{reply}\r\n".encode() if reply else b"") for line, reply in GREETING + steps)
    )


def test_conversation_on_rs_232_with_slow_relays():
    steps = [
        ("ROUT:OPEN (@234)", None),
        (DONE, '1;+0,"No error"'),
        ("ROUT:CLOS? (@234)", "0"),
        ("ROUT:CLOS (@103,120)", None),
        (DONE, '0;+0,"No error"'),
        ("ROUT:DONE?", "0"),
        ("ROUT:DONE?", "1"),
        ("ROUT:CLOS? (@103,120)", "1,1"),
    ]
    with on_rs_232(steps) as server, Keysight34970A(server.resource, timeout=2, baud_rate=57600) as switch:
        switch.write({"103": True, "234": False, "r20": True})
        with pytest.raises(SettingError, match=r"r21 \(201\): the 34904A in slot 2 has rows 1 to 4.*first_slot"):
            switch.read(["r21"])


@needs_terminal
def test_on_rs_232_a_long_list_goes_in_parts_that_fit_the_input_buffer():
    channels = [str(channel) for channel in range(101, 121)]
    first, second = ",".join(channels[:12]), ",".join(channels[12:])
    steps = [
        (f"ROUT:CLOS (@{first})", None),
        (DONE, '1;+0,"No error"'),
        (f"ROUT:CLOS (@{second})", None),
        (DONE, '1;+0,"No error"'),
        (f"ROUT:CLOS? (@{first})", ",".join("1" * 12)),
        (f"ROUT:CLOS? (@{second})", ",".join("1" * 7 + "0")),
    ]
    with (
        on_rs_232(steps) as server,
        Keysight34970A(server.resource, timeout=2) as switch,
        pytest.raises(InstrumentError, match="channel 120 still reads open"),
    ):
        switch.write(dict.fromkeys(channels, True))


def test_relays_that_never_finish():
    steps = [("ROUT:CLOS (@101)", None), (DONE, '0;+0,"No error"'), ("ROUT:DONE?", "0")]
    with conversation(*GREETING, *steps) as server, Keysight34970A(server.resource) as switch:
        switch.timeout = 0.001
        with pytest.raises(InstrumentError, match="not finished"):
            switch.write({"101": True})


@pytest.mark.parametrize("option", [{"first_slot": 4}, {"relays_per_slot": 0}])
def test_an_impossible_layout_is_refused(option):
    with pytest.raises(SettingError, match=f"option {next(iter(option))} must be from 1"):
        Keysight34970A("GPIB0::9::INSTR", **option)


@pytest.mark.parametrize(
    ("line", "left", "errors"),
    [
        ("ROUT:CLOS:EXCL (@102,103)", {"103", "234"}, []),
        ("SYST:CPON 200", {"101"}, []),
        ("*RST", set(), []),
        ("SYST:PRES", set(), []),
        ("SYST:CPON 2", {"101", "234"}, [-222]),
        ("ROUT:OPEN:ALL", {"101", "234"}, [-113]),
    ],
)
def test_the_simulator_differs_from_a_34980a(line, left, errors):
    world = TinyWorld()
    world.closed = {"101", "234"}
    unit = Simulated34970A(world, {1: "34903A", 2: "34904A"})
    say(unit, line)
    assert (world.closed, error_codes(unit)) == (left, errors)
