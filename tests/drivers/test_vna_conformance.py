"""What every VNA driver must do, on each kind of instrument that it serves."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import numpy as np
import pytest

from labctl.sim.servers.vnas import VNAS
from labctl_drivers.errors import InstrumentError, SettingError
from labctl_drivers.interfaces import Sweep, Vna
from labctl_drivers.registry import available_drivers, create_driver
from tests.support.vnas import expected, vna_bench

HF = Sweep(3e6, 30e6, 28, if_bandwidth=10e3)
SPOT = Sweep(7.1e6, 7.1e6, 1, if_bandwidth=10e3, ports=1)
# The driver, the simulator's settings, the driver's options, and the bandwidth and power that HF gives.
CASES = {
    "pna": ("keysight-pna", {}, {}, 10e3, -10),
    "e5080": ("keysight-pna", {"model": "E5080B", "clamps": True}, {}, 10e3, -10),
    "ena": ("keysight-ena", {}, {}, 10e3, -10),
    "fieldfox": ("keysight-fieldfox", {}, {}, 10e3, -10),
    "znb": ("rs-znb", {}, {}, 10e3, -10),
    "s2vna-text": ("copper-mountain", {}, {}, 10e3, -10),
    "s2vna-binary": ("copper-mountain", {"binary": True, "clamps": False}, {"binary": True}, 10e3, -10),
    "librevna": ("librevna", {}, {}, 10e3, -10),
    "h4": ("nanovna-h", {}, {}, 4000, None),
    "h-comma": ("nanovna-h", {"model": "H", "decimal_comma": True}, {"binary": False}, 4000, None),
    "h-original": ("nanovna-h", {"model": "original"}, {}, 1000, None),
    "v2": ("nanovna-v2", {}, {}, None, None),
    "litevna": ("nanovna-v2", {"model": "litevna"}, {}, None, None),
}
# For what the model and the options have no part in.
once_for_each_driver = pytest.mark.parametrize(
    "case", ["pna", "ena", "fieldfox", "znb", "s2vna-text", "librevna", "h4", "v2"], indirect=True
)


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture
def start(case):
    driver, simulated, options, *_ = case
    with ExitStack() as stack:
        yield lambda **more: stack.enter_context(vna_bench(driver, simulated, **options, **more))


def assert_measures(bench, state, ports=2, within=1e-6):
    np.testing.assert_allclose(bench.vna.measure(), expected(bench, state.frequency, ports), rtol=0, atol=within)


def move_a_relay(bench):
    """So that S21, which every instrument measures, tells an old sweep from a new one."""
    bench.world.gain *= -0.9


@contextmanager
def impatient(bench):
    """Only while a fault is due, so that the test is quick and a busy machine cannot fail the rest."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bench.vna._link, "_timeout", 0.08)
        patch.setattr(bench.vna, "_wait", 0.0)
        yield


def assert_recovers(bench):
    bench.spoil = None
    bench.vna.close()
    move_a_relay(bench)
    bench.vna.open()
    assert_measures(bench, bench.vna.configure(HF))


def test_every_driver_has_a_simulator_and_is_in_this_suite():
    ours = {name for name, driver in available_drivers().items() if driver.__module__.startswith("labctl_drivers.vna")}
    assert ours == set(VNAS) == {driver for driver, *_ in CASES.values()} | {"rigexpert"}  # It has its own tests.


def test_the_default_settings_work_and_are_reported_truly(start, case):
    b = start()
    assert b.replies == []
    assert b.vna.open() == b.vna.open() != ""
    state = b.vna.configure(HF)
    assert (state.if_bandwidth, state.power) == case[3:]
    assert state.corrected is {"nanovna-v2": False, "keysight-fieldfox": None}.get(b.driver, True)
    assert b.vna.forward_only is b.driver.startswith("nanovna")
    assert_measures(b, state)
    assert b.vna.configure(replace(HF, if_bandwidth=0.5)).if_bandwidth in (None, 1, 6, 7, 10)


def test_each_sweep_is_right_and_fresh_through_changes_of_sweep(start):
    b = start()
    for sweep in (SPOT, HF, SPOT, Sweep(40e6, 50e6, 11, ports=1), Sweep(1e6, 2e6, 2), replace(SPOT, ports=2)):
        state = b.vna.configure(sweep)
        np.testing.assert_array_equal(state.frequency, np.linspace(sweep.start, sweep.stop, sweep.points))
        for _ in range(3):
            move_a_relay(b)
            assert_measures(b, state, sweep.ports)


@pytest.mark.parametrize(("points", "max_points"), [(1700, None), (23, 5), (3, 2)])
def test_long_sweeps_are_segmented_and_report_the_frequencies_measured(start, points, max_points):
    b = start(max_points=max_points)
    state = b.vna.configure(Sweep(1.8e6 + 0.3, 29.7e6, points))
    tolerance = points if b.driver == "nanovna-v2" else 2
    np.testing.assert_allclose(state.frequency, np.linspace(1.8e6, 29.7e6, points), rtol=0, atol=tolerance)
    assert state.frequency[-1] >= 29.7e6
    swept, sweep = [], b.world.sweep
    b.world.sweep = lambda frequency, **source: swept.append(frequency) or sweep(frequency, **source)
    for _ in range(2):
        move_a_relay(b)
        assert_measures(b, state)
    assert max(map(len, swept)) <= (max_points or points)
    measured = np.unique(np.concatenate(swept))
    assert np.abs(measured[np.searchsorted(measured, state.frequency - 1e-3)] - state.frequency).max() < 1e-3


def test_an_impossible_sweep_is_refused_and_the_old_one_forgotten(start):
    b = start()
    below, above = Sweep(500, 30e6, 11), Sweep(3e6, 50e9, 11)
    for sweep in (below, above, Sweep(500, 500, 1), Sweep(3e6, 3e6 + 5, 11), replace(HF, if_bandwidth=0)):
        b.vna.configure(HF)
        with pytest.raises(SettingError):
            b.vna.configure(sweep)
        with pytest.raises(InstrumentError, match="configure it first"):
            b.vna.measure()


@once_for_each_driver
def test_rf_off_holds_until_configure(start):
    b = start()
    b.vna.configure(HF)
    b.vna.rf_off()
    if analyser := getattr(b.instrument, "analyser", None):
        assert not (analyser.continuous if b.driver in ("librevna", "keysight-fieldfox") else analyser.source_on)
    with pytest.raises(InstrumentError, match="source is off"):
        b.vna.measure()
    assert_measures(b, b.vna.configure(HF))


def test_a_sweep_may_outlast_the_timeout():
    def measure_slowly(driver):
        with vna_bench(driver, timeout=1.0) as b:
            b.world.sweep_time = 1.1
            assert_measures(b, b.vna.configure(replace(HF, if_bandwidth=30, ports=1)), 1, 3e-4)

    with ThreadPoolExecutor(len(VNAS)) as together:
        list(together.map(measure_slowly, VNAS))


def test_a_reset_never_gives_a_sweep_with_other_settings(start, case):
    b = start()
    # As many points as after a reset, so that the length of the data cannot tell.
    state = b.vna.configure(Sweep(3e6, 30e6, 101 if b.vna.forward_only else 201, if_bandwidth=100, ports=1))
    b.instrument.reset()
    if case is CASES["litevna"]:  # Its settings are sent each time.
        assert_measures(b, state, 1)
    else:
        with pytest.raises(InstrumentError):
            b.vna.measure()
    assert_recovers(b)


@once_for_each_driver
def test_a_reset_between_two_segmented_sweeps(start):
    b = start(max_points=10)
    state = b.vna.configure(HF)
    b.vna.measure()
    b.instrument.reset()
    with suppress(InstrumentError):
        assert_measures(b, state)
        assert b.vna.forward_only or state.corrected is None, "the others lose their calibration"
    assert_recovers(b)


def test_a_reset_at_any_moment_of_a_measurement(start):
    b = start()
    sweep = Sweep(3e6, 30e6, 201, ports=1)
    state = b.vna.configure(sweep)
    b.replies.clear()
    b.vna.measure()
    for moment in range(1, len(b.replies) + 1):
        state = b.vna.configure(sweep)
        b.replies.clear()
        b.spoil = lambda reply, moment=moment: (len(b.replies) == moment and b.instrument.reset()) or reply
        with impatient(b), suppress(InstrumentError):
            assert_measures(b, state, 1)
        b.spoil = None
        b.vna.open()
    assert_recovers(b)


DAMAGE = {
    "cut short": lambda reply: reply[: len(reply) // 2],
    "a hole": lambda reply: reply[:100] + reply[140:],
    "extra bytes": lambda reply: reply[:100] + b"\x7f\xfe," + reply[100:],
    "overwritten": lambda reply: reply[:100] + b"\x7f" * 40 + reply[140:],
}


def test_damaged_data_raises_and_the_driver_recovers(start):
    b = start()
    b.vna.configure(HF)
    for damage in DAMAGE.values():
        b.spoil = lambda reply, damage=damage: damage(reply) if len(reply) > 300 else reply
        with impatient(b), pytest.raises(InstrumentError):
            b.vna.measure()
        assert_recovers(b)


@once_for_each_driver
def test_a_late_reply_is_not_taken_for_the_next(start):
    b = start()
    b.vna.configure(HF)

    def delay(reply):
        if len(reply) > 300:
            b.spoil = None
            time.sleep(0.15)
        return reply

    b.spoil = delay
    with impatient(b), pytest.raises(InstrumentError, match="no complete answer"):
        b.vna.measure()
    assert_recovers(b)


@pytest.mark.parametrize("driver", VNAS)
def test_another_family_on_the_same_kind_of_link_is_refused(driver):
    serial = {"nanovna-h", "nanovna-v2", "rigexpert"}
    # A RigExpert does not answer another family's greeting at all.
    others = [name for name in VNAS if name not in (driver, "rigexpert") and (name in serial) == (driver in serial)]
    for other in others:
        with vna_bench(other) as b:
            vna = create_driver(driver, Vna, b.server.resource, 5.0, {})
            with pytest.raises(SettingError, match=r"use the driver|not for the instrument"):
                vna.open()
            vna.close()
