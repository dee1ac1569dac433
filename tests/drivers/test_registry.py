import subprocess
import sys

import pytest

from labctl_drivers.errors import LabctlError
from labctl_drivers.interfaces import Switch, Vna
from labctl_drivers.registry import available_drivers, create_driver, load_driver
from labctl_drivers.switch.keysight_34980a import Keysight34980A
from labctl_drivers.vna.keysight_pna import KeysightPna
from tests.support.experiments import cli
from tests.support.instruments import conversation

RESOURCE = "TCPIP::vna.example::5025::SOCKET"
PLUGIN = """
from typing import Literal
from labctl_drivers.switch.keysight_34980a import Keysight34980A

class Board(Keysight34980A):
    def __init__(self, resource, *, timeout=1.0, unit: int, order: Literal["big", "little"] | None = None):
        if unit < 0:
            raise ValueError("the unit is negative")
        self.unit = unit
"""


@pytest.fixture
def third_party(tmp_path, monkeypatch):
    (tmp_path / "acme_boards.py").write_text(PLUGIN)
    (tmp_path / "acme_broken.py").write_text("raise RuntimeError('no licence')")
    info = tmp_path / "acme-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: acme\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[labctl.drivers]\nacme = acme_boards:Board\nbroken = acme_broken:X\nodd = acme_boards:Literal\n"
        "bare = labctl_drivers.interfaces:Switch\nnumato = acme_boards:Board\n"
    )
    monkeypatch.syspath_prepend(tmp_path)


def test_our_drivers_load_by_name():
    assert load_driver("keysight-pna", Vna) is KeysightPna
    assert load_driver("keysight-34980a", Switch) is Keysight34980A


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("Keysight_PNA", "no vna driver 'Keysight_PNA'.*Did you mean keysight-pna"),
        ("keysight-34980a", "is not a vna driver; the vna drivers are: .*keysight-pna"),
    ],
)
def test_a_wrong_name_lists_the_right_ones(name, complaint):
    with pytest.raises(LabctlError, match=complaint):
        load_driver(name, Vna)


def test_a_broken_third_party_driver_harms_only_itself(third_party):
    names = set(available_drivers())
    assert {"acme", "keysight-pna", "keysight-34980a"} <= names
    assert not {"broken", "odd"} & names
    with pytest.raises(LabctlError, match="does not load: RuntimeError: no licence"):
        load_driver("broken", Switch)
    with pytest.raises(LabctlError, match="not a subclass"):
        load_driver("odd", Switch)
    with pytest.raises(LabctlError, match="lacks check_channels and close and open and read and write"):
        load_driver("bare", Switch)


def test_a_name_that_two_packages_use_is_neithers(third_party):
    with pytest.raises(LabctlError, match=r"both acme_boards:Board and labctl_drivers\.switch\.numato:Numato"):
        load_driver("numato", Switch)


def test_the_list_of_drivers_says_why_one_is_missing(third_party):
    listing = cli("drivers")
    assert "acme" in listing.stdout
    assert "no licence" in " ".join(listing.stderr.split())


def test_creating_touches_nothing():
    with conversation() as server:
        vna = create_driver("keysight-pna", Vna, server.resource, 3.0, {"max_magnitude": 20, "display": False})
        vna.close()
    assert (vna.resource, vna.timeout) == (server.resource, 3.0)


@pytest.mark.parametrize(
    ("resource", "timeout", "options", "complaint"),
    [
        (RESOURCE, 1, {"dispaly": True}, "no option 'dispaly'.*Did you mean display"),
        (RESOURCE, 1, {"timeout": 3}, "no option 'timeout'"),
        (RESOURCE, 1, {"display": "no"}, "must be true or false, not 'no'"),
        (RESOURCE, 1, {"max_magnitude": True}, "must be a number"),
        (RESOURCE, 1, {"max_magnitude": 0}, "must be from 1"),
        (RESOURCE, 0, {}, "timeout must be above 0"),
        ("vna.example:5025", 1, {}, "not the VISA resource name"),
    ],
)
def test_bad_settings_are_named(resource, timeout, options, complaint):
    with pytest.raises(LabctlError, match=complaint):
        create_driver("keysight-pna", Vna, resource, timeout, options)


def test_a_third_partys_options_are_checked_too(third_party):
    assert create_driver("acme", Switch, RESOURCE, 1, {"unit": 2, "order": "big"}).unit == 2
    for options, complaint in [
        ({}, "needs the option unit"),
        ({"unit": 1.5}, "a whole number"),
        ({"unit": -1}, "the unit is negative"),
        ({"unit": 1, "order": "middle"}, "'big' or 'little' or null"),
    ]:
        with pytest.raises(LabctlError, match=complaint):
            create_driver("acme", Switch, RESOURCE, 1, options)


def test_the_package_and_its_errors_import_nothing_heavy():
    code = "import sys, labctl_drivers.errors; print(sorted({'numpy', 'pyvisa'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
