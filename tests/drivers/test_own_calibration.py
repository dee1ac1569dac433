"""A sweep counts as corrected only if the VNA's own calibration covers each of its parameters."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from labctl.bench.analyser import Analyser
from labctl.config.calibration_settings import CalibrationSettings
from labctl.errors import InputError, LabctlWarning
from labctl_drivers.errors import InstrumentError
from labctl_drivers.interfaces import Sweep
from tests.support.instruments import error_codes
from tests.support.vnas import expected, vna_bench

TWO = Sweep(3e6, 30e6, 4)
ONE = replace(TWO, ports=1)
BENCH_VNAS = [
    ("keysight-pna", {}),
    ("keysight-pna", {"model": "E5080B"}),
    ("keysight-ena", {}),
    ("copper-mountain", {}),
    ("rs-znb", {}),
]
every_family = pytest.mark.parametrize(("driver", "model"), [*BENCH_VNAS, ("librevna", {}), ("nanovna-h", {})])


def calibrate(b, kind):
    getattr(b.instrument, "analyser", b.instrument).calibration = kind


def analyser_of(b):
    wiring = SimpleNamespace(calibration=CalibrationSettings())
    return Analyser(
        b.vna, SimpleNamespace(wiring=wiring, folder=None, is_simulated=True, require_receiving=lambda: None)
    )


@every_family
def test_corrected_means_that_every_parameter_is_right(driver, model):
    with vna_bench(driver, model) as b:
        for kind, sweep, is_right in [
            ("full", TWO, True),
            ("full", ONE, True),
            ("port 1", TWO, False),
            ("port 1", ONE, True),
            ("port 2", ONE, False),
            ("response", TWO, False),
            ("response", ONE, False),
        ]:
            calibrate(b, kind)
            state = b.vna.configure(sweep)
            assert np.allclose(b.vna.measure(), expected(b, state.frequency, sweep.ports), atol=1e-5) == is_right
            assert state.corrected is is_right, (kind, sweep.ports)


@every_family
def test_a_one_port_calibration_serves_one_port_sweeps_and_the_warning_names_the_rest(driver, model):
    with vna_bench(driver, model) as b:
        calibrate(b, "port 1")
        vna = analyser_of(b)
        assert vna.configure(ONE).corrected
        with pytest.warns(LabctlWarning, match=r"is uncorrected.*correct (S12, )?S21"):
            assert vna.configure(TWO).corrected is False
        assert vna.configure(ONE).corrected


@every_family
def test_a_calibration_that_shrinks_during_a_run_stops_it(driver, model):
    with vna_bench(driver, model) as b:
        vna = analyser_of(b)
        vna.configure(TWO)
        calibrate(b, "port 1")
        for _ in range(2):
            with pytest.raises(InstrumentError, match=r"changed|calibration"):
                vna.read()
        vna.configure(ONE)
        with pytest.raises(InstrumentError, match="S21"):
            vna.configure(TWO)


@pytest.mark.parametrize(("driver", "model"), BENCH_VNAS)
@pytest.mark.parametrize("is_silent", [False, True])
def test_firmware_without_the_query_measures_with_a_warning_and_is_asked_once(driver, model, is_silent):
    with vna_bench(driver, model, timeout=0.5 if is_silent else 5) as b:
        b.instrument.reports_calibration = False
        b.spoil = lambda reply: b"" if is_silent and reply == b"1\n" else reply  # It drops the whole line.
        vna = analyser_of(b)
        with pytest.warns(LabctlWarning, match="may be uncorrected"):
            state = vna.configure(TWO)
        assert state.corrected is None
        np.testing.assert_allclose(vna.read(), expected(b, state.frequency), atol=1e-6)
        b.replies.clear()
        assert b.vna.configure(ONE).corrected is None
        assert not [reply for reply in b.replies if b"-113" in reply]
        assert error_codes(b.instrument) == []


def test_labctls_calibration_on_top_of_a_partial_one_holds_for_any_sweep_until_that_goes_off():
    with vna_bench("librevna") as b:
        calibrate(b, "port 1")
        vna = analyser_of(b)
        conditions = SimpleNamespace(instrument_corrected=vna.configure(TWO, raw=True).corrected, identity="")
        vna.correction._calibration = SimpleNamespace(conditions=conditions, path="calibration.h5")
        vna.configure(ONE)
        vna.configure(TWO)
        b.instrument.analyser.corrected = False
        with pytest.raises(InputError, match="own correction on"):
            vna.correction.check(b.vna.configure(TWO), "")


@pytest.mark.parametrize(
    ("driver", "old", "new", "corrected"),
    [
        ("librevna", b"SOLT_12", b"OSL_12", False),
        ("librevna", b"SOLT_12", b"SOLTwithoutRxMatch_12", False),
        ("librevna", b"SOLT_12", b"TRL_12", True),
        ("librevna", b"SOLT_12", b"SOLT_34", False),
        ("librevna", b"SOLT_12", b"Novel_12", None),
        ("nanovna-h", b"load ", b"", False),
        ("keysight-ena", b"SOLT2,1,2", b"SOLT2,+1,+2", True),
        ("keysight-ena", b"SOLT2,1,2", b"SOLT2,3,4", False),
        ("copper-mountain", b"SOLT2,1,2,0,0", b"1PATH, 2, 1", False),
        ("keysight-pna", b"MAST", b"NONE", False),
        ("keysight-pna", b"MAST", b"DELT", None),
        ("keysight-pna", b"Full 2 Port", b"Novel", None),
        ("rs-znb", b"CAI", b"Cal int", True),
        ("rs-znb", b"CAI", b"CA?", None),
    ],
)
def test_other_replies(driver, old, new, corrected):
    with vna_bench(driver) as b:
        b.spoil = lambda reply: reply.replace(old, new)
        assert b.vna.configure(TWO).corrected is corrected
