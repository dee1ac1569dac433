"""A circuit model from the bench and from files, and tuning within the ratings."""

import numpy as np
import pytest

import labctl
from tests.support.experiments import cli, cli_json, small_experiment
from tests.support.paths import CONFIGS

pytestmark = pytest.mark.filterwarnings("ignore:a standard is on")

NANOVNA = ("bench.vna.driver=nanovna-h", "bench.simulate.parasitics=true")
TERMINATED = "[sweep: {terminations: [load, short]}, fit]"


def true_error(experiment, folder):
    model, codes = labctl.load_model(folder / "model.h5"), np.arange(0, 2048, 7)
    with labctl.simulate(experiment) as bench:
        return np.sqrt(np.mean(np.abs(model.s(codes, [9e6]) - bench.world.circuit.s(codes, [9e6])) ** 2))


def test_a_nanovna_needs_one_pass_and_its_load_match_is_allowed_for(tmp_path):
    asked, steps = [], "[calibrate, sweep: {model: circuit}, diagnose, fit]"
    experiment = small_experiment(tmp_path, steps, *NANOVNA, "bench.simulate.error_boxes=true")
    labctl.run_experiment(experiment, tmp_path, operator=lambda request: asked.append(request.connection))
    cube = labctl.open_cube(tmp_path / "cube.h5")
    assert (len(cube.codes), "reversed" in asked, np.abs(cube.loads(np.arange(1))).max() > 0.02) == (40, False, True)
    assert true_error(experiment, tmp_path) < 0.003
    assert labctl.diagnose(cube).misfit < 0.005


def test_one_port_readings_resume_export_and_import(tmp_path):
    asked, kit = [], "bench.calibration.kit={short: {l0: 30nH}}"
    experiment = small_experiment(tmp_path, TERMINATED, kit)

    def operator(request):
        asked.append(request.connection)
        if asked == ["tuner-load", "tuner-short"]:
            raise labctl.StoppedError("later")

    with pytest.raises(labctl.StoppedError), pytest.warns(labctl.LabctlWarning, match="before transmitting"):
        labctl.run_experiment(experiment, tmp_path, operator=operator)
    assert labctl.run_experiment(experiment, tmp_path, operator=operator).steps[0]["measured"] == 40
    assert asked == ["tuner-load", "tuner-short", "tuner-short", "tuner"]
    assert true_error(experiment, tmp_path) < 0.003

    tuner = tmp_path / "tuner.yaml"
    tuner.write_text(experiment.setup.tuner.model_dump_json(exclude_defaults=True))
    for name, value in (("50ohm", 0), ("short", -1)):
        labctl.export_cube(tmp_path / "cube.h5", tmp_path / name, format="touchstone", where={"termination": value})
        cli("import", tmp_path / name, "--tuner", tuner, "-o", tmp_path / f"{name}.h5", "--termination", name)
    cubes = [tmp_path / "50ohm.h5", tmp_path / "short.h5"]
    assert cli_json("fit", *cubes, "-o", tmp_path / "imported.h5")["readings"] == 80
    assert "one termination" in cli("fit", cubes[0], "-o", tmp_path / "x.h5", status=2).output


def test_a_termination_that_was_not_changed_is_noticed(tmp_path, monkeypatch):
    from labctl.sim.cables import Cables

    recable = Cables.recable
    monkeypatch.setattr(Cables, "recable", lambda self, connection, port: recable(self, "tuner-load"))
    with pytest.raises(labctl.BenchError, match="just as it did with the load"):
        labctl.run_experiment(small_experiment(tmp_path, TERMINATED), tmp_path)
    assert labctl.open_cube(tmp_path / "cube.h5").done.sum() == 40


@pytest.mark.parametrize(("vna", "is_reused"), [("keysight-pna", True), ("nanovna-h", False)])
def test_an_unsound_circuit_goes_on_to_a_cascade(tmp_path, vna, is_reused):
    """The tuner file has the wrong kind for the coils."""
    steps = "[sweep: {model: circuit}, fit: {model: circuit, measure_more: true}]"
    with labctl.simulator(small_experiment(tmp_path, steps, f"bench.vna.driver={vna}", "bench.paths={}")) as simulator:
        resources = [f"bench.{role}.resource={name}" for role, name in simulator.resources.items()]
        wrong = ["tuner.banks.1.kind=shunt_l", "bench.simulate=null", f"bench.vna.driver={vna}", "bench.paths={}"]
        labctl.run_experiment(
            small_experiment(tmp_path, steps, *wrong, *resources),
            tmp_path,
            operator=lambda request: simulator.world.cables.recable(request.connection),
        )
    model = labctl.load_model(tmp_path / "model.h5")
    assert (model.kind, "cube.h5" in model.record.cubes, model.record.is_sound) == ("cascade", is_reused, True)


@pytest.mark.parametrize(
    ("steps", "changes", "message"),
    [
        ("[sweep: {model: circuit, ports: 1}]", [], "needs two terminations"),
        ("[sweep: {terminations: [load]}]", [], "two or three different"),
        ("[sweep: {terminations: [load, short], ports: 2}]", [], "ports: 1"),
        ("[sweep]", ["bench.vna.driver=rigexpert"], "one port only; give the sweep `terminations"),
        ("[sweep, fit, coverage: {show: power}]", [], "needs ratings"),
    ],
)
def test_mistakes_are_found_before_anything_moves(tmp_path, steps, changes, message):
    with pytest.raises(labctl.InputError, match=message):
        labctl.check_experiment(small_experiment(tmp_path, steps, *changes), tmp_path)


def test_ratings_added_later_apply_to_tunes_matches_and_maps(tmp_path):
    steps = "[sweep, fit, tune: {frequencies: [7.1MHz]}, report]"
    labctl.run_experiment(small_experiment(tmp_path, "[sweep, fit]"), tmp_path)
    rated = ["tuner.relay={max_volts: 400V}", "bench.simulate.antenna=200"]
    (low,) = labctl.run_experiment(small_experiment(tmp_path, steps, *rated, "tuning.power=100W"), tmp_path).tunes
    assert (low.matched, low.stress.safe_power) == (True, pytest.approx(400, rel=0.06))
    assert low.heat_watts == pytest.approx(sum(part["watts"] for part in low.stress))
    assert "The hardest tune" in (tmp_path / "report.html").read_text()
    high = labctl.tune_once(small_experiment(tmp_path, steps, *rated, "tuning.power=1kW"), "7.1MHz", tmp_path)
    assert not high.matched
    assert "No match keeps the ratings" in high.warnings[-1]

    match = ["match", tmp_path / "model.h5", "-f", "7.1MHz", "--load", "200", "--power"]
    assert "voltage across the relay" in cli_json(*match, "300W")["limited_by"]
    assert "would exceed a rating" in cli(*match, "1kW", status=3).output
    assert "other parts" in cli(*match, "1W", "--ratings", CONFIGS / "tuners" / "pi-20.yaml", status=2).output
    found = cli_json("coverage", tmp_path / "model.h5", "-f", "7.1MHz", "--show", "power", "--plot", tmp_path / "p.png")
    assert 100 < found["least_safe_power"] < 400 < found["median_safe_power"]
