"""The manual's examples run, and its links lead somewhere."""

import re
import runpy

import pytest

import labctl
from tests.support.experiments import FEWER_RELAYS
from tests.support.paths import ROOT
from tests.support.plugins import blocks

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """As after `labctl init` and `labctl demo`."""
    folder = tmp_path_factory.mktemp("manual")
    labctl.write_examples(folder)
    labctl.run_demo(folder / "runs" / "demo")
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    script = folder / f"{page.stem}_examples.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    assert runpy.run_path(str(script))


def test_the_example_experiment_and_bench_are_valid(folder):
    experiment, bench = folder / "configs" / "shack.yaml", folder / "configs" / "real.yaml"
    experiment.write_text(blocks(ROOT / "docs" / "experiments.md", "yaml")[0])
    bench.write_text(blocks(ROOT / "docs" / "bench-file.md", "yaml")[0])
    assert not labctl.check_experiment(labctl.load_experiment(experiment, [f"bench={bench}"]), folder)["simulated"]


def test_the_first_real_bench_is_valid_and_runs_on_the_simulator(folder):
    file = folder / "configs" / "first.yaml"
    file.write_text(blocks(ROOT / "docs" / "first-bench.md", "yaml")[0])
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
