import shutil

import numpy as np
import pytest
import skrf

from labctl.config.design_file import load_design
from labctl.io.networks.touchstone import touchstone_text
from tests.support.experiments import cli, cli_json
from tests.support.matching import PAPER, hertz, paper_load, write_load
from tests.support.paths import CONFIGS

DESIGNS = CONFIGS / "designs"
WILKINSON = ("design", "divider", "--powers", "1,1", "--frequency", "7MHz")


def network(path):
    read = skrf.Network()
    read.read_touchstone(str(path))
    return read


def test_match_writes_the_network_at_the_loads_frequencies_and_reference(tmp_path):
    (band, _, _, best), load, out = PAPER[0], paper_load(tmp_path), tmp_path / "net.s2p"
    low, high = hertz(band)
    found = cli_json("design", "match", "--load", load, "--band", f"{low}:{high}", "-o", out)
    assert [each["kind"] for each in found["elements"]] == ["shunt_c", "series_l", "shunt_l"]
    assert np.array_equal(network(out).f, network(load).f)
    assert (network(out).z0 == 1).all()
    gain = 1 - np.abs((network(out) ** network(load)).s[80:161, 0, 0]) ** 2
    assert gain.min() == pytest.approx(found["min_gain"])
    assert gain.min() >= best


def test_a_given_source_is_the_files_reference(tmp_path):
    load = write_load(tmp_path / "a.s1p", np.array([7e6, 7.1e6, 7.2e6]), np.full(3, 20 - 30j))
    cli("design", "match", "--load", load, "--source", 75, "--band", "7.1MHz", "-o", tmp_path / "net.s2p")
    assert (network(tmp_path / "net.s2p") ** network(load)).z[1, 0, 0] == pytest.approx(75, abs=0.1)
    assert (network(tmp_path / "net.s2p").z0 == 75).all()


def test_transformer():
    found = cli_json("design", "transformer", "--source", 50, "--load", 100, "--sections", 2, "--bandwidth", 0.8)
    assert [*found["impedances"], found["max_reflection"]] == pytest.approx([61.6942, 81.0448, 0.073628], rel=1e-5)


def test_divider_ports_follow_the_order_given(tmp_path):
    cli("design", "divider", "--powers", "4,1,3", "--frequency", "14.2MHz", "-o", tmp_path / "out.sNp")
    written = network(tmp_path / "out.s4p")
    assert np.abs(written.s[written.f == 14.2e6][0, 1:, 0]) ** 2 == pytest.approx([4 / 8, 1 / 8, 3 / 8])


@pytest.mark.parametrize("file", sorted(DESIGNS.glob("*.yaml")), ids=lambda file: file.stem)
def test_every_example_prints_its_parts(file):
    kind = {"combiner": "divider"}.get(file.stem, file.stem.split("-")[0])
    assert "from the" in cli("design", kind, file).stdout


@pytest.mark.parametrize("name", ["match-40m", "transformer", "divider-8"])
def test_pages(tmp_path, name):
    cli("design", name.split("-")[0], DESIGNS / f"{name}.yaml", "-o", tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text(encoding="utf-8").count("data:image/svg+xml") == 2 + ("match" in name)


def test_a_combiners_drawing_shows_the_failure_the_powers_and_the_voltages(tmp_path):
    cli("design", "divider", DESIGNS / "combiner.yaml", "-o", tmp_path / "combiner.svg")
    drawing = (tmp_path / "combiner.svg").read_text(encoding="utf-8")
    for text in ("failed (short)", "125 W", "62.5 W", "237 V", "Standing wave, peak V"):
        assert text in drawing


def test_a_touchstone_file_of_unequal_ports_is_matched_once_renormalised(tmp_path):
    cli(*WILKINSON, "--impedance", "50,75,75", "-o", tmp_path / "out.s3p")
    written = network(tmp_path / "out.s3p")
    written.renormalize([50, 75, 75])
    assert np.abs(written.s[written.f == 7e6][0]) ** 2 == pytest.approx(
        np.array([[0, 0.5, 0.5], [0.5, 0, 0], [0.5, 0, 0]]), abs=1e-7
    )


def test_options_replace_the_keys_of_a_file():
    found = cli_json("design", "divider", DESIGNS / "combiner.yaml", "--failed", "1,2", "--failure", "matched")
    assert found["combiner"]["output"] == pytest.approx(250)
    assert "holds a divider" in cli("design", "match", DESIGNS / "combiner.yaml", status=2).stderr


@pytest.mark.parametrize("name", ["a.s3p", "a.cir", "a.pdf"])
def test_only_an_earlier_design_is_replaced(tmp_path, name):
    out, other = tmp_path / name, tmp_path / "other.s3p"
    cli(*WILKINSON, "-o", out)
    first = out.read_bytes()
    cli(*WILKINSON, "--impedance", 75, "-o", out)
    assert out.read_bytes() != first
    out.write_text(measurement := touchstone_text([7e6], np.zeros((1, 3, 3)), comments=["labctl"]))
    assert "not an earlier design" in cli(*WILKINSON, "-o", other, "-o", out, status=2).stderr
    assert out.read_text() == measurement
    assert not other.exists()


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("divider --powers 1,1 --frequency 7MHz -o a.s2p", 2, "end the name in .s3p"),
        ("divider --powers 1,1 --frequency 7MHz -o a.txt", 2, "(SPICE)"),
        ("divider --powers 1,x --frequency 7MHz", 2, "expected a number"),
        ("divider --outputs 1024 --links 0 --points 3 --frequency 7MHz -o a.sNp", 2, "choose some outputs"),
        ("transformer --source 50 --load 9 --sections 2 --bandwidth 1 -o a.s2p", 2, "give `frequency`"),
        ("transformer --source 50 --load 9 --ripple 0.001 --bandwidth 1.9", 3, "12 is the limit"),
        ("match --load 50", 2, "band: is missing"),
    ],
)
def test_refusals(tmp_path, monkeypatch, arguments, status, message):
    monkeypatch.chdir(tmp_path)
    assert message in cli("design", *arguments.split(), status=status).stderr
    assert not list(tmp_path.iterdir())


def test_compare_passes_or_fails(tmp_path):
    file, measured = shutil.copy(DESIGNS / "divider-5.yaml", tmp_path), tmp_path / "built.s2p"
    design = load_design(file)
    s = design.s(design.sweep)[:, [[0], [3]], [0, 3]] * np.array([[1, 0.97], [0.97, 1]])
    measured.write_text(touchstone_text(design.sweep, s))
    compare = ("design", "compare", file, measured)
    assert cli_json(*compare, "--ports", "1,4", "--db", 0.3)["passed"]
    failed = cli_json(*compare, "--ports", "1,4", "--db", 0.2, "-o", tmp_path / "page.html", status=1)
    assert failed["checks"][1]["worst"] == pytest.approx(-20 * np.log10(0.97))
    assert "Failed" in (tmp_path / "page.html").read_text(encoding="utf-8")
    cli(*compare, "--ports", "1,2", status=1)
    assert "with `ports`" in cli(*compare, status=2).stderr
    assert "no point within" in cli(*compare, "--ports", "1,4", "--band", "40m", status=2).stderr


def test_a_one_port_is_compared_with_the_load_in_place(tmp_path):
    matched = write_load(tmp_path / "matched.s1p", np.array([7.1e6]), np.array([51.0]))
    (file := tmp_path / "match.yaml").write_text("match: {load: 10-40j, band: 7.1MHz}")
    assert cli_json("design", "compare", file, matched)["checks"][0]["worst"] == pytest.approx(1 / 101, abs=1e-3)
