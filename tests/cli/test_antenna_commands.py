import pytest
import skrf

from tests.support.experiments import cli, cli_json
from tests.support.paths import CONFIGS

YAGI, SWITCHED, LINKED = (
    CONFIGS / "antennas" / name for name in ("yagi-20m.nec", "switched-inverted-l.yaml", "linked-dipole.yaml")
)


def test_solve_writes_what_it_prints_on_the_decks_frequencies(tmp_path):
    out = tmp_path / "yagi.s1p"
    assert "Wrote" in cli("antenna", "solve", YAGI, "-o", out, "-f", "20m", "--points", 3).stdout
    points = cli_json("antenna", "solve", YAGI, "-o", out, "--direction", "90,0")["points"]
    network = skrf.Network(out)
    assert network.f.tolist() == [point["frequency"] for point in points] == [14e6 + 5e4 * n for n in range(8)]
    assert network.z[:, 0, 0] == pytest.approx([complex(*point["impedance"].values()) for point in points])
    assert all(7 < p["gain_dbi"] == pytest.approx(p["peak_gain_dbi"]) and 0.99 < p["efficiency"] < 1 for p in points)


def test_a_measurement_is_never_replaced(tmp_path):
    out = tmp_path / "mine.s1p"
    out.write_text("# Hz S RI R 50\n1e6 0 0\n")
    assert "already exists" in cli("antenna", "solve", YAGI, "-o", out, status=2).stderr
    assert out.read_text() == "# Hz S RI R 50\n1e6 0 0\n"


def test_the_best_state_solves_to_the_same_figures_and_is_drawn(tmp_path):
    best, page = cli_json("antenna", "optimise", SWITCHED, "-f", "7.1MHz"), tmp_path / "l.html"
    closed = ",".join(best["closed"])
    solved = cli_json("antenna", "solve", SWITCHED, "-f", "7.1MHz", "--state", closed, "--report", page)
    assert (solved["state"], solved["points"][0]["vswr"]) == (best["state"], pytest.approx(best["vswr"]))
    assert page.read_text(encoding="utf-8").count("data:image/svg") == 3
    assert "No match" in cli("antenna", "optimise", SWITCHED, "-f", "80m", "--vswr", 1.1, status=3).stdout


def test_the_examples_synthesis():
    found = cli_json("antenna", "optimise", LINKED, "--serve", "7.1MHz", "--serve", "30m", "--serve", "14.2MHz")
    assert len(found["switches"]) == 4
    assert all(goal["vswr"] <= 2 for goal in found["goals"])
    assert "No layout" in cli("antenna", "optimise", LINKED, "--serve", "80m", "--budget", 100, status=3).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("solve", YAGI, "--ground", "wet"), "perfect or free"),
        (("solve", YAGI, "-f", "14.1"), "its unit"),
        (("solve", YAGI, "--direction", "north"), "theta and phi"),
        (("solve", YAGI, "-o", "yagi.s2p"), ".s1p"),
        (("solve", SWITCHED, "--state", "16"), "0 to 15"),
        (("solve", SWITCHED, "--state", "col"), "coil, upper"),
        (("optimise", YAGI), "has no switches"),
        (("optimise", LINKED, "--serve", "20m@90,0"), "minimum gain"),
        (("optimise", LINKED, "--serve", "20m", "--polarisation", "phi"), "goes with a direction"),
    ],
)
def test_bad_input(arguments, message):
    assert message in cli("antenna", *arguments, status=2).stderr


def test_real_ground_a_polarisation_angle_and_the_plots(tmp_path):
    antenna, page, plot = CONFIGS / "antennas" / "switched-inverted-l.yaml", tmp_path / "a.html", tmp_path / "a.png"
    aim = ["-f", "7.1MHz", "--ground", "poor", "--direction", "60,0", "--polarisation"]
    solved = [cli_json("antenna", "solve", antenna, *aim, each, "--report", page) for each in ("0", "theta")]
    assert solved[0]["soil"] == {"permittivity": 10, "conductivity": 0.002, "far_field_only": True}
    assert solved[0]["points"] == solved[1]["points"]
    assert "Receiving into 50 ohm" in page.read_text(encoding="utf-8")
    best = cli_json("antenna", "optimise", antenna, *aim, "45", "--objective", "gain", "--plot", plot)
    assert (best["history"][-1][1], plot.stat().st_size > 5000) == (pytest.approx(best["gain_dbi"]), True)
