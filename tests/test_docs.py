"""The manual's examples run, and its links lead somewhere."""

import inspect
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from ruamel.yaml import YAML
from typer.main import get_command

import labctl
from labctl.cli.main import app
from labctl_drivers.registry import available_drivers
from tests.support.experiments import FEWER_RELAYS, cli, small_experiment
from tests.support.paths import ROOT
from tests.support.plugins import DOCS, blocks

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These need a bench or never end, or other tests run them; here only their options are tried.
AT_A_BENCH = ("demo", "run", "serve", "sim", "calibrate", "check", "probe", "tune")
# Every command of these pages is run, `serve` aside, on a smaller tuner or sweep.
FOLLOWED = {
    "tutorials/first-run.md": [],
    "how-to/calibrate.md": ["sweep.points=10", *FEWER_RELAYS],
    "how-to/find-a-faulty-relay.md": ["sweep.points=15", *FEWER_RELAYS],
    "how-to/resume-or-repeat.md": ["steps.0.sweep.count=5"],
}
COMMANDS = get_command(app).commands


def commands(page):
    """Each command's arguments and exit status. A line that should fail ends in `# exits with N`."""
    lines = re.findall(r"^(?: {4})?labctl (\S+ .*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [
        (shlex.split(line, comments=True), int(line.partition("# exits with ")[2] or 0))
        for line in lines
        if line.split()[0] in COMMANDS
    ]


def pages(having):
    chosen = [page for page in PAGES if having(page)]
    return pytest.mark.parametrize("page", chosen, ids=[page.relative_to(ROOT).as_posix() for page in chosen])


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """As after `labctl init` and `labctl demo`, with the files that the manual takes its reader to have."""
    folder = tmp_path_factory.mktemp("manual")
    labctl.write_examples(folder)
    shutil.copytree(ROOT / "data", folder / "data")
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


@pages(lambda page: blocks(page, "python"))
def test_python_examples_run(page, folder):
    script = folder / f"{page.stem}_examples.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    assert runpy.run_path(str(script))


@pages(lambda page: commands(page) and page not in [DOCS / name for name in FOLLOWED])
def test_commands_run(page, folder):
    for command, status in commands(page):
        result = cli(*command, "--help") if command[0] in AT_A_BENCH else cli(*command, status=status)
        assert result.stdout


@pytest.mark.parametrize("name", FOLLOWED)
def test_a_page_can_be_followed_from_an_empty_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = DOCS / name
    cli("init")
    for file in re.findall(r"Save this as `(.*?)`", page.read_text(encoding="utf-8")):
        Path(file).write_text(blocks(page, "yaml")[0], encoding="utf-8")
    printed = ""
    for command, status in commands(page):
        extra = [f"--set={change}" for change in FOLLOWED[name]] * (command[0] in AT_A_BENCH)
        printed += cli(*command, *extra, *["--help"] * (command[0] == "serve"), status=status).stdout
    assert printed
    for shown in blocks(page, "text"):
        assert " ".join(shown.splitlines()[-1].split()) in " ".join(printed.split())


def test_the_mock_instruments_serve_a_users_own_pytest_suite(tmp_path):
    page = DOCS / "how-to" / "test-with-mock-instruments.md"
    (tmp_path / "mock-bench.yaml").write_text(blocks(page, "yaml")[0], encoding="utf-8")
    (tmp_path / "test_my_bench.py").write_text(blocks(page, "python")[0], encoding="utf-8")
    result = subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
    assert "3 passed" in result.stdout


@cache
def schemas():
    kinds = ("experiment", "tuner", "bench", "design", "antenna", "study")
    return [jsonschema.Draft202012Validator(labctl.json_schema(kind) | {"required": []}) for kind in kinds]


@pages(lambda page: blocks(page, "yaml"))
def test_yaml_examples_are_parts_of_some_kind_of_file(page):
    for block in blocks(page, "yaml"):
        assert any(schema.is_valid(YAML(typ="safe").load(block)) for schema in schemas()), block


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


@pages(Path.exists)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], name


def test_the_api_reference_has_every_public_name():
    hooks = runpy.run_path(str(DOCS / "hooks.py"))
    text = "".join((DOCS / "reference" / name).read_text(encoding="utf-8") for name in ("api.md", "driver-api.md"))
    entries = set(re.findall(r"^::: (.*)", hooks["on_page_markdown"](text), re.MULTILINE))
    drivers = {f"{driver.__module__}.{driver.__name__}" for driver in available_drivers().values()}
    assert entries >= {f"labctl.{name}" for name in labctl.__all__} | drivers


@pytest.mark.parametrize("name", labctl.__all__)
def test_each_public_name_has_a_docstring_that_names_its_parameters(name):
    public = getattr(labctl, name)
    assert public.__doc__
    if inspect.isfunction(public):
        for parameter in inspect.signature(public).parameters.values():
            assert parameter.kind != parameter.VAR_KEYWORD
            assert f"{parameter.name}:" in public.__doc__
