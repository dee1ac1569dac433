"""Lossy ground, lines, insulation and traps, against nec2c, scikit-rf, limits and check values."""

from dataclasses import replace

import numpy as np
import pytest
import skrf
from scipy import integrate, special

import labctl
from labctl.design.antenna.soil import SOILS
from labctl.design.antenna.soil_kernel import _kernels
from labctl.design.antenna.sommerfeld import tabulate
from labctl.rf import twoport
from tests.support.antennas import LEAKY, antenna_of
from tests.support.nec import garden_antennas, over_soil, plain_deck, run_nec2c
from tests.support.paths import CONFIGS
from tests.support.tools import program

PAIR = "GW 1 21 0 -5 0 0 5 0 .001|GW 2 21 3 -5.3 0 3 5.3 0 .001|GE 0|{}|EX 0 1 11 0 1 0|FR 0 1 0 0 14.2"
SLOPER = "GW 1 31 0 -10 .4 0 10 6 .001|GE 0|{}|EX 0 1 16 0 1|FR 0 1 0 0 7.1"
DIPOLE = "GW 1 31 0 -10.24 0 0 10.24 0 .001|GE 0|{}|EX 0 1 16 0 1|FR 0 1 0 0 7"


@pytest.fixture
def solve(tmp_path):
    def solve(cards, **options):
        (tmp_path / "a.nec").write_text(cards.replace("|", "\n"))
        return labctl.solve_antenna(labctl.read_antenna(tmp_path / "a.nec"), **options).points[0]

    return solve


@pytest.fixture
def nec2c(tmp_path):
    def nec2c(cards):
        (tmp_path / "b.nec").write_text(cards.replace("|", "\n"))
        return run_nec2c(program("nec2c"), plain_deck(tmp_path / "b.nec"))

    return nec2c


@pytest.mark.parametrize("eps", [13 - 12.66j, 80 - 2.5j, 3 - 0.01j, 81 - 12660j])
@pytest.mark.parametrize(("rho", "height"), [(0, 0.3), (2.2, 0.3), (47, 0.5), (10, 6)])
def test_the_tables_equal_a_plain_integral_along_another_path(eps, rho, height):
    k = 0.1488

    def integrand(t):
        radial, slope = (
            (t + 0.02j * np.sin(np.pi * t / 2), 1 + 0.01j * np.pi * np.cos(np.pi * t / 2)) if t < 2 else (t + 0j, 1)
        )
        g0, g1 = np.sqrt(radial**2 - k * k), np.sqrt(radial**2 - eps * k * k)
        parts = np.array([(g0 - g1) / (g0 + g1), 2 * g0 * (eps - 1) / (g0 + g1) / (eps * g0 + g1)])
        return parts * special.jv(0, radial * rho) * np.exp(-g0 * height) * radial / g0 * slope

    expected = integrate.quad_vec(integrand, 0, 2 + 14 / height, points=[k, 2], epsabs=1e-6, limit=2000)[0]
    table, grid, share = tabulate(k, eps, 50, 0.3, 12)
    level, _, _, both = _kernels(k, eps, share, table, grid, rho, height)
    image = np.exp(-1j * k * np.hypot(rho, height)) / np.hypot(rho, height)
    assert [level - share * image, both * k] == pytest.approx(expected * [1, k], abs=0.003 * abs(image))


@pytest.mark.parametrize(
    ("name", "megahertz", "soil"),
    list(zip(garden_antennas(7), [3.6, 7.1, 14.2, 7.1, 3.6], ["poor", "good"] * 3, strict=False)),
)
def test_garden_antennas_agree_with_nec2c(tmp_path, name, megahertz, soil):
    path = over_soil(tmp_path, garden_antennas(megahertz)[name], megahertz, SOILS[soil])
    (point,), theirs = (
        labctl.solve_antenna(labctl.read_antenna(path)).points,
        run_nec2c(program("nec2c"), plain_deck(path)),
    )
    assert point.impedance == pytest.approx(theirs.impedance[0], rel=0.03)
    assert point.peak.gain_dbi == pytest.approx(theirs.peak_gain[0], abs=0.2)


@pytest.mark.parametrize(
    ("soil", "limit"), [("2 0 0 0 13 1e7", "1"), ("0 0 0 0 1.00001 0", "-1"), ("2 0 0 0 1 0", "-1")]
)
def test_extreme_soils_are_perfect_ground_and_free_space(solve, soil, limit):
    lossy, plain = (solve(SLOPER.format(f"GN {each}")) for each in (soil, limit))
    assert lossy.impedance == pytest.approx(plain.impedance, abs=0.02)
    assert lossy.gain_dbi([10, 50, 80], 30) == pytest.approx(plain.gain_dbi([10, 50, 80], 30), abs=0.01)


def test_efficiency_over_soil_is_the_share_that_reaches_the_sky():
    ends = [((0, -7, 5), (0, 7, 3))]
    antenna = antenna_of(ends, (0, 0.5), [(0, 0.2), (0, 0.8)], contacts=LEAKY).over(SOILS["poor"])
    for state in (1, 3):
        (point,) = labctl.solve_antenna(antenna, 10e6, state=state).points
        theta, phi = np.arange(0.25, 90, 0.5)[:, None], np.arange(0, 360, 5)
        average = np.mean(10 ** (point.gain_dbi(theta, phi) / 10) * np.sin(np.radians(theta))) * np.pi / 4
        assert 0.1 < point.efficiency == pytest.approx(average, rel=0.002)
    best = labctl.optimise_antenna(antenna, 10e6).best
    assert (best.state, best.efficiency) == (3, pytest.approx(point.efficiency))


def test_a_wire_on_the_soil_has_the_currents_of_perfect_ground(solve):
    deck = "GW 1 11 0 0 0 0 0 10 .001|GE 1|GN {}|EX 0 1 1 0 1 0|FR 0 1 0 0 7.2"
    with pytest.warns(labctl.LabctlWarning, match="touches the soil"):
        touching = solve(deck.format("2 0 0 0 13 .005"))
    asked, perfect = solve(deck.format("3 0 0 0 13 .005")), solve(deck.format(1))
    assert touching.impedance == asked.impedance == perfect.impedance
    assert (asked.peak.gain_dbi, asked.lobe.takeoff_angle) == pytest.approx((0, 26), abs=0.5)
    with pytest.raises(labctl.InputError, match="buried wires"):
        solve(deck.replace("0 0 0 0 0 10", "0 0 -1 0 0 10").format("2 0 0 0 13 .005"))


@pytest.mark.parametrize(
    ("cards", "impedance", "gains"),
    [
        ("TL 1 11 2 11 300 4", 50.07 - 48.93j, (3.59, 0.81)),
        ("TL 1 11 2 11 -300 4", 68.94 + 1.21j, (-0.40, 3.62)),
        ("TL 1 11 2 11 300 0", 55.54 - 47.53j, (3.37, 1.17)),
        ("TL 1 11 2 11 -300 4 .002 -.001 0 .005", 71.73 - 1.35j, (1.37, 1.10)),
        ("TL 1 11 2 11 50 2 0 0 1e6 0", 19.35 + 20.26j, (-4.75, 6.28)),
        ("NT 1 11 2 11 .01 -.005 -.002 .004 .003 .006", 33.90 - 26.82j, (3.22, -3.27)),
        ("LD 4 1 11 11 50 0|TL 1 11 2 11 300 4", 93.76 - 58.35j, (1.73, -4.01)),
        (f"TL 1 11 2 11 300 {299.792458 / 14.2 / 2}", 12.68 + 5.76j, None),
        ("TL 1 11 2 11 300 4|TL 0 -1", 39.66 - 6.00j, (-4.75, 6.28)),
    ],
)
def test_lines_and_networks_give_nec2cs_figures(solve, cards, impedance, gains):
    point = solve(PAIR.format(cards))
    assert point.impedance == pytest.approx(impedance, abs=0.2)
    assert point.radiated_power() / point.power == pytest.approx(point.efficiency, rel=1e-3)
    assert not gains or point.gain_dbi(90, [0, 180]) == pytest.approx(gains, abs=0.06)


def test_lines_may_meet_on_a_stub_that_is_thicker_than_it_is_long(solve, nec2c):
    deck = "GW 1 21 0 -5 0 0 5 0 .001|GW 2 21 8 -5 0 8 5 0 .001|GW 3 1 4 0 -.01 4 0 .01 .015|GE 0|"
    deck += "TL 3 1 1 11 75|TL 3 1 2 11 75|EX 0 3 1 0 1 0|FR 0 1 0 0 14.2"
    with pytest.warns(labctl.LabctlWarning, match="too thick"):
        assert solve(deck).impedance == pytest.approx(nec2c(deck).impedance[0], abs=1)


def test_a_line_may_end_on_a_far_wire(solve, nec2c):
    deck = "GW 1 21 0 -5 10 0 5 10 .001|GW 2 1 9e3 0 9e3 9e3 .1 9e3 1e-4|GE 1|GN 2 0 0 0 13 .005|"
    deck += "TL 1 11 2 1 450 12|EX 0 2 1 0 1 0|FR 0 1 0 0 14.2"
    assert solve(deck).impedance == pytest.approx(nec2c(deck).impedance[0], abs=0.5)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("LD 7 0 0 0 4.5 .002", f"LD 2 0 0 0 0 {2e-7 * (1 - 1 / 4.5) * np.log(2)}"),
        ("IS 0 1 1 10 4.5 0 .002", f"LD 2 1 1 10 0 {2e-7 * (1 - 1 / 4.5) * np.log(2)}"),
        ("LD 6 1 8 8 0 2e-6 5e-11", f"LD 1 1 8 8 {100 * 2 * np.pi * 7e6 * 2e-6} 2e-6 5e-11"),
    ],
)
def test_insulation_and_traps_are_the_loads_that_stand_for_them(solve, nec2c, ours, theirs):
    assert solve(DIPOLE.format(ours)).impedance == pytest.approx(nec2c(DIPOLE.format(theirs)).impedance[0], rel=0.015)


def test_current_sources_set_the_currents(solve):
    deck = PAIR.format("EX 6 2 11 0 0 1").replace("EX 0", "EX 6")
    with pytest.warns(labctl.LabctlWarning, match="first source"):
        point = solve(deck)
    first, second = point.currents[[10, 32], 1]
    assert second / first == pytest.approx(1j, abs=0.02)


def test_a_feed_line_is_scikit_rfs_line():
    antenna = labctl.read_antenna(CONFIGS / "antennas" / "doublet.yaml")
    (fed,), (bare,) = (
        labctl.solve_antenna(each, 7.1e6, refine=1).points for each in (antenna, replace(antenna, feed_line=()))
    )

    def line(ohms, metres, speed, decibels):
        per_second, resistance = speed * 299792458, 2 * ohms * decibels / 868.589 * 0.71**0.5
        frequency = skrf.Frequency.from_f([7.1e6], unit="Hz")
        parts = {"R": resistance, "L": ohms / per_second, "C": 1 / (ohms * per_second), "G": 0}
        return skrf.media.DistributedCircuit(frequency, z0_port=50, **parts).line(metres, "m").a[0]

    volts, amps = line(50, 5, 0.66, 2.0) @ np.diag([0.5, 2]) @ line(450, 11, 0.91, 0.5) @ [bare.impedance, 1]
    assert fed.impedance == pytest.approx(volts / amps, rel=1e-5)
    passed = bare.impedance.real / (volts * np.conj(amps)).real
    assert (fed.efficiency / bare.efficiency, 10 ** ((fed.peak.gain_dbi - bare.peak.gain_dbi) / 10)) == pytest.approx(
        (passed, passed), rel=1e-4
    )


def test_a_surface_impedance_acts_as_the_metal_that_has_it(tmp_path):
    path, ohms, found = tmp_path / "a.yaml", (np.pi * 14e6 * 4e-7 * np.pi / 1e6) ** 0.5, []
    wires = "wires: [{name: a, start: [0, 0, 0], end: [0, 0, 10]}]"
    for key in ("metal: 1e6", f"surface_impedance: {{resistance: {ohms}, reactance: {ohms}}}"):
        path.write_text(f"{key}\nfrequencies: 14MHz\nradius: 5mm\nfeed: {{wire: a}}\n{wires}")
        found.append(1 - labctl.solve_antenna(labctl.read_antenna(path)).points[0].efficiency)
    assert 0.01 < found[0] == pytest.approx(found[1], rel=0.02)


def test_a_deck_takes_switches_from_an_antenna_file(solve):
    switched, deck = (
        labctl.read_antenna(CONFIGS / "antennas" / "switched-yagi.yaml"),
        (CONFIGS / "antennas" / "yagi-20m.nec").read_text(),
    )
    for state, cards in ((1, "EX"), (0, "LD 4 1 31 31 1e12\nEX")):
        (point,) = labctl.solve_antenna(switched, 14e6, state=state, refine=1).points
        assert point.impedance == pytest.approx(solve(deck.replace("EX", cards), refine=1).impedance, rel=0.003)


def test_currents_when_receiving_obey_reciprocity():
    antenna = antenna_of([((0, -7, 5), (1, 7, 8))], (0, 0.4), [(0, 0.8)], contacts=LEAKY).over(SOILS["good"])
    solution = labctl.solve_antenna(antenna, 10e6)
    (point,) = solution.points
    feed = np.linalg.norm(solution.pieces[:, 1] - [0.4, -1.4, 6.2], axis=1).argmin()
    current = point.received_currents(60, 20, 0.6, 0.8j, load=75)[feed, 1]
    assert current == pytest.approx(-point.received_voltage(60, 20, 0.6, 0.8j) / (point.impedance + 75), rel=1e-6)
    assert point.gain_dbi(60, 20, 90.0) == pytest.approx(point.gain_dbi(60, 20, "phi"))
    assert sum(10 ** (point.gain_dbi(60, 20, angle) / 10) for angle in (30, 120)) == pytest.approx(
        10 ** (point.gain_dbi(60, 20) / 10)
    )


def test_the_main_lobe(solve):
    assert solve(DIPOLE.format("")).lobe == (pytest.approx(0, abs=1e-6), pytest.approx(78, abs=1), None, 0)
    assert solve(PAIR.format("")).lobe.front_to_back_db == pytest.approx(6.28 + 4.75, abs=0.1)
    high = solve(DIPOLE.format("GN 1").replace("10.24 0", "10.24 42.83"))  # One wavelength up.
    assert np.sin(np.radians(high.lobe.takeoff_angle)) % 0.5 == pytest.approx(0.25, abs=0.005)


def test_a_coarse_deck_is_refined_or_flagged(solve):
    deck = "GW 1 7 0 -.51 0 0 .51 0 .004|GW 2 7 .4 -.485 0 .4 .485 0 .004|GW 3 7 1 -.462 0 1 .462 0 .004|"
    deck += "GM 1 6 0 0 0 .6 0 0 3|GE 0|EX 0 2 4 0 1 0|FR 0 1 0 0 145"
    with pytest.warns(labctl.LabctlWarning) as caught:
        assert twoport.reflection(solve(deck).impedance) == pytest.approx(twoport.reflection(12 + 23j), abs=0.05)
    assert "was solved with --refine" in str(caught[0].message)
    with pytest.warns(labctl.LabctlWarning, match="has not converged"):
        assert solve(deck, refine=1).impedance == pytest.approx(18.8 + 11.2j, abs=0.1)
