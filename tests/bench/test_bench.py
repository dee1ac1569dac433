import socket

import numpy as np
import pytest

import labctl
from tests.support.experiments import real_bench_overrides, small_experiment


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


def test_the_bench_is_left_safe_after_an_error(tmp_path):
    with pytest.raises(ZeroDivisionError), labctl.simulate(small_experiment(tmp_path)) as bench:
        raise ZeroDivisionError
    assert bench.world.path == "transmit"


def test_a_dead_vna_does_not_keep_the_relays_from_resting(tmp_path, monkeypatch):
    def fail():
        raise labctl.InstrumentError("vna", "gone")

    with pytest.warns(labctl.LabctlWarning, match="source off"), labctl.simulate(small_experiment(tmp_path)) as bench:
        monkeypatch.setattr(bench.vna.driver, "rf_off", fail)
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
