"""The exact conversation of each SCPI family but the PNA, and the traps that are its own."""

import numpy as np
import pytest

from labctl.sim.servers.librevna import SimulatedLibreVna
from labctl_drivers.errors import InstrumentError, LinkError, SettingError
from labctl_drivers.interfaces import Sweep
from labctl_drivers.vna.copper_mountain import CopperMountain
from labctl_drivers.vna.keysight_ena import KeysightEna
from labctl_drivers.vna.librevna import LibreVna
from labctl_drivers.vna.rs_znb import RsZnb
from tests.support.instruments import TinyWorld, block, conversation, error_codes, say
from tests.support.vnas import expected, vna_bench

HF = Sweep(3e6, 30e6, 28)
SPOT = Sweep(7.1e6, 7.1e6, 1, ports=1)
FINE = '0,"No error"'
ENDS = "SENS1:FREQ:STAR?;:SENS1:FREQ:STOP?;:SENS1:SWE:POIN?"


def test_conversation_with_an_ena():
    steps = [
        ("*IDN?", "Agilent Technologies,E5071C,MY1,B.13.01"),
        ("*CLS", None),
        (
            "INIT1:CONT OFF;:TRIG:SOUR BUS;:ABOR;:SENS1:AVER:STAT OFF;:FORM:DATA REAL;:FORM:BORD SWAP;"
            ":CALC1:PAR:COUN 1;:CALC1:PAR1:DEF S11;:SENS1:SWE:TYPE LIN;:SENS1:FREQ:STAR 7100000;"
            ":SENS1:FREQ:STOP 7100002;:SENS1:SWE:POIN 2;:SENS1:BAND 1000;:SOUR1:POW -10",
            None,
        ),
        (
            f"{ENDS};:SENS1:BAND?;:SOUR1:POW?;:SENS1:SWE:TIME?;:SENS1:CORR:STAT?;:OUTP?;:SYST:ERR?",
            f"7100000;7100002;+2;1e3;-10;0.01;1;1;{FINE}",
        ),
        ("SENS1:FREQ:DATA?", b"#6000016" + np.array([7.1e6, 7.1e6 + 2]).tobytes() + b"\n"),
        ("*OPC?;:SENS1:CORR:TYPE1?", "+1;SOLT1,1,0,0,0"),
        (
            f"INIT1;:TRIG:SING;*OPC?;:{ENDS};:SENS1:BAND?;:SOUR1:POW?;:SENS1:CORR:STAT?;:OUTP?;:SENS1:CORR:TYPE1?",
            "+1;7100000;7100002;+2;1e3;-10;1;1;SOLT1,1,0,0,0",
        ),
        ("CALC1:PAR1:SEL;:CALC1:SEL:DATA:SDAT?", b"#6000032" + np.array([0.5j, 0.6j]).tobytes() + b"\n"),
        ("SYST:ERR?", FINE),
    ]
    with conversation(*steps) as server, KeysightEna(server.resource) as vna:
        assert vna.configure(SPOT).frequency.tolist() == [7.1e6]
        assert vna.measure().tolist() == [[[0.5j]]]


def test_conversation_with_a_znb():
    steps = [
        ("*IDN?", "Rohde-Schwarz,ZNB8-4Port,1311601044100005,2.70"),
        ("*CLS", None),
        ("SYST:FREQ? MIN;:SYST:FREQ? MAX", "9000;8500000000"),
        (
            "INIT1:CONT OFF;:TRIG1:SEQ:SOUR IMM;:SENS1:SWE:COUN 1;:SENS1:AVER:STAT OFF;:FORM REAL,64;:FORM:BORD SWAP;"
            ":CALC1:PAR:SDEF 'labctl_S11','S11';:CALC1:PAR:SDEF 'labctl_S12','S12';:CALC1:PAR:SDEF 'labctl_S21','S21';"
            ":CALC1:PAR:SDEF 'labctl_S22','S22';:CALC1:PAR:SEL 'labctl_S11';:CALC1:PAR:DEF:SGR 1,2;"
            ":SENS1:SWE:TYPE LIN;:SENS1:FREQ:STAR 3000000;:SENS1:FREQ:STOP 4000000;:SENS1:SWE:POIN 2;"
            ":SENS1:BAND 1000;:SOUR1:POW -10",
            None,
        ),
        (
            f"{ENDS};:SENS1:BAND?;:SOUR1:POW?;:SENS1:SWE:TIME?;:SENS1:CORR:STAT?;:OUTP1?;:SYST:ERR?",
            f"3000000;4000000;2;1000;-10;0.01;0;1;{FINE}",
        ),
        ("CALC1:DATA:STIM?", block([3e6, 4e6])),
        (
            f"INIT1:IMM;*OPC?;:{ENDS};:SENS1:BAND?;:SOUR1:POW?;:SENS1:CORR:STAT?;:OUTP1?",
            "1;3000000;4000000;2;1000;-10;0;1",
        ),
        ("CALC1:DATA:SGR? SDAT", block([0.11, 0.11j, 0.12, 0.12j, 0.21, 0.21j, 0.22, 0.22j])),
        ("SYST:ERR?", FINE),
        ("OUTP1 0", None),
        ("OUTP1?;:SYST:ERR?", f"0;{FINE}"),
    ]
    with conversation(*steps) as server, RsZnb(server.resource) as vna:
        assert vna.configure(Sweep(3e6, 4e6, 2)).corrected is False
        assert vna.measure().tolist() == [[[0.11, 0.12], [0.21, 0.22]], [[0.11j, 0.12j], [0.21j, 0.22j]]]
        vna.rf_off()


def test_conversation_with_s2vna_at_the_top_of_its_range():
    watched = f"{ENDS};:SENS1:BWID?;:SOUR1:POW?;:SENS1:CORR:STAT?;:OUTP?"
    settings = "17999999999;18000000000;2;1000;-10;1;1"
    steps = [
        ("*IDN?", "CMT, M5180, 23047001, 25.3.1/2"),
        ("*CLS", None),
        ("SERV:SWE:FREQ:MIN?;:SERV:SWE:FREQ:MAX?", "300000;18000000000"),
        (
            "TRIG:SOUR BUS;:INIT1:CONT ON;:ABOR;:SENS1:AVER:STAT OFF;:FORM:DATA ASC;:CALC1:PAR:COUN 1;"
            ":CALC1:PAR1:DEF S11;:SENS1:SWE:TYPE LIN;:SENS1:FREQ:STAR 17999999999;:SENS1:FREQ:STOP 18000000000;"
            ":SENS1:SWE:POIN 2;:SENS1:BWID 1000;:SOUR1:POW -10",
            None,
        ),
        (f"{watched};:SYST:ERR?", f"{settings};0, No error"),
        ("SENS1:FREQ:DATA?", "1.7999999999E+10,1.8E+10"),
        ("*OPC?;:SENS1:CORR:TYPE1?", "1;SOLT2,1,2"),
        (f"TRIG:SING;*OPC?;:{watched};:SENS1:CORR:TYPE1?", f"1;{settings};SOLT2,1,2"),
        ("CALC1:TRAC1:DATA:SDAT?", "0.1,0.2,3.0E-01,-4.0E-01"),
        (f"{watched};:SENS1:CORR:TYPE1?", f"{settings};SOLT2,1,2"),
        ("SYST:ERR?", "0, No error"),
    ]
    with conversation(*steps) as server, CopperMountain(server.resource) as vna:
        assert vna.configure(Sweep(18e9, 18e9, 1, ports=1)).frequency.tolist() == [18e9]
        assert vna.measure().tolist() == [[[0.3 - 0.4j]]]


def test_conversation_with_a_librevna():
    settings = [
        ("VNA:FREQ:START?", "7100000"),
        ("VNA:FREQ:STOP?", "7100001"),
        ("VNA:ACQ:POINTS?", "2"),
        ("VNA:ACQ:IFBW?", "1000"),
        ("VNA:STIM:LVL?", "-10"),
        ("VNA:CAL:ACTIVE?", "SOLT_12"),
        ("DEV:CONN?", "2066"),
    ]
    steps = [
        ("*IDN?", "LibreVNA,LibreVNA-GUI,Not connected,1.6.5"),
        ("DEV:CONN?", "Not connected"),
        ("DEV:CONN", None),
        ("DEV:CONN?", "2066"),
        ("*CLS", None),
        ("DEV:INF:LIM:MAXF?", "6000000000"),
        ("VNA:TRAC:LIST?", "S21,mine"),
        (
            "DEV:MODE VNA;:VNA:ACQ:STOP;:VNA:ACQ:AVG 1;:VNA:TRAC:NEW S11;:VNA:TRAC:PARAM S11 S11;:VNA:TRAC:RESUME S11;"
            ":VNA:SWEEP FREQUENCY;:VNA:SWEEPTYPE LIN;:VNA:FREQ:START 7100000;:VNA:FREQ:STOP 7100001;"
            ":VNA:ACQ:POINTS 2;:VNA:ACQ:IFBW 1000;:VNA:STIM:LVL -10",
            None,
        ),
        ("*ESR?", "0"),
        *settings,
        ("VNA:ACQ:STOP;:VNA:ACQ:SINGLE TRUE;*OPC?", "1"),
        *settings,
        ("VNA:TRAC:DATA? S11", "[7100000,0.5,-1e-05],[7100001,0.6,0]"),
        *settings,
        ("*ESR?", "0"),
        ("VNA:ACQ:STOP", None),
        ("*ESR?", "0"),
    ]
    with conversation(*steps) as server, LibreVna(server.resource) as vna:
        assert vna.configure(SPOT).corrected is True
        assert vna.measure().tolist() == [[[0.5 - 1e-5j]]]
        vna.rf_off()


@pytest.mark.parametrize(
    ("driver", "meddling"),
    [
        ("keysight-ena", "SENS:AVER ON;AVER:COUN 8;:TRIG:SOUR EXT;:SENS:SWE:TYPE LOG;:CALC:PAR1:DEF S22;:OUTP 0"),
        ("copper-mountain", "SENS:AVER ON;AVER:COUN 8;:INIT:CONT OFF;:SENS:SWE:TYPE LOG;:OUTP 0"),
        ("rs-znb", "SENS:AVER ON;AVER:COUN 8;:TRIG:SOUR EXT;:SENS:SWE:TYPE CW;:FORM:BORD NORM;:OUTP 0"),
        ("librevna", "DEV:MODE SA;:VNA:TRAC:PAUSE S21;DEL S22;PARAM S12 S11;:VNA:SWEEPTYPE LOG"),
    ],
)
def test_whatever_the_user_left_on_and_blocks_without_a_line_feed(driver, meddling):
    with vna_bench(driver) as b:
        say(b.instrument, meddling)
        assert int(say(b.instrument, "*ESR?")) == 0
        b.instrument.ends_blocks = False
        b.world.sweep_time = 0.01
        frequency = b.vna.configure(HF).frequency
        for b.world.gain in (1, 0.5):
            np.testing.assert_allclose(b.vna.measure(), expected(b, frequency), rtol=0, atol=1e-6)


@pytest.mark.parametrize("driver", ["keysight-pna", "keysight-ena", "rs-znb", "copper-mountain"])
@pytest.mark.parametrize("meddling", ["SOUR:POW -20", "SENS:FREQ:STOP 29MHZ", "SENS:CORR OFF", "OUTP 0"])
def test_a_setting_changed_on_the_front_panel_is_noticed(driver, meddling):
    with vna_bench(driver) as b:
        b.vna.configure(HF)
        say(b.instrument, meddling)
        with pytest.raises(InstrumentError, match="someone changed its settings"):
            b.vna.measure()


@pytest.mark.parametrize("driver", ["keysight-ena", "rs-znb", "copper-mountain", "librevna"])
def test_a_power_out_of_range_is_refused(driver):
    with vna_bench(driver) as b, pytest.raises(SettingError, match=r"(POW|LVL) 30"):
        b.vna.configure(Sweep(3e6, 30e6, 11, power=30))


def test_copper_mountain_sends_binary_only_where_it_is_sure_to_work():
    assert CopperMountain("TCPIP::127.0.0.1::hislip0::INSTR")._dialects[0].binary
    with vna_bench("copper-mountain", binary=True) as b, pytest.raises(LinkError, match="expected a binary block"):
        b.vna.configure(HF)


def test_an_old_librevna_gui_is_refused_since_it_cannot_wait():
    with vna_bench("librevna", {"version": "1.4.0"}) as b:
        with pytest.raises(SettingError, match=r"install 1\.6\.1"):
            b.vna.open()
        b.world.sweep_time = 60
        reply = say(b.instrument, "VNA:ACQ:SINGLE TRUE;*OPC?;:VNA:ACQ:FIN?;:VNA:TRAC:DATA? S11")
        assert reply.split("\n") == ["", "1", "TRUE", "EMPTY"]


def test_a_librevna_gui_without_the_sweep_type_is_refused():
    with vna_bench("librevna", {"version": "1.6.0"}) as b, pytest.raises(SettingError, match=r"install 1\.6\.1"):
        b.vna.configure(HF)
    with vna_bench("librevna", {"version": "1.6.1"}) as b:
        assert b.vna.configure(HF).corrected


def test_a_librevna_that_is_unplugged_gives_no_old_data():
    with vna_bench("librevna") as b:
        frequency = b.vna.configure(HF).frequency
        b.vna.measure()
        b.instrument.plugged_in = False
        for complaint in ("Not connected", "USB cable"):
            with pytest.raises(InstrumentError, match=complaint):
                b.vna.measure()
        b.instrument.plugged_in = True
        np.testing.assert_allclose(b.vna.measure(), expected(b, frequency), rtol=0, atol=1e-6)


def test_the_simulated_librevna_ignores_a_trigger_just_after_a_sweep():
    with vna_bench("librevna") as b:
        b.world.sweep_time = 60
        say(b.instrument, "VNA:ACQ:SINGLE TRUE;SINGLE TRUE")
        assert b.world.sweeps == 1
        say(b.instrument, "VNA:ACQ:STOP;SINGLE TRUE")
        assert b.world.sweeps == 2


@pytest.mark.parametrize("command", ["VNA:FREQ:STAR 1e6", "VNA:FREQ:START 1MHZ", "VNA:SWEEPTYPE CW", "SYST:ERR?"])
def test_the_simulated_librevna_flags_a_bad_command_and_goes_on_with_the_line(command):
    assert say(SimulatedLibreVna(TinyWorld()), f"{command};*ESR?") == "32"


def test_the_simulated_ena_must_be_armed_and_waits_only_for_trig_sing():
    with vna_bench("keysight-ena") as b:
        b.world.sweep_time = 60
        say(b.instrument, "INIT:CONT OFF;:TRIG:SOUR BUS;:TRIG:SING")
        assert error_codes(b.instrument) == [-211]
        assert say(b.instrument, "INIT;*TRG;*OPC?") == "+1"
        assert say(b.instrument, "FORM:DATA REAL;:CALC:DATA:SDAT?").startswith("#6003216")


def test_the_simulated_znb_marks_points_not_yet_measured():
    with vna_bench("rs-znb") as b:
        assert float(say(b.instrument, "INIT:CONT OFF;:CALC:DATA? SDAT").split(",")[0]) == 9.91e37
        assert say(b.instrument, "FORM REAL;:FORM?") == "REAL,32"
