import socket
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labctl.sim.servers.keysight_34980a import Simulated34980A
from labctl.sim.servers.keysight_pna import SimulatedPna
from labctl.sim.servers.tcp import LONGEST_LINE, LineServer
from tests.support.instruments import TinyWorld, error_codes, say


@pytest.fixture
def pna():
    return SimulatedPna(TinyWorld())


@pytest.mark.parametrize(
    "line",
    [
        "SENS1:FREQ:STAR 7100000",
        ":sense:frequency:start\t7.1 MHz\r",
        "Sens:Freq:Star +.0071GHZ",
        "SENS:FREQ:STOP 30MHZ;STAR 7100khz",
        "SENS:FREQ:STOP 30e6 ; *CLS; STAR 71E5;",
        "OUTP ON;:SENS:FREQ:STAR 7.1e6",
    ],
)
def test_spellings_of_one_setting(pna, line):
    assert say(pna, line) == ""
    assert float(say(pna, "SENS:FREQ:STAR?")) == 7.1e6
    assert error_codes(pna) == []


def test_optional_nodes_and_limits(pna):
    say(pna, "SOURCE1:POWER1:LEVEL:IMMEDIATE:AMPLITUDE -7 dBm;:SENS:BAND:RES 1kHz;:SENS:SWE:POIN MIN")
    replies = say(pna, "SOUR:POW?;:SENS:BWID?;SWE:POIN?;POIN? MAX")
    assert [float(reply) for reply in replies.split(";")] == [-7, 1000, 1, 100_001]


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("SENS:FREQU:STAR?", -113),
        ("SENS:SWE:POIN 3;SENS:SWE:POIN?", -113),
        ("SENS:FREQ2:STAR?", -113),
        ("*IDN", -113),
        ("SENS2:FREQ:STAR?", -114),
        ("SENS:FREQ:STAR", -109),
        ("SENS:FREQ:STAR 1e6,2e6", -108),
        ("SENS:FREQ:STAR? 5", -108),
        ("SENS:FREQ:STAR abc", -104),
        ("SENS:FREQ:STAR nan", -104),
        ("SENS:FREQ:STAR 7 dBm", -131),
        ("SENS:FREQ:STAR 1", -222),
        ("SENS:FREQ:STAR 1e999", -222),
        ("SENS:SWE:TYPE LINE", -224),
        ("OUTP MAYBE", -224),
        ("SENS::FREQ?", -102),
        ("CALC:PAR:SEL 'open", -151),
        ("CALC:PAR:SEL bare", -104),
        ("*IDN?\0", -101),
    ],
)
def test_a_bad_command_queues_its_error_and_never_answers(pna, line, code):
    assert say(pna, line) == ""
    assert error_codes(pna) == [code]


def test_only_a_command_error_drops_the_rest_of_the_line(pna):
    assert say(pna, "SENS:SWE:POIN 0;POIN?") == "+201"
    assert say(pna, "NONSENSE;*IDN?") == ""
    assert say(pna, "*STB?;*ESR?;*ESR?;*CLS;*STB?") == "+4;+48;+0;+0"


def test_separators_inside_strings_are_text(pna):
    say(pna, """CALC:PAR:EXT 'a;*RST, it''s',S21;SEL "a;*RST, it's\"""")
    assert say(pna, "CALC:PAR:SEL?") == '"a;*RST, it\'s"'


def test_the_error_queue_overflows():
    unit = Simulated34980A(TinyWorld(), {})
    for _ in range(30):
        say(unit, "NONSENSE")
    assert error_codes(unit) == [-113] * 19 + [-350]


@given(st.text("'\"(@),;:?*#. -+0123456789eEMAX\xff", max_size=12))
def test_no_parameter_breaks_an_instrument(text):
    pna, unit = SimulatedPna(TinyWorld()), Simulated34980A(TinyWorld(), {1: "34937A"})
    headers = "OUTP FORM SENS:SWE:POIN SENS:BWID? CALC:PAR:SEL CALC:DATA:SNP:PORT? ROUT:CLOS SYST:CTYP? SENS:"
    for instrument in (pna, unit):
        for header in headers.split():
            say(instrument, f"{header} {text}")
        assert "SIMULATED" in say(instrument, "*IDN?")


def test_an_overlong_line_is_dropped_whole(pna):
    with LineServer(pna) as server, socket.create_connection(("127.0.0.1", server.port), 5) as client:
        client.sendall(b" " * 2 * LONGEST_LINE + b"*IDN?\nSYST:")
        client.sendall(b"ERR?\n")
        assert client.recv(100).startswith(b"-363,")


def test_a_long_sweep_holds_up_neither_other_clients_nor_stopping():
    world = TinyWorld()
    world.sweep_time = 3600
    with LineServer(SimulatedPna(world)) as server:
        address = ("127.0.0.1", server.port)
        with socket.create_connection(address, 5) as waiting, socket.create_connection(address, 5) as other:
            waiting.sendall(b"SENS:SWE:MODE SING;*OPC?\n")
            mode = b""
            while mode != b"SING\n":
                other.sendall(b"SENS:SWE:MODE?\n")
                mode = other.recv(100)
            server.stop()
            assert waiting.recv(100) == b""
    assert not [thread for thread in threading.enumerate() if thread.name == f"labctl-sim-{server.port}"]


def test_a_server_stops_where_shutdown_wakes_no_thread_as_on_windows(pna, monkeypatch):
    monkeypatch.setattr(socket.socket, "shutdown", lambda *how: None)
    with LineServer(pna) as server, socket.create_connection(("127.0.0.1", server.port), 5) as idle:
        idle.sendall(b"*OPC?\n")
        assert idle.recv(100) == b"+1\n"
        (stopping := threading.Thread(target=server.stop)).start()
        stopping.join(10)
        assert not stopping.is_alive()
