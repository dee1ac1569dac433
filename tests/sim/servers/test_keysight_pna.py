import numpy as np
import pytest
from pyvisa.util import from_ieee_block

from labctl.sim.servers.keysight_pna import SimulatedPna
from tests.support.instruments import TinyWorld, error_codes, say

FREQUENCY = np.linspace(10e6, 30e6, 5)


@pytest.fixture
def world():
    return TinyWorld()


@pytest.fixture
def pna(world):
    pna = SimulatedPna(world)
    say(pna, "SENS:FREQ:STAR 10MHZ;STOP 30MHZ;:SENS:SWE:POIN 5;MODE HOLD;:CALC:PAR:MOD S22")
    return pna


def relays_shown(pna):
    return round(100 * float(say(pna, "CALC:DATA? SDATA").split(",")[0]), 6)


def test_data_is_old_until_a_sweep_ends_and_shows_its_start(pna, world):
    world.closed = {"a"}
    say(pna, "SENS:SWE:MODE SING;*WAI")
    world.closed = {"a", "b"}
    assert relays_shown(pna) == 1
    world.sweep_time = 0.3
    assert say(pna, "SENS:SWE:MODE SING;MODE?") == "SING"
    world.closed = {"a", "b", "c"}
    assert relays_shown(pna) == 1
    assert say(pna, "*OPC?;:SENS:SWE:MODE?") == "+1;HOLD"
    assert relays_shown(pna) == 2


def test_free_running_data_follows_the_bench(pna, world):
    say(pna, "INIT:CONT ON")
    for count in (1, 2):
        world.set_channels({str(count): True})
        assert relays_shown(pna) == count


def test_averaging_blends_old_states_in(pna, world):
    say(pna, "SENS:AVER ON;AVER:COUN 4;:INIT;*WAI")
    world.closed = {"a"}
    say(pna, "INIT;*WAI")
    assert relays_shown(pna) == 0.5
    say(pna, "SENS:AVER:CLE;:INIT;*WAI")
    assert relays_shown(pna) == 1


def test_an_external_trigger_never_comes(pna, world):
    say(pna, "TRIG:SOUR EXT;:SENS:SWE:MODE SING")
    assert world.sweeps == 0


def test_with_the_source_off_there_is_no_signal(pna, world):
    world.closed = {"a"}
    say(pna, "OUTP OFF;:INIT;*WAI")
    assert relays_shown(pna) == 0


@pytest.mark.parametrize(("bits", "datatype"), [(32, "f"), (64, "d")])
@pytest.mark.parametrize("order", ["NORM", "SWAP"])
def test_binary_formats(pna, bits, datatype, order):
    reply = pna.respond(f"FORM REAL,{bits};:FORM:BORD {order};:CALC:X?\n".encode())
    assert from_ieee_block(reply, datatype, is_big_endian=order == "NORM") == list(FREQUENCY)


def test_a_reset_loses_format_traces_and_calibration(pna):
    say(pna, "FORM REAL,64;:CALC:PAR:EXT 'x',S21;*RST")
    assert say(pna, "FORM?;:CALC:PAR:CAT:EXT?;:SENS:CORR?") == 'ASC,+0;"CH1_S11_1,S11";0'


@pytest.mark.parametrize(
    ("model", "line", "code"),
    [
        ("N5230C", "CALC1:MEAS1:DATA:SDATA?", -113),
        ("N5230C", "CALC1:DATA? SDAT", -224),
        ("N5230C", "CALC1:PAR:EXT 'CH1_S11_1','S21'", 104),
        ("N5230C", "CALC1:PAR:EXT 'x','S31'", -224),
        ("N5230C", "CALC1:PAR:DEL:ALL;:CALC1:DATA? SDATA", 103),
        ("N5230C", "DISP:WIND:TRAC1:FEED 'CH1_S11_1'", -221),
        ("N5230C", "FORM REAL,16", -224),
        ("N5230C", "INIT", -213),
        ("N5230C", "TRIG:SING", -113),
        ("N5222B", "SENS:FREQ:STAR 7MHZ", -222),
        ("E5080B", "CALC1:DATA? SDATA", -113),
        ("E5080B", "CALC1:MEAS2:DATA:SDATA?", 103),
    ],
)
def test_each_model_rejects_what_it_should(world, model, line, code):
    pna = SimulatedPna(world, model)
    assert say(pna, line) == ""
    assert error_codes(pna) == [code]
