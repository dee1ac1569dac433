from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from labctl.design.antenna.solution import solve_antenna
from labctl.design.antenna.structure import Antenna, Load, Lumped, Source, Wire
from labctl.design.antenna.switch_reduction import Switched
from labctl.design.antenna.system import System
from labctl.design.antenna.waves import MIRROR, wavenumber
from labctl.errors import InputError, LabctlWarning
from labctl.rf.nodal import SPEED_OF_LIGHT
from tests.support.antennas import (
    LEAKY,
    antenna_of,
    at,
    linked_dipole,
    rod_polarisability,
    solved_whole,
    static_capacitance,
    switched_grid,
)

TEE = [((0, 0, 0), (0, 0, 10)), ((-8, 0, 10), (8, 0, 10))]
STAR = [((0, 0, 3), end) for end in ((0, 0, 8), (4, 0, 2), (-3, 2, 1), (0, -5, 3), (1, 1, 0.5))]
ANTENNAS = {
    "tee": antenna_of(TEE, (0, 0), ground="perfect", loads=(Load(at(1, 0.8), Lumped(20, 2e-6)),)),
    "star": antenna_of(STAR, (0, 0), [(1, 0.5), (2, 0), (3, 0.3)], contacts=LEAKY),
    "grid": switched_grid(8, contacts={"closed": Lumped(5), "open": Lumped(2000)}),
}


def test_the_textbook_dipole():
    wire = Wire("w", (0, 0, -0.25), (0, 0, 0.25), 1e-6, segments=2)
    with pytest.warns(LabctlWarning, match="0.25 wavelengths long"):
        solution = solve_antenna(Antenna("dipole", (wire,), (Source(at(0, 0.5)),), (SPEED_OF_LIGHT,)))
    (point,) = solution.points
    assert solution.unknowns == 1
    assert point.impedance == pytest.approx(73.1 + 42.5j, abs=0.05)
    assert point.peak[:2] == pytest.approx((2.15, 90), abs=0.005)
    assert abs(point.received_voltage(90, 0)) == pytest.approx(1 / np.pi)


def test_a_small_loop_radiates_as_its_area_says():
    corners = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
    loop = replace(antenna_of(zip(corners, corners[1:] + corners[:1], strict=True), (0, 0.5)), metals=())
    (point,) = solve_antenna(loop, 1e6).points
    assert point.impedance.real == pytest.approx(20 * wavenumber(1e6) ** 4, rel=0.01)
    assert point.peak.gain_dbi == pytest.approx(1.76, abs=0.02)


def test_a_junction_holds_the_charge_that_electrostatics_gives_it():
    (point,) = solve_antenna(antenna_of(TEE, (0, 0.1), ground="perfect"), 2e4, refine=4).points
    pieces = [((0, 0, 0), (0, 0, 1)), ((0, 0, 1), (0, 0, 10)), ((0, 0, 10), (8, 0, 10)), ((0, 0, 10), (-8, 0, 10))]
    expected = static_capacitance(pieces, [0, 1, 1, 1], 1e-3)
    assert -1 / (2 * np.pi * 2e4 * point.impedance.imag) == pytest.approx(expected, rel=0.002)


@pytest.mark.parametrize(("half_length", "refine"), [(0.05, 1), (0.05, 4), (0.2, 1), (0.2, 8)])
def test_a_thick_rod_has_its_electrostatic_length_however_finely_it_is_cut(half_length, refine):
    frequency, radius = 1e6, 1e-3
    system = System(antenna_of([((0, 0, -half_length), (0, 0, half_length))], (0, 0.5)), [frequency], refine)
    drive = system.mesh.incidence.T @ np.repeat(system.mesh.lengths / 2, 2)
    ours = (drive @ np.linalg.solve(system.matrix(frequency), drive)).imag / (2 * np.pi * frequency)
    shorter, longer = (rod_polarisability(half_length + error * radius, radius) for error in (-0.15, 0.15))
    assert shorter < ours < longer


@pytest.mark.parametrize("name", ANTENNAS)
def test_power_radiated_and_burnt_is_the_power_in(name):
    antenna = ANTENNAS[name]
    for point in solve_antenna(antenna, [2e6, 9e6, 30e6], state=(1 << len(antenna.switches)) // 3).points:
        assert point.efficiency < 0.999
        assert point.radiated_power() / point.power == pytest.approx(point.efficiency, rel=1e-3)


@pytest.mark.parametrize("name", ["tee", "star"])
def test_a_plane_wave_on_the_wires_gives_the_voltage_that_the_pattern_promises(name):
    antenna, frequency = replace(ANTENNAS[name], switches=()), 12e6
    system, k, (theta, phi), wave = (
        System(antenna, [frequency]),
        wavenumber(frequency),
        np.radians([55, 130]),
        (1, 0.5j),
    )
    towards = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    around = np.array([-np.sin(phi), np.cos(phi), 0])
    field = wave[0] * np.cross(around, towards) + wave[1] * around
    mesh, u = system.mesh, (np.arange(200) + 0.5) / 200
    points = mesh.starts[:, None] + u[:, None] * mesh.steps[:, None]
    along = (mesh.steps @ field)[:, None] * np.exp(1j * k * points @ towards)
    if antenna.ground == "perfect":
        along -= (mesh.steps @ (field * MIRROR))[:, None] * np.exp(1j * k * points @ (towards * MIRROR))
    angle = k * mesh.lengths[:, None]
    halves = np.stack([(along * np.sin(angle * part) / np.sin(angle)).mean(axis=1) for part in (1 - u, u)], axis=1)
    currents = np.linalg.solve(system.matrix(frequency), mesh.incidence.T @ halves.ravel())
    shorted = system.port_vectors(frequency)[:, 0] @ currents

    (point,) = solve_antenna(antenna, frequency).points
    assert point.received_voltage(55, 130, *wave) == pytest.approx(-shorted * point.impedance, rel=1e-5)


def test_the_peak_is_the_highest_gain_anywhere():
    (point,) = solve_antenna(ANTENNAS["star"], 70e6).points
    highest = point.gain_dbi(np.arange(181)[:, None], np.arange(360)).max()
    assert highest - 1e-3 <= point.peak.gain_dbi < highest + 0.02


def test_a_right_handed_helix_sends_a_right_handed_wave():
    turn = np.linspace(0, 8 * np.pi, 41)
    corners = [(0.16, 0, 0), *zip(0.16 * np.cos(turn), 0.16 * np.sin(turn), 0.03 + 0.036 * turn, strict=True)]
    helix = antenna_of(pairwise(corners), (0, 0), frequency=300e6, ground="perfect")
    (point,) = solve_antenna(helix).points
    assert point.gain_dbi(0, 0, "right") > point.gain_dbi(0, 0, "left") + 10


def test_toeplitz_blocks_equal_those_filled_one_by_one():
    ends = [((0, 0, 0), (0, 0, 6)), ((2, 0, 7), (2, 0, 1)), ((0, 1, 3), (6, 1, 3)), ((0, 3, 4), (6, 3, 4))]
    system = System(antenna_of(ends, (0, 0), segments=12, ground="perfect"), [14e6])
    quick = system.matrix(14e6)
    system.mesh.run_edges = np.arange(len(system.mesh.lengths) + 1)
    assert_allclose(quick, system.matrix(14e6), rtol=0, atol=1e-9)


def test_ground_is_a_mirror():
    monopole = solve_antenna(antenna_of([((0, 0, 0), (1, 0, 5))], (0, 0), segments=10, ground="perfect"))
    vee = solve_antenna(antenna_of([((0, 0, 0), (1, 0, 5)), ((0, 0, 0), (1, 0, -5))], (0, 0), segments=10))
    assert_allclose(2 * monopole.impedance, vee.impedance, rtol=1e-6)


@pytest.mark.parametrize("contacts", [None, LEAKY], ids=["ideal", "leaky"])
def test_states_from_the_ports_equal_those_from_the_whole_matrix(contacts):
    antenna = linked_dipole(np.linspace(0.03, 0.96, 26), contacts=contacts)
    system, states = System(antenna, [21e6]), [0, 2**26 - 1, *np.random.default_rng(1).integers(0, 2**26, 10)]
    expected = [solved_whole(system, 21e6, state) for state in states]
    assert_allclose(Switched(antenna, system.reduce(21e6)).impedance(states), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("antenna", "message"),
    [
        (linked_dipole([0.0]), "s0 is at a free end"),
        (linked_dipole([], loads=(Load(at(0, 1), Lumped(capacitance=2e-11)),)), "load on wire 0 is at a free end"),
        (replace(linked_dipole([], segments=2000), frequencies=range(10**6, 10**7, 1000)), "limit is 2502 freq"),
        (antenna_of([((0, 0, 0), (0, 0, 1))] * 800, (0, 0.5)), "limit is 700 at one joint"),
        (linked_dipole([0.2, 0.2]), "s1 is in the same place"),
        (linked_dipole([], frequency=14e9), "limit is 4000"),
        (linked_dipole([], frequency=14), "too small"),
        (linked_dipole([], segments=2), "0.49 wavelengths long"),
        (linked_dipole([], ground="perfect"), "in or under the ground"),
        (antenna_of([((0, 0, 0), (0, 0, 5)), ((0, 0, 3), (0, 0, 9))], (0, 0.2)), "overlap"),
    ],
)
def test_what_cannot_be_solved_is_refused(antenna, message):
    with pytest.raises(InputError, match=message):
        solve_antenna(antenna)


def test_a_dense_bundle_of_wires_is_refused():
    bundle = [((0.01 * x, 0.01 * y, 0), (0.01 * x, 0.01 * y, 2)) for x in range(32) for y in range(23)]
    with pytest.raises(InputError, match="pairs of segments lie close together"):
        solve_antenna(antenna_of(bundle, (0, 0.5), segments=3))


def test_thick_wires_are_warned_of():
    fat = Antenna("fat", (Wire("w", (0, 0, 0), (0, 0, 1), 0.05, 20),), (Source(at(0, 0.5)),), (150e6,))
    with pytest.warns(LabctlWarning) as caught:
        solve_antenna(fat)
    assert ["too thick for its segments" in str(each.message) for each in caught] == [True, False, False]
    assert "has not converged" in str(caught[-1].message)
