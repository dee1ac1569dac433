from pathlib import Path

import numpy as np
import pytest

from labctl.design.antenna.solution import solve_antenna
from labctl.files.antenna_file import read_antenna
from labctl.rf.twoport import reflection
from tests.support.nec import UNSETTLED, differences, plain_deck, run_nec2c
from tests.support.tools import program

DECKS = Path(__file__).parents[2] / "data" / "nec"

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


def test_at_a_junction_nec2c_moves_towards_us_as_its_segments_shrink(real):
    path = real / "nec" / "caphat_dipole_40m_sy.nec"
    antenna = read_antenna(path, ground="free")
    ours, finer = (solve_antenna(antenna, refine=refine).impedance[0] for refine in (1, 3))
    theirs = [run_nec2c(program("nec2c"), plain_deck(path, "free", finer, step=0)).impedance[0] for finer in (1, 5, 25)]
    assert abs(reflection(ours) - reflection(finer)) < 0.05
    assert (np.diff(np.abs(np.array(theirs) - finer)) < -10).all()
