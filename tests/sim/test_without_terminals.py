"""Simulated serial instruments where there are no pseudo-terminals, as on Windows."""

import os
import sys

import pytest

import labctl
from tests.support.experiments import FEWER_RELAYS, small_experiment
from tests.support.real_benches import driver_lines


@pytest.fixture(autouse=True)
def _no_terminals(monkeypatch):
    monkeypatch.delattr(os, "openpty", raising=False)
    monkeypatch.setitem(sys.modules, "tty", None)


@pytest.mark.filterwarnings("ignore:the VNA's data is uncorrected")
@pytest.mark.parametrize(
    ("vna", "switch"), [("nanovna-h", "numato"), ("nanovna-v2", "modbus"), ("nanovna-v2", "elecraft-kat500")]
)
def test_the_drivers_reach_them_on_a_socket(tmp_path, vna, switch):
    wiring = ("bench.bits=[r1:r11]", "bench.paths={}", *driver_lines(vna, switch))
    with labctl.simulate(small_experiment(tmp_path, "[sweep]", *wiring)) as bench:
        assert all(resource.endswith("::SOCKET") for resource in bench.resources.values())
        bench.switch.set_code(1234)
        network = bench.vna.measure()
        assert abs(network.s - bench.world.circuit.s([1234], network.f)[0])[:, :, 0].max() < 0.01


def test_the_first_rehearsal_runs(configs, tmp_path):
    shorter = [*FEWER_RELAYS, "sweep.points=21", "steps=[calibrate, sweep]"]
    labctl.run_experiment(labctl.load_experiment(configs / "nanovna.yaml", shorter), tmp_path)
    assert labctl.open_cube(tmp_path / "cube.h5").done.all()
