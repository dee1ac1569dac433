"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
import shlex
import shutil

import jsonschema
import numpy as np
import pytest
from ruamel.yaml import YAML
from typer.main import get_command

import labctl
from labctl.cli.main import app
from tests.support.experiments import FEWER_RELAYS, cli, small_experiment
from tests.support.paths import ROOT
from tests.support.plugins import blocks

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These need a bench or never end, or other tests run them; here only their options are tried.
AT_A_BENCH = ("demo", "run", "serve", "sim", "calibrate", "check", "probe", "tune")


def commands(page):
    lines = re.findall(r"^(?: {4})?labctl (\S+ .*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines if line.split()[0] in get_command(app).commands]


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """As after `labctl init` and `labctl demo`, with the files that the manual takes its reader to have."""
    folder = tmp_path_factory.mktemp("manual")
    labctl.write_examples(folder)
    labctl.run_demo(folder / "runs" / "demo")
    frequency = np.linspace(6, 8, 21)
    dipole = "# MHz Z RI R 1\n" + "".join(f"{f} 30 {150 * (f - 7.4)}\n" for f in frequency)
    for name in ("antenna.s1p", "dipole.s1p"):
        (folder / name).write_text(dipole)
    (folder / "match.yaml").write_text("match: {load: antenna.s1p, band: 40m}")
    labctl.write_design(labctl.load_design(folder / "match.yaml"), folder / "built.s2p")
    tuner, cube = folder / "configs" / "tuners" / "atu-100.yaml", folder / "runs" / "demo" / "cube.h5"
    for name in ("a.yaml", "b.yaml"):
        shutil.copy(tuner, folder / name)
    for name in ("spring.h5", "autumn.h5"):
        shutil.copy(cube, folder / name)
    for name, seed in (("cube.h5", 1), ("more.h5", 2)):
        steps = f"[sweep: {{seed: {seed}, cube: {name}}}]"
        labctl.run_experiment(small_experiment(folder, steps, "sweep.points=5"), folder)
    return folder


@pytest.fixture
def folder(prepared, tmp_path, monkeypatch):
    """Each page starts afresh."""
    monkeypatch.chdir(shutil.copytree(prepared, tmp_path / "manual"))
    return tmp_path / "manual"


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, folder):
    script = folder / f"{page.stem}_examples.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    assert runpy.run_path(str(script))


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_commands_run(page, folder):
    for command in commands(page):
        assert cli(*command, *["--help"] * (command[0] in AT_A_BENCH)).stdout


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "yaml")], ids=lambda page: page.name)
def test_yaml_examples_are_parts_of_some_kind_of_file(page):
    kinds = ("experiment", "tuner", "bench", "design", "antenna", "study")
    schemas = [jsonschema.Draft202012Validator(labctl.json_schema(kind) | {"required": []}) for kind in kinds]
    for block in blocks(page, "yaml"):
        assert any(schema.is_valid(YAML(typ="safe").load(block)) for schema in schemas), block


def test_the_example_experiment_and_bench_are_valid(folder):
    experiment, bench = folder / "configs" / "shack.yaml", folder / "configs" / "real.yaml"
    experiment.write_text(blocks(ROOT / "docs" / "reference" / "experiments.md", "yaml")[0])
    bench.write_text(blocks(ROOT / "docs" / "reference" / "bench-file.md", "yaml")[0])
    assert not labctl.check_experiment(labctl.load_experiment(experiment, [f"bench={bench}"]))["simulated"]


def test_the_first_real_bench_is_valid_and_runs_on_the_simulator(folder):
    file = folder / "configs" / "first.yaml"
    file.write_text(blocks(ROOT / "docs" / "tutorials" / "first-bench.md", "yaml")[0])
    assert not labctl.check_experiment(file, folder / "first")["simulated"]
    simulated = ["bench.vna.resource=null", "bench.switch.resource=null", "bench.simulate={error_boxes: true}"]
    quicker = ["bench.settle=0", "sweep.points=19", *FEWER_RELAYS]
    result = labctl.run_experiment(labctl.load_experiment(file, simulated + quicker), folder / "first")
    assert result.steps[3]["error"] < 0.01


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], name


def test_every_public_name_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in labctl.__all__ if not re.search(rf"\b{name}\b", manual)] == []
