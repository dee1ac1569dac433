"""Latching relays, judged by the simulator's contacts and coils."""

import time

import numpy as np
import pytest

import labctl
from tests.support.paths import CONFIGS

WIRINGS = {
    "two coils": '[{set: "r1:r15", reset: "r31:r45", pulse: 4ms}]',
    "one coil": '[{set: "r1:r15", common: r31, pulse: 4ms}]',
}


def experiment(latching, *more):
    return labctl.load_experiment(CONFIGS / "live.yaml", [f"bench.latching={latching}", "bench.rig.ptt_cache=0", *more])


@pytest.fixture(params=[(driver, wiring) for driver in ("firmata", "keysight-34980a") for wiring in WIRINGS], ids=str)
def bench(request):
    driver, wiring = request.param
    changes = f"bench.switch={{driver: {driver}, timeout: 0.3s}}", "service.hold_off=0"
    with labctl.simulate(experiment(WIRINGS[wiring], *changes)) as bench:
        yield bench
    assert not bench.world.latches.energised


def test_contacts_follow_the_code_and_no_coil_stays_on(bench):
    assert (bench.switch.is_code_known, bench.world.code != 0) == (False, True)
    assert bench.switch.code == bench.world.code == bench.switch.park_code
    for code in np.random.default_rng(0).integers(1 << 15, size=6).tolist():
        bench.switch.set_code(code)
        assert (bench.world.code, bench.switch.code, bench.world.latches.energised) == (code, code, set())


def test_after_a_fault_every_relay_is_pulsed_again(bench):
    bench.switch.set_code(0x1234)
    for after in range(0, 40, 8):
        bench.faults.inject("switch", "garble", after)
        with pytest.raises(labctl.InstrumentError):  # noqa: PT012
            while True:
                bench.switch.set_code(0x4321)
        assert (bench.switch.is_code_known, bench.world.latches.energised) == (False, set())
        bench.world.latches.contacts["r3"] ^= True  # Jolted.
        assert bench.switch.code == bench.world.code


def test_ctrl_c_in_a_pulse_releases_the_coils(bench, monkeypatch):
    def interrupt(seconds, sleep=time.sleep):
        if bench.world.latches.energised:
            monkeypatch.undo()
            raise KeyboardInterrupt
        sleep(seconds)

    monkeypatch.setattr(time, "sleep", interrupt)
    with pytest.raises(KeyboardInterrupt):
        bench.switch.set_code(77)
    assert (bench.switch.is_code_known, bench.world.latches.energised) == (False, set())


def test_a_coil_that_a_killed_run_left_on_is_released_and_nothing_is_pulsed_under_power(bench):
    bench.radio.transmitting = True
    bench.world.set_channels({"r2": True})
    before = bench.world.code
    assert (bench.reconnect(), bench.world.latches.energised) == ({}, set())
    with pytest.raises(labctl.TransmittingError):
        _ = bench.switch.code
    bench.radio.transmitting = False
    assert bench.world.code >> 2 == before >> 2


@pytest.mark.parametrize(
    ("latching", "message"),
    [
        ("[{set: r1}]", "either `reset`"),
        ('[{set: "r1:r2", reset: r31}]', "one for each"),
        ("[{set: r1, reset: r2}]", "two jobs"),
        ("[{set: r40, reset: r41}]", "must use it"),
        ("[{set: r24, reset: r41}]", "power fails"),
        ("[{set: r1, reset: r41, pulse: 20}]", "pulse"),
    ],
)
def test_wrong_wiring_is_refused(latching, message):
    with pytest.raises(labctl.InputError, match=message):
        experiment(latching, "bench.interlock=r24")
