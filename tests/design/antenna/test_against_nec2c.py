import numpy as np
import pytest

from labctl.design.antenna.solution import solve_antenna
from labctl.io.antenna_file import read_antenna
from labctl.rf.twoport import reflection
from tests.support.nec import UNSETTLED, differences, plain_deck, run_nec2c
from tests.support.paths import DATA
from tests.support.tools import program

DECKS = DATA / "nec"

pytestmark = pytest.mark.filterwarnings("ignore:.*first source")


def check(path, ground=None):
    solution = solve_antenna(read_antenna(path, ground=ground))
    reference = run_nec2c(program("nec2c"), plain_deck(path, ground, step=6))
    in_reflection, in_gain = differences(solution, reference)
    assert in_reflection.max() < 0.05
    assert in_gain.max() < 0.2
    assert [point.efficiency for point in solution.points] == pytest.approx(reference.efficiency, abs=0.02)


@pytest.mark.parametrize("name", sorted({path.stem for path in DECKS.glob("*.nec")} - set(UNSETTLED)))
def test_every_supported_card(name):
    check(DECKS / f"{name}.nec")


@pytest.mark.parametrize(
    ("name", "ground"),
    [
        ("dipole_80m_sy", "perfect"),
        ("double_loop_40m", "perfect"),
        ("inverted_v_80m_sy", "free"),
        ("inverted_l_perfect_ground", None),
        ("loaded_vertical_perfect_ground", None),
        ("yagi_2m_6el", None),
    ],
)
def test_decks_as_people_write_them(real, name, ground):
    check(real / "nec" / f"{name}.nec", ground)


def test_a_loading_coil_settles_where_nec2c_has_it():
    path = DECKS / "loaded-whip.nec"
    theirs = run_nec2c(program("nec2c"), plain_deck(path, step=0)).impedance
    ours = [solve_antenna(read_antenna(path), refine=refine).impedance for refine in (1, 4, 16)]
    assert np.abs(reflection(ours[0]) - reflection(theirs)).max() < 0.02
    assert np.abs(reflection(ours[2]) - reflection(ours[1])).max() < 0.05


@pytest.mark.parametrize(
    ("deck", "uneven", "even"),
    [
        (
            "GW 1 {0} 0 -8.5 6 0 -.05 11 .001|GW 2 1 0 -.05 11 0 .05 11 .001|GW 3 {0} 0 .05 11 0 8.5 6 .001|"
            "GE 1|GN 1|EX 0 2 1 0 1|FR 0 1 0 0 7.3",
            (11,),
            (98,),
        ),
        (
            "GW 1 {} 0 0 0 0 0 4 .001|GW 2 1 0 0 4 0 0 4.15 .001|GW 3 {} 0 0 4.15 0 0 7 .001|"
            "GE 1|GN 1|LD 0 2 1 1 8 50e-6|EX 0 1 1 0 1|FR 0 1 0 0 4.2",
            (8, 6),
            (27, 19),
        ),
    ],
    ids=["feed", "coil"],
)
def test_a_short_wire_among_long_segments_misleads_only_nec2c(tmp_path, deck, uneven, even):
    path, theirs = tmp_path / "a.nec", []
    for segments in (even, uneven):
        path.write_text(deck.format(*segments).replace("|", "\n"))
        theirs.append(run_nec2c(program("nec2c"), plain_deck(path, step=0)).impedance[0])
    (ours,) = solve_antenna(read_antenna(path)).impedance
    assert abs(ours - theirs[0]) < abs(theirs[1] - theirs[0]) / 10


def test_at_a_junction_nec2c_moves_towards_us_as_its_segments_shrink(real):
    path = real / "nec" / "caphat_dipole_40m_sy.nec"
    antenna = read_antenna(path, ground="free")
    ours, finer = (solve_antenna(antenna, refine=refine).impedance[0] for refine in (1, 3))
    theirs = [run_nec2c(program("nec2c"), plain_deck(path, "free", finer, step=0)).impedance[0] for finer in (1, 5, 25)]
    assert abs(reflection(ours) - reflection(finer)) < 0.05
    assert (np.diff(np.abs(np.array(theirs) - finer)) < -10).all()
