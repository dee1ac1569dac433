"""The manual's driver, installed with pip and used through the command line."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import labctl
from labctl.sim.servers.tcp import LineServer
from tests.support.experiments import real_bench_overrides, small_experiment, start_cli

PAGE = Path(__file__).parents[2] / "docs" / "writing-a-driver.md"


def block(language):
    return re.search(rf"^```{language}\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)[1]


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
    assert len(block("python").splitlines()) < 50


@pytest.mark.skipif(not (importlib.util.find_spec("hatchling") or os.environ.get("CI")), reason="needs hatchling")
def test_the_driver_installs_and_runs_a_sweep(tmp_path):
    package, site = tmp_path / "package", tmp_path / "site"
    package.mkdir()
    (package / "relay_box.py").write_text(block("python"))
    (package / "pyproject.toml").write_text(block("toml"))
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--disable-pip-version-check"]
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", *offline, "--target", site, package], check=True)

    wiring = [f"bench.bits=[{', '.join(f'r{n}' for n in range(1, 12))}]", "bench.paths={transmit: [], tuner: [r16]}"]
    with (
        labctl.simulator(small_experiment(tmp_path, "[sweep]", *wiring), path=None) as bench,
        LineServer(relay_box(bench.world)) as box,
    ):
        real = real_bench_overrides(bench.resources | {"switch": box.resource})
        settings = [f"--set={setting}" for setting in (*wiring, *real, "bench.switch.driver=relay-box")]
        environment = os.environ | {"PYTHONPATH": str(site)}
        run = start_cli("run", tmp_path / "small.yaml", "--out", tmp_path / "out", *settings, env=environment)
        complaints = run.communicate()[1]
        assert run.returncode == 0, complaints
    cube = labctl.open_cube(tmp_path / "out" / "cube.h5")
    np.testing.assert_allclose(cube.read(), bench.world.circuit.s(cube.codes, cube.frequency), atol=0.01)
