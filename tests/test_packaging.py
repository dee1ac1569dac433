import tomllib

import pytest
from packaging.requirements import Requirement

from tests.support.paths import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


@pytest.mark.parametrize(
    ("system", "machine", "has_wheel"),
    [("darwin", "x86_64", False), ("darwin", "arm64", True), ("linux", "x86_64", True)],
)
def test_numba_is_held_back_only_on_intel_macs(system, machine, has_wheel):
    computer = {"sys_platform": system, "platform_machine": machine}
    needs = [each for each in map(Requirement, PROJECT["dependencies"]) if each.name == "numba"]
    limits = [each.specifier for each in needs if not each.marker or each.marker.evaluate(computer)]
    assert all("0.62.1" in limit for limit in limits)
    assert all("0.63.0" in limit for limit in limits) == has_wheel


@pytest.mark.parametrize(("extra", "package"), [("usb", "pyusb"), ("usb", "libusb-package"), ("gpib", "gpib-ctypes")])
def test_the_extras_bring_what_pyvisa_py_imports(extra, package):
    assert package in [Requirement(each).name for each in PROJECT["optional-dependencies"][extra]]
