import pytest

from labctl.experiment.dry_run import check_experiment
from labctl.experiment.runner import run_experiment
from labctl.experiment.steps.diagnose import DiagnosisError
from tests.support.experiments import cli, cli_json, small_experiment, write_experiment
from tests.support.faults import example, faulty_rows, opaque, saved, stuck
from tests.support.paths import CONFIGS


@pytest.fixture(scope="module")
def cubes(tmp_path_factory):
    folder, tuner = tmp_path_factory.mktemp("cubes"), example("atu-100")
    made = {
        "healthy": faulty_rows(tuner, None, "quick"),
        "faulty": faulty_rows(tuner, stuck(5, "in"), "quick"),
        "opaque": faulty_rows(tuner, None, "quick", described=opaque),
    }
    paths = {name: saved(rows, folder / f"{name}.h5").path for name, rows in made.items()}
    return paths | {"begun": saved(made["healthy"], folder / "begun.h5", finished=4).path}


def test_diagnose_fails_on_a_fault(cubes):
    assert cli_json("diagnose", cubes["healthy"])["health"] == "healthy"
    (finding,) = cli_json("diagnose", cubes["faulty"], status=1)["findings"]
    assert (finding["kind"], finding["state"]) == ("stuck_relay", "in")
    assert finding["relays"] == [{"bit": 5, "bank": "c", "bank_bit": 5, "part": "470 pF"}]
    assert "STUCK" in cli("diagnose", cubes["faulty"], "--fail-on", "never").stdout


def test_diagnose_says_what_it_could_not_check(cubes):
    assert "only 3 of 15 relays" in cli("diagnose", cubes["begun"]).stdout
    assert "unfinished: 4 of" in cli("diagnose", cubes["begun"], "--fail-on", "unchecked", status=1).stdout
    assert cli_json("diagnose", cubes["opaque"])["relays"][6]["value"] is None
    described = cli_json("diagnose", cubes["opaque"], "--tuner", CONFIGS / "tuners" / "atu-100.yaml")
    assert described["relays"][6]["value"] == pytest.approx(1e-9, rel=0.11)


def test_bad_input(cubes):
    assert "0.1 or 10%" in cli("diagnose", cubes["healthy"], "--tolerance", "10", status=2).stderr
    assert cli_json("diagnose", cubes["healthy"], "--tolerance", "25%")["limits"]["tolerance"] == 0.25
    assert "20 bits" in cli("diagnose", cubes["healthy"], "--tuner", CONFIGS / "tuners" / "t-20.yaml", status=2).stderr
    assert "one tuner" in cli("compare", cubes["healthy"], cubes["opaque"], status=2).stderr


def test_compare(cubes):
    assert cli_json("compare", cubes["healthy"], cubes["healthy"])["changed"] is False
    assert "New: c bit 5 (470 pF, code bit 5) is stuck in." in cli("compare", cubes["healthy"], cubes["faulty"]).stdout


def test_an_experiment_stops_at_its_limits_and_leaves_a_report(tmp_path):
    assert check_experiment(CONFIGS / "health-check.yaml", tmp_path)["steps"][1]["step"] == "diagnose"
    strict = write_experiment(tmp_path, "[sweep, {diagnose: {tolerance: 0.01}}, fit]")
    assert "too large" in cli("run", strict, "--out", tmp_path, status=1).stderr
    assert "Faulty" in (tmp_path / "report.html").read_text()
    assert not (tmp_path / "model.h5").exists()
    with pytest.raises(DiagnosisError, match="lossy"):
        run_experiment(small_experiment(tmp_path, "[{diagnose: {min_q: 300, report: null}}]"), tmp_path)

    lenient = small_experiment(tmp_path, "[{diagnose: {max_noise: 0.0001, fail_on: never}}, report]")
    assert run_experiment(lenient, tmp_path).steps[0]["health"] == "faulty"
    assert "readings are noisy" in (tmp_path / "report.html").read_text()


def test_a_bypass_that_never_closes_is_found_and_no_tune_follows(tmp_path):
    file = write_experiment(tmp_path, "[sweep, diagnose: {report: null}, fit]")
    faulty = ("tuner.modes=[{name: byp, kind: bypass}]", "bench.simulate.faults.stuck_unseen={r11: open}")
    result = cli("tune", file, "-f", "7MHz", "--out", tmp_path, *(f"--set={line}" for line in faulty), status=1)
    assert "byp relay (code bit 10) is stuck" in result.stderr
    assert not (tmp_path / "model.h5").exists()
