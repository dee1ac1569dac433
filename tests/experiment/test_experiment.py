import threading

import numpy as np
import pytest

import labctl
from tests.support.experiments import SMALL, real_bench_overrides, small_experiment, write_experiment
from tests.support.paths import CONFIGS


@pytest.mark.parametrize("name", ["demo", "live", "sweep-all", "t-network"])
def test_examples_are_valid(name, tmp_path):
    assert labctl.check_experiment(CONFIGS / f"{name}.yaml", tmp_path)["codes"] > 300


def test_check_foretells_the_run(tmp_path):
    experiment = small_experiment(tmp_path, "[sweep, fit, tune, report, export: {format: csv}]")
    out = tmp_path / "out"
    forecast = labctl.check_experiment(experiment, out)
    assert not out.exists()
    result = labctl.run_experiment(experiment, out)
    assert [path.name for path in result.files] == ["cube.h5", "model.h5", "report.html", "cube.csv"]
    assert forecast["codes"] == len(labctl.open_cube(out / "cube.h5").codes)
    assert forecast["steps"][0]["disk_bytes"] == pytest.approx((out / "cube.h5").stat().st_size, rel=0.5)
    assert [tune.frequency for tune in result.tunes] == [5.357e6, 7.1e6, 10.125e6, 14.175e6]

    measured = (out / "cube.h5").read_bytes()
    assert labctl.run_experiment(experiment, out).steps[0]["measured"] == 0
    assert (out / "cube.h5").read_bytes() == measured


@pytest.mark.parametrize(
    ("steps", "overrides", "message"),
    [
        ("[swep]", [], r"small.yaml:9: .*sweep"),
        ("[sweep: {plan: random}]", [], r"small.yaml:9: .*needs `count`"),
        ("[sweep: {codes: [1]}]", [], "plan: list"),
        ("[sweep: {plan: list, codes: [4096]}]", [], "no code 4096"),
        ("[sweep: {path: loop}]", [], "no path 'loop'"),
        ("[{sweep: {}, fit: {}}]", [], "one step"),
        ("[fit]", [], r"step 1 \(fit\) needs"),
        ("[sweep, sweep]", [], "another name"),
        ("[calibrate: {ports: 1}, sweep]", [], r"step 2 \(sweep\) measures two ports"),
        ("[sweep, fit, tune]", ["bench.calibration.fixtures.antenna.port1=absent.s2p"], "absent.s2p"),
        ("[sweep, fit, tune: {frequencies: [21MHz]}]", [], "outside the sweep"),
        ("[sweep, fit, tune]", ["bench.paths={tuner: [2001]}"], "antenna or through"),
        ("[sweep]", ["bench.bits=[1001]"], "wires only 1"),
        ("[sweep]", ["bench.vna.driver=keysight-pan"], "keysight-pna"),
        ("[sweep]", ["bench.vna.options.colour=red"], "no option"),
        ("[sweep]", ["bench.simulate=null"], "needs a `resource`"),
        ("[sweep]", ["bench.simulate.antenna=absent.s1p"], "absent.s1p"),
        ("[sweep]", ["sweep.start=20MHz"], "below `stop`"),
        ("[sweep]", ["sweep.start=3", "sweep.stop=30"], "give the unit"),
        ("[sweep]", ["sweep.start=3.5"], "give the unit"),
        ("[sweep]", ["version=2"], "upgrade labctl"),
    ],
)
def test_mistakes_are_found_before_any_instrument(tmp_path, steps, overrides, message):
    with pytest.raises(labctl.InputError, match=message):
        labctl.check_experiment(small_experiment(tmp_path, steps, *overrides), tmp_path)


def test_a_sweep_resumes_only_on_the_path_that_it_began_on(tmp_path):
    steps, stop = "[sweep: {plan: random, count: 6}]", threading.Event()
    wired, rewired = (small_experiment(tmp_path, steps, f"bench.paths={{tuner: [{relay}]}}") for relay in (2001, 2002))
    with pytest.raises(labctl.StoppedError):
        labctl.run_experiment(wired, tmp_path, stop=stop, progress=lambda _, done, total: done == 3 and stop.set())
    with pytest.raises(labctl.InputError, match="path_channels was 2001 and is now 2002"):
        labctl.run_experiment(rewired, tmp_path)
    assert 0 < labctl.run_experiment(wired, tmp_path).steps[0]["measured"] < 6
    assert labctl.run_experiment(rewired, tmp_path).steps[0]["measured"] == 0


def test_tune_characterises_only_when_it_must(tmp_path):
    file = write_experiment(tmp_path)
    with pytest.raises(labctl.InputError, match="outside the sweep"):
        labctl.tune_once(file, "28MHz", tmp_path)
    assert not (tmp_path / "cube.h5").exists()
    assert labctl.tune_once(file, "7.1MHz", tmp_path).matched
    (tmp_path / "cube.h5").unlink()
    assert labctl.tune_once(file, 7.2e6, tmp_path).matched
    assert not (tmp_path / "cube.h5").exists()


def test_a_model_of_something_else_never_drives_the_relays(tmp_path):
    file = write_experiment(tmp_path)
    labctl.run_experiment(file, tmp_path)
    with labctl.simulator(file) as bench:
        with pytest.raises(labctl.InputError, match="simulated readings"):
            labctl.tune_once(labctl.load_experiment(file, real_bench_overrides(bench.resources)), 7e6, tmp_path)
        assert bench.world.code_changes == 0
    with pytest.raises(labctl.InputError, match="other banks"):
        labctl.tune_once(labctl.load_experiment(file, ["tuner.modes=[]"]), 7e6, tmp_path)


def test_an_opaque_tuner_is_modelled_from_its_readings_alone(tmp_path):
    text = SMALL[SMALL.index("bench:") :] + "tuner: {name: box, banks: [{name: a, kind: opaque, bits: 3}, "
    file = write_experiment(tmp_path, text=text + "{name: b, kind: opaque, bits: 4}]}\n")
    labctl.run_experiment(file, tmp_path)
    with labctl.simulator(file) as bench:
        truth = bench.world.circuit.s(np.arange(128), [7.3e6])
    assert np.abs(labctl.load_model(tmp_path / "model.h5").s(np.arange(128), [7.3e6]) - truth).max() < 0.01


@pytest.mark.parametrize("model", ["cascade", "coupled", "table"])
def test_a_sweep_that_is_too_large_to_fit_is_warned_of_beforehand(tmp_path, model):
    with pytest.warns(labctl.LabctlWarning, match="too large to fit.*sweep fewer points"):
        small_experiment(tmp_path, f"[sweep: {{model: {model}}}]", "sweep.points=100001")
