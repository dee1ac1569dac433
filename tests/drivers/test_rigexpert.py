"""The RigExpert, which has one port and gives impedances to two decimals."""

import numpy as np
import pytest

from labctl_drivers.errors import InstrumentError, SettingError
from labctl_drivers.interfaces import Sweep
from tests.support.vnas import expected, vna_bench

HF = Sweep(3e6, 30e6, 28, ports=1)


def assert_measures(bench, state):
    np.testing.assert_allclose(bench.vna.measure(), expected(bench, state.frequency, 1), rtol=0, atol=3e-4)


@pytest.mark.parametrize("decimals", [6, 3])
@pytest.mark.parametrize("sweep", [HF, Sweep(7.1e6, 7.1e6, 1, ports=1), Sweep(1.8e6, 29.7e6 + 1, 333, ports=1)])
def test_each_sweep_is_right_even_after_a_reset(sweep, decimals):
    with vna_bench("rigexpert", {"decimals": decimals}) as b:
        state = b.vna.configure(sweep)
        assert (state.corrected, state.frequency) == (None, pytest.approx(sweep.frequency, abs=2))
        assert_measures(b, state)
        b.instrument.reset()
        assert_measures(b, state)
        b.vna.rf_off()
        assert not b.instrument.source_on


@pytest.mark.parametrize("sweep", [Sweep(3e6, 30e6, 11), Sweep(3e6, 300e6, 11, ports=1), Sweep(500, 3e6, 11, ports=1)])
def test_two_ports_and_frequencies_beyond_the_model_are_refused(sweep):
    with vna_bench("rigexpert") as b, pytest.raises(SettingError, match=r"one port only|outside its range"):
        b.vna.configure(sweep)


@pytest.mark.parametrize("lost", [slice(100, 140), slice(-12, -4), slice(0, 1)])
def test_damaged_data_and_nan_raise_and_the_driver_recovers(lost):
    with vna_bench("rigexpert") as b:
        b.vna.configure(HF)
        b.spoil = lambda reply: reply[: lost.start] + reply[lost.stop :] if len(reply) > 300 else reply
        with pytest.raises(InstrumentError):
            b.vna.measure()
        b.spoil, b.instrument.blank = None, True
        with pytest.raises(InstrumentError, match="no impedance at 3 MHz"):
            b.vna.measure()
        b.instrument.blank = False
        assert_measures(b, b.vna.configure(HF))


def test_the_simulator_aborts_a_sweep_that_ends_in_cr_lf():
    with vna_bench("rigexpert") as b:
        assert b.instrument.feed(b"on\rFRX2\r\n") == b"OK\r\n"
        assert b.instrument.feed(b"frx2\n").count(b",") == 6
