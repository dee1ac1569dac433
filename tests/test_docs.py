"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest

import labctl
from tests.support.plugins import blocks

ROOT = Path(__file__).parent.parent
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in labctl.__all__ if not re.search(rf"\b{name}\b", manual)] == []
