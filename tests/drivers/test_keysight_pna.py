from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest

from labctl.sim.servers.keysight_pna import SimulatedPna
from labctl.sim.servers.scpi_syntax import ScpiError
from labctl.sim.servers.tcp import LineServer
from labctl_drivers.errors import InstrumentError, LinkError, SettingError
from labctl_drivers.interfaces import Sweep
from labctl_drivers.vna.keysight_pna import KeysightPna
from tests.support.instruments import TinyWorld, block, conversation, error_codes, say

HF = Sweep(3e6, 30e6, 271)
SPOT = Sweep(7.1e6, 7.1e6, 1, ports=1)
FINE = '+0,"No error"'
PREPARE = "SENS1:SWE:MODE HOLD;:ABOR;:TRIG:SOUR IMM;:SENS1:AVER:STAT OFF;:FORM REAL,64;:FORM:BORD SWAP"
READ_BACK = ":SENS1:SWE:POIN?;:SENS1:BWID?;:SOUR1:POW?;:SENS1:SWE:TIME?;:SENS1:CORR:STAT?;:OUTP?;:SYST:ERR?"
WATCHED = ":SENS1:SWE:POIN?;:SENS1:BWID?;:SOUR1:POW?;:SENS1:CORR:STAT?;:OUTP?"


def greeting(model):
    return [
        ("*IDN?", f"Keysight Technologies,{model},MY1,A.1"),
        ("*CLS", None),
        ("SYST:CAP:FREQ:MIN?;:SYST:CAP:FREQ:MAX?", "+3.0E+005;+6.0E+009"),
    ]


def linear_sweep(select):
    return [
        (
            f"{PREPARE};:{select};:SENS1:SWE:TYPE LIN;:SENS1:FREQ:STAR 3000000;:SENS1:FREQ:STOP 5000000;"
            ":SENS1:SWE:POIN 3;:SENS1:BWID 1000;:SOUR1:POW -10",
            None,
        ),
        (f"SENS1:FREQ:STAR?;:SENS1:FREQ:STOP?;{READ_BACK}", f"3e6;5e6;+3;1e3;-10;0.01;0;1;{FINE}"),
    ]


@pytest.fixture
def bench():
    with ExitStack() as stack:

        def start(model="N5230C", clamps=False, **options):
            world = TinyWorld()
            pna = SimulatedPna(world, model, clamps=clamps)
            server = stack.enter_context(LineServer(pna))
            vna = stack.enter_context(KeysightPna(server.resource, **options))
            return SimpleNamespace(world=world, pna=pna, server=server, vna=vna)

        yield start


def test_conversation_with_a_pna():
    calibration = ":CALC1:PAR:SEL 'labctl_S11';:CALC1:CORR:IND?;:CALC1:PAR:SEL 'labctl_S11';:CALC1:CORR:TYPE?"
    steps = [
        *greeting("N5230C"),
        ("CALC1:PAR:CAT:EXT?", '"CH1_S11_1,S11"'),
        ("CALC1:PAR:DEF:EXT 'labctl_S11','S11'", None),
        ("SYST:ERR?", FINE),
        ("DISP:WIND1:STAT ON", None),
        ("DISP:WIND1:CAT?;:SYST:ERR?", f'"1,3";{FINE}'),
        ("DISP:WIND1:TRAC2:FEED 'labctl_S11'", None),
        ("SYST:ERR?", FINE),
        (
            f"{PREPARE};:CALC1:PAR:SEL 'labctl_S11';:SENS1:SWE:TYPE CW;:SENS1:FREQ:CW 7100000;"
            ":SENS1:SWE:POIN 1;:SENS1:BWID 1000;:SOUR1:POW -10",
            None,
        ),
        (f"SENS1:FREQ:CW?;{READ_BACK}", f"+7.1E+006;+1;+1.0E+003;-1.0E+001;+1.0E-003;1;0;{FINE}"),
        (f"*OPC?;{calibration}", '+1;INT;"Full 1 Port(1)"'),
        ("OUTP 1", None),
        ("OUTP?;:SYST:ERR?", f"1;{FINE}"),
        (
            f"SENS1:SWE:MODE SING;*OPC?;:SENS1:FREQ:CW?;{WATCHED};{calibration}",
            '+1;+7.1E+006;+1;+1.0E+003;-1.0E+001;1;1;INT;"Full 1 Port(1)"',
        ),
        ("CALC1:PAR:SEL 'labctl_S11';:CALC1:DATA? SDATA", block([0.5, -0.25])),
        ("SYST:ERR?", FINE),
        ("OUTP 0", None),
        ("OUTP?;:SYST:ERR?", f"0;{FINE}"),
    ]
    with conversation(*steps) as server, KeysightPna(server.resource, timeout=2) as vna:
        state = vna.configure(SPOT)
        assert (list(state.frequency), state.if_bandwidth, state.power) == ([7.1e6], 1e3, -10)
        assert state.corrected is True
        assert vna.measure().tolist() == [[[0.5 - 0.25j]]]
        vna.rf_off()


def test_conversation_with_an_e5080():
    steps = [
        *greeting("E5080B"),
        ("CALC1:PAR:CAT:EXT?", '"mine,S21,labctl_S11,S11"'),
        ("CALC1:PAR:SEL 'labctl_S11'", None),
        ("CALC1:PAR:MNUM?;:SYST:ERR?", f"+7;{FINE}"),
        *linear_sweep("CALC1:PAR:MNUM 7"),
        ("CALC1:MEAS7:X?", block([3e6, 4e6, 5e6])),
        (f"SENS1:SWE:MODE SING;*OPC?;:SENS1:FREQ:STAR?;:SENS1:FREQ:STOP?;{WATCHED}", "1;3e6;5e6;+3;1e3;-10;0;1"),
        ("CALC1:MEAS7:DATA:SDATA?", block([0.1j, 0.2, 0.3], end=b"")),
        ("SYST:ERR?", FINE),
    ]
    with conversation(*steps) as server, KeysightPna(server.resource, timeout=2) as vna:
        assert vna.configure(Sweep(3e6, 5e6, 3, ports=1)).corrected is False
        assert vna.measure().ravel().tolist() == [0.1j, 0.2, 0.3]


def test_another_frequency_axis_is_refused():
    steps = [
        *greeting("N5230C"),
        ("CALC1:PAR:CAT:EXT?", '"labctl_S11,S11"'),
        *linear_sweep("CALC1:PAR:SEL 'labctl_S11'"),
        ("CALC1:X?", block([3e6, 3.87e6, 5e6])),
        ("OUTP 0", None),
        ("OUTP?;:SYST:ERR?", f"0;{FINE}"),
    ]
    with (
        conversation(*steps) as server,
        KeysightPna(server.resource, timeout=2) as vna,
        pytest.raises(SettingError, match="3870000 Hz instead of 4000000 Hz"),
    ):
        vna.configure(Sweep(3e6, 5e6, 3, ports=1))


@pytest.mark.parametrize("identity", ["Agilent Technologies,E5071C,MY1,B.13.01", "hello"])
def test_another_family_is_sent_nothing_more(identity):
    with conversation(("*IDN?", identity)) as server, pytest.raises(SettingError, match=identity):
        KeysightPna(server.resource).open()


def test_each_measurement_is_one_fresh_sweep_whatever_the_user_left_on(bench):
    b = bench()
    say(b.pna, "SENS:AVER ON;AVER:COUN 16;:TRIG:SOUR EXT;:SENS:SWE:TYPE LOG;:FORM REAL,32;:OUTP OFF")
    b.world.sweep_time = 0.02
    frequency = b.vna.configure(HF).frequency
    for channel in "123":
        b.world.set_channels({channel: True})
        np.testing.assert_array_equal(b.vna.measure(), b.world.truth(frequency))
    assert b.world.sweeps == 3


def test_the_users_traces_and_calibration_stay_and_ours_do_not_pile_up(bench):
    b = bench()
    say(b.pna, "CALC:PAR:EXT 'it''s mine',S21")
    for _ in range(2):
        b.vna.open()
        assert b.vna.configure(HF).corrected
    names = [trace.name for trace in b.pna.analyser.traces.values()]
    assert names == ["CH1_S11_1", "it's mine", "labctl_S11", "labctl_S12", "labctl_S21", "labctl_S22"]


@pytest.mark.parametrize("model", ["N5230C", "E5080B"])
@pytest.mark.parametrize("meddling", ["*RST", "CALC:PAR:SEL 'labctl_S21';MOD S11", "CALC:PAR:DEL:ALL"])
def test_configure_mends_changed_traces(bench, model, meddling):
    b = bench(model)
    b.vna.configure(HF)
    say(b.pna, meddling)
    frequency = b.vna.configure(HF).frequency
    np.testing.assert_array_equal(b.vna.measure(), b.world.truth(frequency))


def test_a_full_window_names_the_option_that_helps(bench):
    def crowded(**options):
        b = bench(**options)
        for place in range(2, 25):
            say(b.pna, f"CALC:PAR:EXT 't{place}',S11;:DISP:WIND:TRAC{place}:FEED 't{place}'")
        return b.vna

    with pytest.raises(SettingError, match="option display"):
        crowded().configure(HF)
    assert len(crowded(display=False).configure(HF).frequency) == 271


def test_changing_to_a_single_frequency_takes_two_round_trips(bench, monkeypatch):
    b = bench()
    b.vna.configure(HF)
    replies, respond = [], b.pna.respond
    monkeypatch.setattr(b.pna, "respond", lambda line: replies.append(respond(line)) or replies[-1])
    b.vna.configure(SPOT)
    assert sum(map(bool, replies)) == 2


@pytest.mark.parametrize(
    ("sweep", "complaint"),
    [
        (HF, "3 MHz is outside its range, 10 to 26500 MHz"),
        (SPOT, r"7\.1 MHz is outside"),
        (Sweep(20e6, 30e9, 11), "30000 MHz is outside"),
        (Sweep(30e6, 20e6, 11), "start below its stop"),
        (Sweep(20e6, 30e6, 1), "start below its stop"),
        (Sweep(20e6, 30e6, 2_000_000), "1 to 1000001 points"),
        (Sweep(20e6, 30e6, 11, power=np.nan), "finite"),
        (Sweep(20e6, 30e6, 11, ports=3), "1 or 2 ports"),
    ],
)
def test_an_impossible_sweep_changes_nothing(bench, sweep, complaint):
    b = bench("N5222B")
    with pytest.raises(SettingError, match=complaint):
        b.vna.configure(sweep)
    assert say(b.pna, "SENS:SWE:MODE?;POIN?") == "CONT;+201"


@pytest.mark.parametrize(("clamps", "complaint"), [(False, "-222"), (True, "reads back as 13")])
def test_a_refused_power_leaves_the_source_off(bench, clamps, complaint):
    b = bench(clamps=clamps)
    b.vna.configure(HF)
    with pytest.raises(SettingError, match=f"{complaint}.*SOUR1:POW 40"):
        b.vna.configure(Sweep(3e6, 30e6, 11, power=40))
    assert not b.pna.analyser.source_on
    with pytest.raises(InstrumentError, match="configure it first"):
        b.vna.measure()


def test_a_rounded_bandwidth_is_reported(bench):
    assert bench().vna.configure(Sweep(3e6, 30e6, 11, if_bandwidth=1200)).if_bandwidth == 1500


def test_rf_off_holds_until_configure_even_over_a_dead_connection(bench):
    b = bench()
    b.vna.configure(SPOT)
    b.server.disconnect()
    b.vna.rf_off()
    with pytest.raises(InstrumentError, match="source is off"):
        b.vna.measure()
    assert not b.pna.analyser.source_on
    b.vna.configure(SPOT)
    assert b.pna.analyser.source_on


@pytest.mark.parametrize("gain", [np.nan, 9.91e37, 20])
def test_implausible_data_is_refused(bench, gain):
    b = bench()
    b.vna.configure(HF)
    b.world.gain = gain
    with pytest.raises(InstrumentError, match=r"S21 reads .* at 3 MHz"):
        b.vna.measure()


def test_gain_can_be_allowed(bench):
    b = bench(max_magnitude=100)
    b.vna.configure(HF)
    b.world.gain = 20
    assert abs(b.vna.measure()[0, 1, 0]) == pytest.approx(14)


def test_the_whole_error_queue_is_reported_and_drained(bench):
    b = bench()
    b.vna.configure(SPOT)
    b.pna.report(ScpiError(-300, "Source unleveled; check it"))
    b.pna.report(ScpiError(-222))
    with pytest.raises(InstrumentError, match=r"Keysight PNA at .*unleveled; check it.*-222.*MODE SING"):
        b.vna.measure()
    assert error_codes(b.pna) == []


def test_after_a_lost_connection_the_settings_are_sent_again(bench):
    b = bench()
    frequency = b.vna.configure(HF).frequency
    b.server.disconnect()
    say(b.pna, "*RST;:SENS:CORR ON")
    with pytest.raises(LinkError):
        b.vna.measure()
    np.testing.assert_array_equal(b.vna.measure(), b.world.truth(frequency))


def test_a_lost_calibration_stops_the_measurements(bench):
    b = bench()
    b.vna.configure(HF)
    b.vna.close()
    say(b.pna, "*RST")
    for _ in range(2):
        with pytest.raises(SettingError, match="calibration went off"):
            b.vna.measure()
