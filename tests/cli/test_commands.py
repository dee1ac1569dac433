import json
import subprocess
import sys

import numpy as np
import pytest

import labctl
from labctl_drivers.interfaces import Sweep
from labctl_drivers.vna.keysight_pna import KeysightPna
from tests.support.experiments import cli, cli_json, start_cli, write_experiment
from tests.support.paths import CONFIGS
from tests.support.platforms import needs_signals


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    cli("run", write_experiment(folder, "[sweep, fit, tune]"), "--out", folder)
    return folder


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "labctl", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "matplotlib", "skrf", "numpy", "pyvisa", "h5py"}


def test_every_public_name_exists():
    assert [name for name in labctl.__all__ if not callable(getattr(labctl, name))] == []


def test_demo(tmp_path, real):
    result = cli_json("demo", "--out", tmp_path, "--antenna", real / "antennas" / "g5rv_tuner_bypassed.s1p")
    assert [tune["band"] for tune in result["tunes"] if not tune["matched"]] == ["160m"]
    assert all(tune["measured_vswr"] <= 1.5 and tune["relay_writes"] <= 3 for tune in result["tunes"][1:])
    assert {"cube.h5", "model.h5", "report.html"} <= {path.name for path in tmp_path.iterdir()}
    printed = cli("demo", "--out", tmp_path).stdout
    assert "Swept 0 codes" in printed
    assert "28.500" in printed


def test_init_keeps_what_the_user_changed(tmp_path):
    assert str(tmp_path / "configs" / "demo.yaml") in cli_json("init", tmp_path)["written"]
    assert cli_json("check", tmp_path / "configs" / "sweep-all.yaml")["codes"] == 32768
    (tmp_path / "configs" / "demo.yaml").write_text("mine")
    assert cli_json("init", tmp_path)["written"] == []
    assert (tmp_path / "configs" / "demo.yaml").read_text() == "mine"


def test_plan():
    tuner = CONFIGS / "tuners" / "pi-20.yaml"
    codes = cli_json("plan", "--tuner", tuner)["codes"]
    assert 318 < len(codes) <= 400
    assert list(map(int, cli("plan", "--tuner", tuner).stdout.split())) == codes


def test_export_import_fit_gives_the_same_model(run, tmp_path):
    cli("export", run / "cube.h5", "-o", tmp_path / "files")
    (tmp_path / "tuner.yaml").write_text(labctl.open_cube(run / "cube.h5").tuner.model_dump_json())
    cli("import", tmp_path / "files", "--tuner", tmp_path / "tuner.yaml", "-o", tmp_path / "cube.h5")
    fitted = cli_json("fit", tmp_path / "cube.h5", "-o", tmp_path / "model.h5")
    assert (fitted["model"], fitted["error"]) == ("cascade", pytest.approx(cli_json("info", run / "model.h5")["error"]))
    assert cli_json("fit", tmp_path / "cube.h5", "-o", tmp_path / "model.h5", "--model", "table")["error"] is None


def test_an_export_says_how_to_replace_itself(run, tmp_path):
    asked = ("export", run / "cube.h5", "-o", tmp_path / "one.s2p", "--code", "0x10")
    cli(*asked)
    assert "code 16," in (tmp_path / "one.s2p").read_text()
    assert "--overwrite" in cli(*asked, status=2).stderr


def test_match(run, tmp_path):
    best = labctl.load_model(run / "model.h5").match(7.1e6, 25 - 50j)
    asked = ("match", run / "model.h5", "--frequency", "7100 kHz")
    found = cli_json(*asked, "--load", "25 - j50", "--runners-up", 2)
    assert (found["frequency"], found["code"], found["matched"]) == (7.1e6, best.code, True)
    assert found["settings"] == {"c": best.code & 31, "l": best.code >> 5 & 31, "side": best.code >> 10}
    assert len(found["runners_up"]) == 2
    (tmp_path / "antenna.s1p").write_text("# MHz Z RI R 1\n7 25 -50\n8 25 -50\n")
    assert str(best.code) in cli(*asked, "--antenna", tmp_path / "antenna.s1p").stdout
    assert cli_json(*asked, "--load", tmp_path / "antenna.s1p")["code"] == best.code
    assert "No match" in cli(*asked, "--load", "1-900j", status=3).stdout
    assert cli_json(*asked, "--load", "50j", status=3)["loss_db"] is None


def test_tune(run):
    asked = ("tune", run / "small.yaml", "--out", run, "--frequency", "7.1MHz")
    assert cli_json(*asked)["measured_vswr"] <= 1.5
    assert "No match" in cli(*asked, "--set", "bench.simulate.antenna=2-700j", status=3).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("match model.h5 --frequency 30MHz --load 50", "does not extrapolate"),
        ("match model.h5 --frequency 7,1MHz --load 50", "comma"),
        ("match model.h5 --frequency 7MHz", "--load Z or --antenna"),
        ("match model.h5 --frequency 7MHz --load -5+3j", "negative resistance"),
        ("match cube.h5 --frequency 7MHz --load 50", "labctl fit"),
        ("fit cube.h5 -o cube.h5", "never overwritten"),
        ("fit cube.h5 -o small.yaml", "already exists"),
        ("fit cube.h5 -o other.h5 --model magic", "choose one of"),
        ("report cube.h5 -o small.yaml", "already exists"),
        ("info small.yaml", "not an HDF5 file"),
        ("run absent.yaml", "absent.yaml: there is no such file; check the name"),
        ("serve configs/live.yaml", "`labctl init` writes this example as configs/live.yaml"),
        ("probe configs/benches/kat500.yaml", "as configs/benches/kat500.yaml"),
        ("plan --tuner configs/tuners/kat500.yaml", "as configs/tuners/kat500.yaml"),
        ("antenna solve yagi-20m.nec", "as configs/antennas/yagi-20m.nec"),
        ("check small.yaml --set tuning.vswr=1.5:1", "write 1.5"),
        ("tune small.yaml -f 14.2", "give the unit"),
        ("export cube.h5 -o cube.xlsx", "cannot export a .xlsx file"),
        ("export cube.h5 -o one.s2p --code ten", "is not a code"),
        ("run small.yaml --out cube.h5", "is a file"),
        ("demo --antenna small.yaml", "small.yaml"),
        ("sim --vna nonesuch", "keysight-pna"),
    ],
)
def test_bad_input(run, monkeypatch, arguments, message):
    monkeypatch.chdir(run)
    result = cli(*arguments.split(), "--json", status=2)
    assert message in result.stderr
    assert result.stdout == ""


@pytest.mark.parametrize(("name", "kind"), [("tuners/pi-20", "a tuner file"), ("designs/combiner", "a design")])
def test_another_kind_of_file_is_named_as_such(name, kind):
    assert f"not an experiment but {kind}" in cli("check", CONFIGS / f"{name}.yaml", status=2).stderr


def test_drivers_say_what_they_have_met():
    drivers = {driver["name"]: driver for driver in cli_json("drivers")["drivers"]}
    assert "simulator" in drivers["keysight-pna"]["checked_against"]
    assert drivers["keysight-34980a"]["role"] == "switch"


@needs_signals
def test_sim_serves_another_process():
    with start_cli("sim") as process:
        try:
            with KeysightPna(json.loads(process.stdout.readline())["vna"]) as vna:
                vna.configure(Sweep(2e6, 3e6, 5))
                assert np.abs(vna.measure()[:, 1, 0]).min() > 0.95
        finally:
            process.terminate()
    assert process.returncode == 0


@pytest.mark.parametrize("path", sorted((CONFIGS.parent / "tests" / "data").glob("*.h5")), ids=lambda path: path.name)
def test_info_describes_every_stored_version(path):
    assert f"is a {path.name.split('-')[0]}." in cli("info", path).stdout


def test_files_with_s12_and_s22_at_minus_200_db_give_no_model(tmp_path):
    (tmp_path / "tuner.yaml").write_text("{name: box, banks: [{name: a, kind: opaque, bits: 1}]}")
    for code in range(2):
        (tmp_path / f"code_{code}.s2p").write_text("# MHz S DB R 50\n7 -10 20 -1 -30 -200 0 -200 0\n")
    cli("import", tmp_path, "--tuner", tmp_path / "tuner.yaml", "-o", tmp_path / "cube.h5")
    refusal = cli("fit", tmp_path / "cube.h5", "-o", tmp_path / "model.h5", "--model", "table", status=2)
    assert "S12 and S22 are zero" in refusal.stderr
