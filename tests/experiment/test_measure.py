"""The `measure` step, and runs that leave out what they do not use."""

import threading

import numpy as np
import pytest
import skrf

import labctl
from labctl.io.networks.touchstone import touchstone_text
from labctl.rf import twoport
from labctl.sim.error_boxes import cable
from tests.support.experiments import cli, cli_json
from tests.support.paths import CONFIGS

FREQUENCY = np.linspace(10e6, 20e6, 5)


def random_device(folder, ports=4):
    """Neither reciprocal nor symmetric, so that no port can be taken for another."""
    s = np.random.default_rng(0).normal(size=(ports, ports, 2)).view(complex)[..., 0] / 6
    (path := folder / f"device.s{ports}p").write_text(touchstone_text(FREQUENCY, [s] * len(FREQUENCY)))
    return path, s


def through_matrix(folder, *overrides, steps=("measure",)):
    bench = {
        "vna": {"driver": "keysight-pna"},
        "switch": {"driver": "keysight-34980a"},
        "settle": 0,
        "matrix": {"port1": "r1:r4", "port2": "r5:r8", "terminations": [40, "60+10j", 50, 75]},
        "simulate": {
            "noise": 1e-5,
            "matrix": {"device": random_device(folder)[0], "terminations": [40, "60+10j", 50, 75]},
        },
    }
    keys = {"bench": bench, "sweep": {"start": 10e6, "stop": 20e6, "points": 5}, "steps": steps}
    return labctl.load_experiment(keys, overrides)


def measured(folder):
    return skrf.io.Touchstone(str(folder / "measurement.s4p")).s


@pytest.mark.parametrize("vna", ["keysight-pna", "nanovna-v2"])
def test_a_calibration_of_each_path_removes_the_vna_the_relays_and_the_terminations(tmp_path, vna):
    changes = ["bench.calibration.planes=matrix", "bench.simulate.error_boxes=true", "bench.simulate.matrix.cables=9ns"]
    labctl.run_experiment(
        through_matrix(tmp_path, *changes, f"bench.vna.driver={vna}", steps=["calibrate", "measure"]), tmp_path
    )
    assert np.abs(measured(tmp_path) - random_device(tmp_path)[1]).max() < 1e-4


def test_a_fixture_for_each_channel_does_too(tmp_path):
    files = [tmp_path / f"leg{n}.s2p" for n in range(8)]
    for n, file in enumerate(files):
        leg = twoport.cascade(twoport.matrix(0.05, 0.9, 0.9, -0.02 * (n + 1)), cable(FREQUENCY, n * 1e-9))
        file.write_text(touchstone_text(FREQUENCY, leg))
    pairs = ", ".join(
        f"{i + 1}-{j + 1}: {{port1: '{files[i]}', port2: '{files[4 + j]}'}}" for j in range(4) for i in range(j)
    )
    true = f"bench.simulate.fixtures={{{pairs}}}"
    given = [f"bench.matrix.fixtures.port{n + 1}={list(map(str, files[4 * n : 4 * n + 4]))}" for n in (0, 1)]
    labctl.run_experiment(through_matrix(tmp_path, true, *given), tmp_path)
    assert np.abs(measured(tmp_path) - random_device(tmp_path)[1]).max() < 1e-4
    with pytest.warns(labctl.LabctlWarning, match="6 paths of the matrix.* will include the relays"):
        labctl.run_experiment(through_matrix(tmp_path, true), tmp_path / "bare")
    assert np.abs(measured(tmp_path / "bare") - random_device(tmp_path)[1]).max() > 0.02


@pytest.mark.filterwarnings("ignore::labctl.LabctlWarning")
def test_it_resumes_and_never_overwrites(tmp_path):
    experiment, stop, out = through_matrix(tmp_path), threading.Event(), tmp_path / "out"
    with pytest.raises(labctl.StoppedError, match="4 of 6 pairs"):
        labctl.run_experiment(experiment, out, stop=stop, progress=lambda task, done, total: done == 4 and stop.set())
    with pytest.raises(labctl.InputError, match="another sweep, wiring or calibration"):
        labctl.run_experiment(through_matrix(tmp_path, "sweep.power=0"), out)
    assert labctl.run_experiment(experiment, out).steps[0]["stored"]["measured"] == 2
    assert np.abs(measured(out) - random_device(tmp_path)[1]).max() < 1e-4
    assert "Nothing was measured in this run" in labctl.run_experiment(experiment, out).steps[0]["summary"]
    (out / "measurement.s4p").write_text("mine")
    with pytest.raises(labctl.InputError, match="may hold a measurement"):
        labctl.run_experiment(experiment, out)


def test_the_divider_equals_its_design_within_three_times_the_noise(tmp_path):
    result = labctl.run_experiment(CONFIGS / "divider-matrix.yaml", tmp_path)
    network = labctl.read_network(tmp_path / "divider.s9p")
    assert np.abs(network.s - labctl.load_design(CONFIGS / "designs" / "divider-8.yaml").s(network.f)).max() < 0.003
    assert (result.verdict, result.steps[2]["stored"]) == ("passed", None)


def test_an_antenna_alone_needs_no_tuner_no_switch_and_no_terminal(tmp_path):
    experiment = labctl.load_experiment(CONFIGS / "antenna-alone.yaml", ["sweep.points=11"])
    with labctl.simulator(experiment) as simulator:
        simulator.world.cables.recable("antenna")
        real = ["--set=bench.simulate=null", f"--set=bench.vna.resource={simulator.resources['vna']}"]
        cli("run", experiment.path, *real, "--set=sweep.points=11", "--out", tmp_path)
        network = labctl.read_network(tmp_path / "antenna.s1p")
        assert np.abs(network.s[:, 0, 0] - simulator.world.antenna.reflection(network.f)).max() < 0.005
    for command in (["tune", "-f", "7.1MHz"], ["serve"], ["probe", "--self-test"]):
        assert "needs `tuner`" in cli(command[0], experiment.path, *command[1:], status=2).stderr


def test_a_design_needs_nothing_else(tmp_path):
    (file := tmp_path / "d.yaml").write_text(
        "steps: [design: {transformer: {source: 50, load: 100, sections: 2, band: 40m}}]"
    )
    assert "with no bench" in cli("check", file).stdout
    assert len(cli_json("run", file, "--out", tmp_path)["files"]) == 2
    for command in ("probe", "calibrate", "sim"):
        assert "`bench`" in cli(command, file, status=2).stderr
    assert (
        "the step sweep needs `tuner`, `bench` and `sweep`"
        in cli("check", file, "--set=steps=[sweep]", status=2).stderr
    )
