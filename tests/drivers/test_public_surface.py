"""What third parties may rely on. Adding to it is a promise, so it is spelled out here."""

import importlib
import pkgutil

import labctl_drivers
from labctl_drivers.registry import available_drivers
from labctl_drivers.transport import Transport
from tests.support.paths import ROOT

MANUAL = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").rglob("*.md"))
FOR_LABCTL_ALONE = {"registry", "trace_file", "rig.interface", "switch.multiplexers"}


def public_modules():
    for found in pkgutil.walk_packages(labctl_drivers.__path__, "labctl_drivers."):
        name = found.name.removeprefix("labctl_drivers.")
        if not (found.ispkg or "._" in found.name or name in FOR_LABCTL_ALONE):
            yield importlib.import_module(found.name)


def test_the_public_names_are_the_drivers_and_those_in_the_manual():
    names = {name for module in public_modules() for name in module.__all__ if hasattr(module, name)}
    drivers = {driver.__name__ for driver in available_drivers().values()}
    assert names - drivers == {
        *("LabctlError", "InstrumentError", "LinkError", "SettingError"),
        *("Driver", "Switch", "Vna", "Sweep", "VnaState", "Transport", "SwitchGroup"),
        *("record_trace", "replay_trace", "TraceError"),
    }
    assert drivers <= names
    assert [name for name in names if name not in MANUAL] == []


def test_the_manual_has_all_that_a_transport_offers():
    page = (ROOT / "docs" / "how-to" / "write-a-driver.md").read_text(encoding="utf-8")
    offered = [name for name in dir(Transport("Meter", "ASRL3::INSTR", 1)) if not name.startswith("_")]
    assert [name for name in offered if f"`{name}`" not in page and f"`{name}(" not in page] == []
