"""The files in data/ are what their script makes, and the README's example works on them."""

import runpy
import shlex

import numpy as np

import labctl
from labctl.rf.twoport import input_reflection, vswr
from tests.support.experiments import cli_json
from tests.support.paths import ROOT

DATA = ROOT / "data"


def test_the_readmes_example_finds_a_true_match(monkeypatch):
    monkeypatch.chdir(ROOT)
    lines = (ROOT / "README.md").read_text(encoding="utf-8").splitlines()
    (command,) = [shlex.split(line, comments=True) for line in lines if line.startswith("labctl match data/")]
    found = cli_json(*command[1:])
    grid = np.array([found["frequency"]])
    with labctl.simulator(DATA / "experiment.yaml") as instruments:
        world = instruments.world
        truth = vswr(input_reflection(world.circuit.s([found["code"]], grid)[0], world.antenna.reflection(grid)))[0]
    assert found["matched"]
    assert truth < 1.5
    assert abs(found["vswr"] - truth) < 0.03


def test_the_files_are_what_the_script_makes(tmp_path):
    runpy.run_path(str(DATA / "make.py"))["make"](tmp_path)
    kept, made = (labctl.open_cube(folder / "cube.h5") for folder in (DATA, tmp_path))
    assert kept.tuner == made.tuner
    np.testing.assert_array_equal(kept.codes, made.codes)
    np.testing.assert_allclose(kept.read(), made.read(), atol=1e-5)
    kept_s, made_s = (
        labctl.load_model(folder / "model.h5").s(np.arange(2048), kept.frequency) for folder in (DATA, tmp_path)
    )
    np.testing.assert_allclose(kept_s, made_s, atol=1e-3)
    kept_s, made_s = (labctl.read_network(folder / "antenna.s1p").s for folder in (DATA, tmp_path))
    np.testing.assert_allclose(kept_s, made_s, atol=1e-5)


def test_the_files_are_small_and_marked_as_simulated():
    assert sum(path.stat().st_size for path in DATA.glob("*.*")) < 400_000
    assert all(labctl.file_info(DATA / name)["simulated"] for name in ("cube.h5", "model.h5"))
    assert (DATA / "antenna.s1p").read_text(encoding="ascii").startswith("! Simulated")
