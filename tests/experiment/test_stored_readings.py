"""A repeated run says that it measured nothing, and `--again` measures into a new folder."""

import threading
from datetime import UTC, datetime

import h5py
import pytest

import labctl
from tests.support.experiments import cli, cli_json, small_experiment, write_experiment

NOTHING = "Nothing was measured in this run"
FAULTY = "--set=bench.simulate.faults.stuck_unseen={r3: open}"
FEW = "[sweep: {plan: random, count: 6}]"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def stopping_at(task, count):
    stop = threading.Event()
    return {"stop": stop, "progress": lambda name, done, _: (name, done) == (task, count) and stop.set()}


def test_a_swapped_tuner_is_not_passed_in_silence(tmp_path):
    out = tmp_path / "out"
    asked = ("run", write_experiment(tmp_path, "[sweep, diagnose, fit]"), "--out", out)
    assert [step["stored"] for step in cli_json(*asked)["steps"]] == [None] * 3
    with h5py.File(out / "cube.h5", "r+") as file:
        file["time"][:] = datetime(2024, 3, 5, 14, 30, tzinfo=UTC).timestamp()
    note = f"{NOTHING}: the readings were taken on 2024-03-05 at 14:30:00 UTC."

    assert [step["stored"]["note"] for step in cli_json(*asked, FAULTY)["steps"]] == [note] * 3
    printed = cli(*asked, FAULTY).stdout
    assert note in next(line for line in printed.splitlines() if line.startswith("Healthy"))
    assert printed.count(note) == 3
    assert "nothing will be measured" in cli("check", *asked[1:]).stdout
    assert "2024-03-05" in cli("diagnose", out / "cube.h5").stdout
    labctl.run_experiment(small_experiment(tmp_path, "[report]"), out)
    headline = (out / "report.html").read_text().split('class="verdict ')[1]
    assert headline.startswith('doubtful headline">Healthy')
    assert note in headline

    before, file = contents(out), write_experiment(tmp_path, "[sweep, diagnose: {report: null}]")
    assert cli_json("check", file, "--out", out, "--again")["out"] == f"{out}-again-1"
    failed = cli("run", file, "--out", out, "--again", FAULTY, status=1).stderr
    assert "stuck" in failed
    assert f"The readings are in {out}-again-1" in failed
    assert NOTHING in cli("run", file, "--out", f"{out}-again-1", status=1).stderr
    passed = cli_json("run", file, "--out", f"{out}-again-1", "--again")
    assert (passed["out"], passed["steps"][1]["stored"]) == (f"{out}-again-2", None)
    assert contents(out) == before


def test_an_interrupted_run_says_how_to_resume_and_what_is_old(tmp_path):
    file, out = write_experiment(tmp_path, FEW), tmp_path / "out"
    assert labctl.run_experiment(file, out, again=True).out == out
    with pytest.raises(labctl.StoppedError, match=r"--out \S*out-again-1 and without --again") as stopped:
        labctl.run_experiment(file, out, again=True, **stopping_at("Sweeping", 2))
    assert "same command" not in str(stopped.value)
    assert "2 of them were measured" in cli("check", file, "--out", f"{out}-again-1").stdout
    (step,) = labctl.run_experiment(file, f"{out}-again-1").steps
    assert "Only 4 of the 6 readings were measured in this run" in step["summary"]


def test_a_forward_pass_of_an_earlier_run_is_named(tmp_path):
    experiment = small_experiment(tmp_path, FEW, "bench.vna.driver=nanovna-v2", "bench.paths={}")
    with pytest.raises(labctl.StoppedError):
        labctl.run_experiment(experiment, tmp_path, **stopping_at("Sweeping", 4))
    assert "forward pass was begun earlier" in labctl.run_experiment(experiment, tmp_path).steps[0]["summary"]


def test_again_keeps_the_calibration(tmp_path):
    out, boxes, said = tmp_path / "out", "bench.simulate.error_boxes=true", []
    labctl.calibrate(experiment := small_experiment(tmp_path, FEW, boxes), out)
    new = labctl.run_experiment(experiment, out, again=True, announce=said.append).out
    assert str(new) in said[0]
    assert "calibration" in said[1]
    assert labctl.open_cube(new / "cube.h5").error_terms() is not None
    assert sorted(contents(out)) == ["calibration.h5", "labctl.log"]

    (new / "calibration.h5").unlink()
    labctl.calibrate(experiment, new)
    with pytest.warns(labctl.LabctlWarning, match="with a different calibration"):
        labctl.run_experiment(experiment, new)


def test_again_refuses_before_it_makes_a_folder(tmp_path):
    out = tmp_path / "out"
    elsewhere = small_experiment(tmp_path, "[sweep: {plan: random, count: 2, cube: ../shared.h5}]")
    out.mkdir()
    labctl.run_experiment(elsewhere, out)
    (out / "notes.txt").touch()
    with pytest.raises(labctl.InputError, match="outside the run's folder"):
        labctl.run_experiment(elsewhere, out, again=True)
    with pytest.raises(labctl.InputError, match="give one of them"):
        labctl.tune_once(elsewhere, 7e6, out, model=out / "notes.txt", again=True)
    assert not list(tmp_path.glob("*again*"))


@pytest.mark.parametrize(
    ("step", "task", "made"),
    [
        ("fit: {output: m.h5}", "Fitting", "m.h5"),
        ("coverage", "Coverage", "coverage.png"),
        ("export: {format: csv}", "Exporting", "cube.csv"),
    ],
)
def test_stop_is_honoured_within_a_step(tmp_path, step, task, made):
    stop = threading.Event()
    experiment = small_experiment(tmp_path, f"[sweep, fit, {step}]")

    def progress(name, *_):
        if name == task and (tmp_path / "model.h5").exists():
            stop.set()

    with pytest.raises(labctl.StoppedError):
        labctl.run_experiment(experiment, tmp_path, stop=stop, progress=progress)
    assert not (tmp_path / made).exists()


def test_stop_is_honoured_between_tunes(tmp_path):
    with pytest.raises(labctl.StoppedError):
        labctl.run_experiment(small_experiment(tmp_path, "[sweep, fit, tune]"), tmp_path, **stopping_at("Tuning", 2))
    assert len((tmp_path / "tunes.jsonl").read_text().splitlines()) == 2
