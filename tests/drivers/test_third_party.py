"""The manual's driver, installed with pip and used through the command line."""

from types import SimpleNamespace

import numpy as np

import labctl
from labctl.sim.servers.tcp import LineServer
from tests.support.experiments import cli, real_bench_overrides, small_experiment
from tests.support.plugins import DOCS, blocks, installed_from

PAGE = DOCS / "how-to" / "write-a-driver.md"


def relay_box(world):
    def respond(line):
        match line.decode().split():
            case ["SET", number, state]:
                world.set_channels({f"r{number}": state == "1"})
                return b"OK\n"
            case ["GET", number]:
                return b"%d\n" % world.is_closed(f"r{number}")
        return b"RELAYBOX 1.0\n"

    return SimpleNamespace(respond=respond, interrupt=lambda: None)


def test_the_driver_is_short():
    assert len(blocks(PAGE, "python")[0].splitlines()) < 50


def test_the_driver_installs_and_runs_a_sweep(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(installed_from(PAGE, "relay_box.py", tmp_path)["PYTHONPATH"])
    wiring = [f"bench.bits=[{', '.join(f'r{n}' for n in range(1, 12))}]", "bench.paths={transmit: [], tuner: [r16]}"]
    with (
        labctl.simulator(small_experiment(tmp_path, "[sweep]", *wiring), path=None) as bench,
        LineServer(relay_box(bench.world)) as box,
    ):
        real = real_bench_overrides(bench.resources | {"switch": box.resource})
        settings = [f"--set={setting}" for setting in (*wiring, *real, "bench.switch.driver=relay-box")]
        cli("run", tmp_path / "small.yaml", "--out", tmp_path / "out", *settings)
    cube = labctl.open_cube(tmp_path / "out" / "cube.h5")
    np.testing.assert_allclose(cube.read(), bench.world.circuit.s(cube.codes, cube.frequency), atol=0.01)
