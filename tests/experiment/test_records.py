"""Records, limits and `labctl runs`."""

import csv
import io
import shutil
import threading

import numpy as np
import pytest

import labctl
from tests.support.experiments import SMALL, cli, cli_json, write_experiment
from tests.support.paths import DATA

STEPS = "[sweep: {plan: list, codes: [0, 33]}, require: {codes: 0, band: 40m, limits: {s21: {min: -1dB}}}, report]"
TOO_TIGHT = "--set=steps.1.require.limits.s21.min=0.1"


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_experiment(tmp_path, STEPS, SMALL + "record: {serial: ask, operator: ''}\n")


def test_runs_are_listed_filtered_and_exported(file, tmp_path):
    cli("run", file, "--record", "serial=SN1", "--record", "notes==1+1")
    failed = cli("run", file, "--record", "serial=SN2", "--again", TOO_TIGHT, status=1)
    assert "FAILED: s21 is" in failed.stderr
    assert "Failed 1 of 1 limit" in (tmp_path / "runs/small-again-1/report.html").read_text()
    runs = cli_json("runs")["runs"]
    assert [(run["record"]["serial"], run["verdict"]) for run in runs] == [("SN1", "passed"), ("SN2", "failed")]
    cube = labctl.open_cube(runs[1]["folder"] + "/cube.h5")
    (check,) = runs[1]["checks"]
    assert check["value"] == pytest.approx(20 * np.log10(abs(cube.read([0])[0, 4, 1, 0])))
    assert (check["min"], check["at"], cube.metadata["record"]["serial"]) == (0.1, "7 MHz, code 0", "SN2")
    assert runs[0]["started"] < runs[0]["ended"] < runs[1]["started"]
    for filters, count in ((["--verdict=failed"], 1), (["--record=serial=SN*"], 2), (["--since=2999-01-01"], 0)):
        assert len(cli_json("runs", *filters)["runs"]) == count
    assert "SN2" in cli("runs", "-o", "all.csv").stdout
    with (tmp_path / "all.csv").open() as table:
        rows = list(csv.DictReader(table))
    assert [(row["record_notes"], row["check_passed"]) for row in rows] == [("'=1+1", "True"), ("", "False")]
    cli("runs", "-o", "all.csv", status=2)


def test_another_record_is_never_a_resume(file):
    stop = threading.Event()
    with pytest.raises(labctl.StoppedError):
        labctl.run_experiment(
            file, record={"serial": "SN1"}, stop=stop, progress=lambda _, done, __: done and stop.set()
        )
    assert labctl.list_runs()[0]["verdict"] == "unfinished"
    for other in (["--record=serial=SN2"], ["--record=serial=SN1", "--record=operator=B"], ["--set=record=null"]):
        assert "holds results with another record" in cli("run", file, *other, status=2).stderr
    assert "needs a value for serial" in cli("run", file, status=2).stderr
    assert cli_json("run", file, "--record=serial=SN1")["steps"][0]["measured"] == 1
    assert [run["verdict"] for run in labctl.list_runs(every=True)] == ["unfinished", "passed"]
    assert "earlier readings" in cli("runs").stdout


def test_a_terminal_is_asked(file, monkeypatch):
    terminal = io.StringIO(" SN9 \n")
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", terminal)
    assert labctl.run_experiment(file).record == {"serial": "SN9", "operator": ""}


def test_a_diagnosis_and_tunes_are_recorded_with_their_limits(tmp_path):
    file = write_experiment(tmp_path, "[sweep, diagnose: {min_q: 20}, fit, tune: {frequencies: [7.1MHz]}]")
    checks = labctl.run_experiment(file, tmp_path / "good").checks
    part = next(check for check in checks if check["name"].startswith("c bit 4"))
    assert (part["min"], part["max"]) == pytest.approx((560e-12, 840e-12))
    assert {"health", "VSWR", "loss", "match"} <= {check["name"] for check in checks}
    cli("run", file, "--out", tmp_path / "bad", "--set=bench.simulate.faults.stuck_unseen={r4: open}", status=1)
    assert labctl.list_runs(tmp_path / "bad")[0]["verdict"] == "failed"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("band: 6m, limits: {s21: {min: -1}}", "must cover the band"),
        ("band: '7.1MHz:7.2MHz', limits: {s21: {min: -1}}", "have a point in it"),
        ("limits: {s11: {max: 20dB}}", "return loss as -20dB"),
        ("limits: {s21: {}}", "needs `min`, `max` or both"),
        ("limits: {gain: {min: 1}}", "named like s21"),
        ("limits: {s31: {min: -1}}", "does not hold s31"),
        ("codes: 7, limits: {s21: {min: -1}}", "no reading of code 7"),
    ],
)
def test_a_limit_that_cannot_be_checked_is_an_error(tmp_path, keys, message):
    file = write_experiment(tmp_path, f"[sweep: {{plan: list, codes: [0]}}, require: {{{keys}}}]")
    assert message in cli("run", file, "--out", tmp_path / "out", status=2).stderr


def test_a_stored_record_opens_and_a_damaged_one_is_named(tmp_path):
    shutil.copy(DATA / "record-v1.jsonl", tmp_path / "record.jsonl")
    assert labctl.list_runs(tmp_path)[0]["checks"][0]["passed"]
    (tmp_path / "record.jsonl").write_text('{"version": 1, "verdict": "passed"}\n')
    with pytest.warns(labctl.LabctlWarning, match=r"record\.jsonl:1"):
        assert labctl.list_runs(tmp_path) == []
