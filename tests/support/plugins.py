"""Installs the third-party package that a page of the manual shows."""

import importlib.util
import os
import re
import subprocess
import sys

import pytest

from tests.support.paths import ROOT

DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def installed_from(page, module, folder):
    """The environment of a process that has the package."""
    if not (importlib.util.find_spec("hatchling") or os.environ.get("CI")):
        pytest.skip("needs hatchling")
    package, site = folder / "package", folder / "site"
    package.mkdir()
    (package / module).write_text(blocks(page, "python")[0])
    (package / "pyproject.toml").write_text(blocks(page, "toml")[0])
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--disable-pip-version-check"]
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", *offline, "--target", site, package], check=True)
    return os.environ | {"PYTHONPATH": str(site)}
