import signal
import socket
import threading
from unittest.mock import Mock

import numpy as np
import pytest

import labctl
from tests.support.experiments import real_bench_overrides, small_experiment
from tests.support.platforms import signals


def test_the_documented_mock_bench(configs):
    with labctl.simulate(configs / "demo.yaml") as bench:
        bench.switch.set_code(1234)
        network = bench.vna.measure()
        assert (bench.switch.code, bench.world.code, bench.switch.path) == (1234, 1234, "tuner")
        assert np.abs(network.s - bench.world.circuit.s([1234], network.f)[0]).max() < 0.005


def test_inverted_and_scattered_bits(tmp_path):
    bits = 'bench.bits=[{channel: 1020, invert: true}, "1010:1002", {channel: 3101, invert: true}]'
    with labctl.simulate(small_experiment(tmp_path, "[sweep]", bits)) as bench:
        bench.switch.set_code(0b11)
        closed = {channel for channel in bench.world.channels if bench.world.is_closed(channel)}
        assert closed == {"1010", "3101", "r21", "r22"}
        assert bench.switch.code == bench.world.code == 3


@pytest.mark.parametrize("code", [-1, 2048, 1.0])
def test_a_code_that_the_tuner_lacks_moves_nothing(tmp_path, code):
    with labctl.simulate(small_experiment(tmp_path)) as bench:
        with pytest.raises(labctl.InputError, match="code"):
            bench.switch.set_code(code)
        assert bench.world.code_changes == bench.switch.relay_writes == 0


def test_paths_break_before_they_make(tmp_path, monkeypatch):
    with labctl.simulate(small_experiment(tmp_path)) as bench:
        seen, set_channels = [], bench.world.set_channels
        monkeypatch.setattr(bench.world, "set_channels", lambda c: (set_channels(c), seen.append(bench.world.path)))
        bench.switch.set_path("antenna")
        assert seen == ["transmit", "antenna"]


def test_a_key_down_that_only_the_closing_notices_is_waited_out(tmp_path):
    with labctl.simulate(small_experiment(tmp_path, "[sweep]", "bench.rig={driver: rigctld}")) as bench:
        bench.radio.transmitting = True
        threading.Timer(0.2, setattr, [bench.radio, "transmitting", False]).start()
    assert bench.world.path == "transmit"


def test_the_bench_is_left_safe_after_an_error(tmp_path):
    with pytest.raises(ZeroDivisionError), labctl.simulate(small_experiment(tmp_path)) as bench:
        raise ZeroDivisionError
    assert bench.world.path == "transmit"


@pytest.mark.parametrize("number", signals("SIGTERM", "SIGHUP"))
def test_a_script_that_is_terminated_leaves_the_bench_safe(tmp_path, number):
    before = signal.signal(number, signal.SIG_DFL)
    try:
        with pytest.raises(SystemExit, match=str(128 + number)), labctl.simulate(small_experiment(tmp_path)) as bench:
            signal.getsignal(number)(number, None)  # A real one would end pytest, were this broken.
        assert (bench.world.path, signal.getsignal(number)) == ("transmit", signal.SIG_DFL)
    finally:
        signal.signal(number, before)


def test_ctrl_c_while_the_source_goes_off_does_not_keep_the_relays_from_resting(tmp_path, monkeypatch):
    with pytest.raises(KeyboardInterrupt), labctl.simulate(small_experiment(tmp_path)) as bench:
        monkeypatch.setattr(bench.vna.driver, "rf_off", Mock(side_effect=[KeyboardInterrupt, None]))
    assert bench.world.path == "transmit"


@pytest.mark.parametrize("error", [labctl.InstrumentError("vna", "gone"), ValueError("a driver's bug")])
def test_a_dead_vna_does_not_keep_the_relays_from_resting(tmp_path, monkeypatch, error):
    with pytest.warns(labctl.LabctlWarning, match="source off"), labctl.simulate(small_experiment(tmp_path)) as bench:
        monkeypatch.setattr(bench.vna.driver, "rf_off", Mock(side_effect=error))
    assert bench.world.path == "transmit"


def test_all_connection_failures_are_reported_together(tmp_path):
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        address = f"TCPIP::127.0.0.1::{unlistening.getsockname()[1]}::SOCKET"
        experiment = small_experiment(tmp_path, "[sweep]", *real_bench_overrides({"vna": address, "switch": address}))
        with pytest.raises(labctl.BenchError, match=r"(?s)vna: .*switch: "):
            labctl.run_experiment(experiment, tmp_path / "out")
    assert not (tmp_path / "out" / "cube.h5").exists()


def test_a_silent_vna_is_taken_off_the_line_before_it_is_tried_again(tmp_path, monkeypatch):
    paths = []

    def fail_once():
        paths.append(bench.world.path)
        if len(paths) == 1:
            raise labctl.InstrumentError("vna", "no answer")

    with labctl.simulate(small_experiment(tmp_path)) as bench:
        monkeypatch.setattr(bench.vna.driver, "rf_off", fail_once)
    assert paths == ["tuner", "transmit"]
