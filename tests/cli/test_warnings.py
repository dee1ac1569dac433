"""Whatever answers from a model repeats what is known against it, and a tune says why it is no match."""

import shutil
from dataclasses import replace

import pytest

import labctl
from labctl.io.model_file import save_model
from tests.support.experiments import BRIDGED, cli, cli_json, write_experiment
from tests.support.paths import DATA


@pytest.fixture(scope="module")
def unsound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unsound")
    cli("run", write_experiment(folder, "[sweep, fit: {model: cascade}]", BRIDGED), "--out", folder)
    return folder


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    assert cli_json("run", write_experiment(folder), "--out", folder)["warnings"] == []
    return folder


@pytest.mark.parametrize(
    "command",
    [
        "match model.h5 -f 7MHz --load 50 --vswr 50",
        "coverage model.h5 -f 7MHz -f 8MHz",
        "table model.h5 -f 7MHz -o t.h --overwrite",
        "tune small.yaml -f 7MHz --out . --set tuning.vswr=100 --set tuning.max_loss=100",
    ],
)
def test_commands_warn_once_and_in_json(command, unsound, sound, monkeypatch):
    monkeypatch.chdir(unsound)
    assert cli(*command.split()).stderr.count("The model is unsound") == 1
    assert "held-out error" in cli_json(*command.split())["warnings"][0]
    if "t.h" in command:
        assert "// WARNING: The model is unsound" in (unsound / "t.h").read_text()
    monkeypatch.chdir(sound)
    assert cli_json(*command.split())["warnings"] == []


def test_functions_steps_and_the_report_warn(unsound, tmp_path):
    model = labctl.load_model(unsound / "model.h5")
    for ask in (
        lambda: model.match(7e6, 50),
        lambda: model.evaluate(1, 7e6, 50),
        lambda: labctl.coverage(model, 7e6, resolution=20),
        lambda: labctl.loss_map(model, 7e6, resolution=20),
    ):
        with pytest.warns(labctl.LabctlWarning, match="unsound"):
            assert ask().warnings == model.warnings
    assert "unsound" in cli("info", unsound / "model.h5").stdout
    file = write_experiment(tmp_path, "[coverage: {frequencies: 7MHz}, report]", BRIDGED)
    assert cli_json("run", file, "--out", unsound)["warnings"] == list(model.warnings)
    assert 'class="verdict bad">The model is unsound' in (unsound / "report.html").read_text()


@pytest.mark.parametrize(
    ("recorded", "message"),
    [
        ({"error": 0.8, "noise": 0.001}, "held-out error is 0.8"),
        ({"error": 0.8, "noise": 0.3}, "so noisy"),
        ({"error": None}, "never validated"),
        ({"error": 0.005, "noise": 0.001, "error_by_frequency": (0.002, 0.09)}, "at 1 of its 2 frequencies"),
        ({"doubts": ("it gives some codes gain",)}, "some codes gain"),
    ],
)
def test_the_verdict_needs_only_what_version_1_records(recorded, message, tmp_path):
    model = labctl.load_model(DATA / "model-v1-cascade.h5")
    assert model.warnings == ()
    model.record = replace(model.record, **recorded)
    save_model(model, tmp_path / "model.h5")
    (warning,) = labctl.load_model(tmp_path / "model.h5").warnings
    assert message in warning


def test_a_loss_limit(sound, tmp_path):
    asked = ("match", sound / "model.h5", "-f", "7MHz", "--load", "25-50j", "--max-loss")
    assert cli_json(*asked, "3dB")["matched"]
    assert "loses more than 0.001 dB" in cli(*asked, 0.001, status=3).stdout
    assert "0 dB or more" in cli(*asked, -1, status=2).stderr
    (tmp_path / "a.s1p").write_text("# MHz Z RI R 1\n7 25 -50\n8 25 -50\n")
    asked = ("table", sound / "model.h5", "--antenna", tmp_path / "a.s1p", "-o", tmp_path / "t.csv", "--overwrite")
    assert [cli_json(*asked, "--max-loss", limit)["unmatched"] for limit in (3, 0.001)] == [0, 2]


def test_a_tune_beyond_the_loss_limit_says_so(sound, tmp_path):
    out = shutil.copytree(sound, tmp_path / "out")
    file = write_experiment(tmp_path, "[tune: {frequencies: [7MHz]}, report]")
    printed = cli("run", file, "--out", out, "--set=tuning.max_loss=0.001", status=3).stdout
    assert "tuning.max_loss" in printed
    page = (out / "report.html").read_text()
    assert "tuning.max_loss" in page.split('class="verdict bad">No match at 7 MHz')[1].split("</p>")[0]
    assert 'good">The antenna' not in page


def test_a_changed_antenna_is_warned_of_despite_a_damaged_log(sound, tmp_path):
    out = shutil.copytree(sound, tmp_path / "out")
    (out / "tunes.jsonl").write_text('[1]\n{"version": 1}\n{"versi')
    asked = ("tune", out / "small.yaml", "-f", "7MHz", "--out", out, "--set")
    assert cli_json(*asked, "bench.simulate.antenna=200")["warnings"] == []
    assert "unlike its earlier readings" in cli(*asked, "bench.simulate.antenna=12").stdout
    assert "unlike its earlier readings" in cli_json(*asked, "bench.simulate.antenna=12")["warnings"][0]
