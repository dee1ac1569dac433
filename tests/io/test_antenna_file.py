import pytest

from labctl.design.antenna.structure import Lumped, Metal, Span
from labctl.errors import InputError
from labctl.io.antenna_file import read_antenna
from tests.support.paths import DATA

STORED = DATA / "antenna-v1.yaml"


def test_version_1():
    antenna = read_antenna(STORED)
    assert (antenna.frequencies, antenna.ground) == ((3e6, 3.5e6, 4e6), "perfect")
    assert [(wire.start[0], wire.radius, wire.segments) for wire in antenna.wires] == [(0, 2e-3, None), (-8, 1e-3, 20)]
    assert antenna.metals == (Metal(Span(1, 0, 1), 5.8e7),)
    assert antenna.loads == ((Span(0, 0.5, 0.5), Lumped(0, 2e-6, 100e-12, True, 100)),)
    contacts = [(switch.closed, switch.open) for switch in antenna.switches]
    assert contacts == [(Lumped(0.1), Lumped(capacitance=1e-12)), (Lumped(-20j), None)]
    assert read_antenna(STORED, ground="free").ground == "free"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("feed: {wire: mast", "feed: {wire: pole", "names the wire 'pole'"),
        ("radius: 1mm\n", "", "top needs a `radius`"),
        ("name: b,", "name: a,", "used twice"),
        ("at: 0.2", "at: 2", r"switches.*at"),
        ("2uH", "2", "inductance"),
        ("copper", "cheese", "conductivity in S/m"),
        ("points: 3", "pionts: 3", "pionts"),
        ("version: 1", "version: 2", "upgrade"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    (tmp_path / "a.yaml").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"(?s)a.yaml.*{message}"):
        read_antenna(tmp_path / "a.yaml")
