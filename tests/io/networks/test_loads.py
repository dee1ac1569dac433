from pathlib import Path

import numpy as np
import pytest

from labctl.errors import InputError, LabctlWarning
from labctl.io.networks.loads import MeasuredLoad, read_load

pytestmark = pytest.mark.filterwarnings("error::labctl.errors.LabctlWarning")


def measured(frequency, gamma):
    return MeasuredLoad(Path("wire.s1p"), np.asarray(frequency, float), np.asarray(gamma, complex))


def dipole_behind_a_line(frequency):
    z = 60 + 400j * (frequency / 14e6 - 14e6 / frequency)
    return 0.95 * (z - 50) / (z + 50) * np.exp(-4j * np.pi * frequency * 30 / 2e8)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.s1p", "# MHz S RI R 100\n7 0.2 0"),
        ("a.s2p", "# MHz S RI R 100\n7 0.2 0 1e-4 0 0 0 0 0"),
        ("a.csv", "MHz,R,X\n7,150,0"),
    ],
)
def test_each_kind_of_file_gives_the_reflection_at_50_ohm(tmp_path, name, text):
    (path := tmp_path / name).write_text(text)
    load = read_load(path)
    assert (load.path, load.span) == (path, (7e6, 7e6))
    assert load.reflection(7e6) == pytest.approx(0.5)


def test_a_true_two_port_is_refused(real):
    with pytest.raises(InputError, match=r"2-port.*\.s1p"):
        read_load(real / "touchstone/librevna_6db_pad.s2p")


def test_an_amplifier_is_a_doubtful_load(real):
    with pytest.warns(LabctlWarning, match="S11 is taken as the load"):
        read_load(real / "switched/hmc625b_vga/att_16.5dB.s2p")


def test_a_reflection_that_turns_54_degrees_a_step():
    grid, between = np.linspace(2e6, 30e6, 57), np.linspace(2e6, 30e6, 1000)
    load = measured(grid, dipole_behind_a_line(grid))
    truth = dipole_behind_a_line(between)
    assert abs(np.interp(between, grid, load.gamma) - truth).max() > 0.1
    assert abs(load.reflection(between) - truth).max() < 0.005
    assert (load.reflection(grid) == load.gamma).all()
    assert load.reflection([[7e6, 8e6]]).shape == (1, 2)


def test_a_real_antenna_between_every_eighth_reading(real):
    fine = read_load(real / "antennas/endfed_high_branch.s1p")
    coarse = measured(fine.frequency[::8], fine.gamma[::8])
    straight = np.interp(fine.frequency, coarse.frequency, coarse.gamma)
    assert np.std(coarse.reflection(fine.frequency) - fine.gamma) < np.std(straight - fine.gamma) / 2


@pytest.mark.parametrize("points", [2, 3, 4, 200])
def test_a_passive_load_stays_passive(points):
    phase = np.random.default_rng(points).uniform(-3, 3, points)
    load = measured(np.linspace(1e6, 2e6, points), 0.999 * np.exp(1j * phase))
    assert abs(load.reflection(np.linspace(1e6, 2e6, 5000))).max() < 1


@pytest.mark.parametrize("frequency", [6.9e6, [7.1e6, 8e6], np.nan])
def test_no_extrapolation(frequency):
    with pytest.raises(InputError, match=r"wire.s1p covers 7 MHz to 7.3 MHz"):
        measured([7e6, 7.3e6], [0.1, 0.2]).reflection(frequency)


def test_a_gap_between_two_bands_is_flagged():
    grid = np.r_[np.linspace(7e6, 7.3e6, 11), np.linspace(14e6, 14.35e6, 11)]
    load = measured(grid, dipole_behind_a_line(grid))
    inside = np.array([7.29e6, 7.3e6, 14e6, 14.01e6])
    assert load.reflection(inside) == pytest.approx(dipole_behind_a_line(inside), abs=1e-4)
    with pytest.warns(LabctlWarning, match="no readings between 7.3 MHz and 14 MHz"):
        load.reflection(10.1e6)
