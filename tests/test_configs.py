"""Every file in configs/ works as a user would try it, and suits its JSON Schema."""

import jsonschema
import pytest
from ruamel.yaml import YAML

import labctl
from tests.support.experiments import FEWER_RELAYS, cli, cli_json, start_cli
from tests.support.paths import CONFIGS

KINDS = {
    "configs": "experiment",
    "tuners": "tuner",
    "benches": "bench",
    "designs": "design",
    "antennas": "antenna",
    "coverage": "study",
}
FILES = sorted(path for path in CONFIGS.rglob("*") if path.is_file())
# Only the size of these is cut, to keep the tests quick.
SMALLER = {
    "sweep-all.yaml": FEWER_RELAYS,
    "t-bridged.yaml": ["sweep={start: 7MHz, stop: 7.3MHz, points: 4}", "steps.2.tune.frequencies=[7.1MHz]"],
    "nanovna.yaml": ["sweep.points=28", *FEWER_RELAYS],
    "t-network.yaml": ["sweep.points=55"],
    "production-test.yaml": ["record.serial=SN7"],
}


def read(path):
    return YAML(typ="safe").load(path)


def name(path):
    return path.relative_to(CONFIGS).as_posix()


@pytest.mark.parametrize("path", FILES, ids=name)
def test_it_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    match KINDS[path.parent.name]:
        case "experiment":
            command = ["run", path, *(f"--set={setting}" for setting in SMALLER.get(path.name, ()))]
        case "tuner":
            command = ["plan", "--tuner", path]
        case "bench":
            command = ["probe", path]
        case "design":
            command = ["design", next(key for key in read(path) if key != "version"), path]
        case "antenna":
            command = ["antenna", "solve", path]
        case "study":
            command = ["coverage", "--study", path]
    assert cli_json(*command)


@pytest.mark.parametrize("path", [path for path in FILES if path.suffix == ".yaml"], ids=name)
def test_it_suits_its_schema(path):
    validator = jsonschema.Draft202012Validator(labctl.json_schema(KINDS[path.parent.name]))
    validator.check_schema(validator.schema)
    validator.validate(read(path))
    assert not validator.is_valid(read(path) | {"no_such_key": 1})


@pytest.mark.parametrize(
    "steps", [["swep"], [{"sweep": {"paln": "all"}}], [{"sweep": {"plan": "most"}}], [{"swep": {}}]]
)
def test_the_schema_finds_a_misspelt_step(steps):
    assert not jsonschema.Draft202012Validator(cli_json("schema")).is_valid(
        read(CONFIGS / "demo.yaml") | {"steps": steps}
    )


def test_the_schema_allows_a_band_as_a_list_of_quantities(tmp_path):
    (tmp_path / "match.yaml").write_text("match: {load: 20-30j, band: [7MHz, 7.3MHz], shapes: l}")
    assert labctl.load_design(tmp_path / "match.yaml").band == (7e6, 7.3e6)
    jsonschema.validate(read(tmp_path / "match.yaml"), labctl.json_schema("design"))


@pytest.mark.parametrize(
    "job",
    [
        "temperature",
        "amateur-bands",
        "attenuator",
        "filter-bank",
        "production-test",
        "life-test",
        "divider-matrix",
        "antenna-alone",
    ],
)
def test_an_ordinary_lab_job_is_short(job):
    assert len((CONFIGS / f"{job}.yaml").read_text().splitlines()) <= 25


def test_version():
    assert cli("--version").stdout.startswith("labctl 0.")


def test_shell_completion(monkeypatch):
    for variable, value in {"_LABCTL_COMPLETE": "complete_bash", "COMP_WORDS": "labctl ca", "COMP_CWORD": "1"}.items():
        monkeypatch.setenv(variable, value)
    assert start_cli().communicate()[0].split() == ["calibrate"]
