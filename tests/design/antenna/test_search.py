import tracemalloc
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from labctl.design.antenna.genetic import genetic_search
from labctl.design.antenna.optimise import optimise_antenna
from labctl.design.antenna.solution import solve_antenna
from labctl.design.antenna.structure import Lumped
from labctl.design.antenna.synthesis import AntennaGoal, synthesise_antenna
from labctl.design.antenna.system import System
from labctl.errors import InputError
from labctl.rf.twoport import reflection, vswr
from tests.support.antennas import LEAKY, linked_dipole, ring_of_parasites, solved_whole, switched_grid

BAND = [14e6, 14.35e6]
LINKS = [0.15, 0.26, 0.33, 0.67, 0.74, 0.85]


@pytest.fixture(scope="module")
def every_state():
    antenna = ring_of_parasites(4, contacts=LEAKY)
    solutions = [solve_antenna(antenna, BAND, state=state) for state in range(16)]
    gain = np.array([[point.gain_dbi(80, 40) for point in each.points] for each in solutions])
    return antenna, np.abs(reflection([each.impedance for each in solutions])), gain


@pytest.mark.parametrize("objective", ["vswr", "gain", "mix"])
def test_states_are_ranked_by_their_worst_frequency(every_state, objective):
    antenna, gamma, gain = every_state
    merit = {"vswr": -gamma, "gain": gain, "mix": gain + 5 * 10 * np.log10(1 - gamma**2)}[objective].min(axis=1)
    found = optimise_antenna(antenna, BAND, objective=objective, direction=(80, 40), weight=5, runners_up=15)
    assert [each.state for each in (found.best, *found.runners_up)] == np.argsort(-merit).tolist()
    assert found.best.gain_dbi == pytest.approx(gain[found.best.state].min())
    assert found.best.vswr == pytest.approx(vswr(gamma[found.best.state].max()))


def test_a_vswr_limit_comes_before_gain(every_state):
    antenna, gamma, gain = every_state
    worst = vswr(gamma.max(axis=1))
    limit = worst[gain.min(axis=1).argmax()] - 1e-3
    found = optimise_antenna(antenna, BAND, objective="gain", direction=(80, 40), vswr=limit)
    assert (found.matched, found.best.state) == (True, np.where(worst <= limit, gain.min(axis=1), -99).argmax())
    found = optimise_antenna(antenna, BAND, objective="gain", direction=(80, 40), vswr=1.0)
    assert (found.matched, found.best.state) == (False, worst.argmin())


@pytest.mark.parametrize(
    ("antenna", "direction"),
    [(ring_of_parasites(16), (70, 30)), (switched_grid(16, contacts=LEAKY), None)],
    ids=["ring", "grid"],
)
def test_a_genetic_search_finds_the_optimum_in_a_tenth_of_the_states(antenna, direction):
    best = optimise_antenna(antenna, direction=direction)
    found = [optimise_antenna(antenna, direction=direction, method="genetic", seed=seed) for seed in range(10)]
    assert (best.method, {each.evaluated for each in found}) == ("exhaustive", {6553})
    assert sum(each.best.state == best.best.state for each in found) >= 9


def test_a_genetic_search_repeats_with_its_seed_and_judges_nothing_twice():
    runs = [genetic_search(np.sin, bits=7, budget=999, seed=seed)[0] for seed in (1, 1, 2)]
    assert runs[0].tolist() == runs[1].tolist() != runs[2].tolist()
    assert sorted(runs[0]) == list(range(128))


@pytest.mark.parametrize("method", ["exhaustive", "genetic"])
def test_synthesis_needs_as_few_switches_as_brute_force(method):
    antenna, spots = linked_dipole(LINKS), [7e6, 9.9e6, 14.3e6]
    system, good = System(antenna, spots), []
    for spot in spots:
        matrix = system.matrix(spot)
        good.append([s for s in range(64) if vswr(reflection(solved_whole(system, spot, s, matrix))) <= 2.5])
    fewest = min(((a ^ b) | (a ^ c)).bit_count() for a, b, c in product(*good))
    found = synthesise_antenna(antenna, [AntennaGoal(spot, 2.5) for spot in spots], method=method, budget=3000)
    assert (found.served, found.method, len(found.switches)) == (True, method, fewest)
    assert all(state.state in states for state, states in zip(found.states, good, strict=True))


def test_places_without_a_switch_become_plain_wire_or_a_cut():
    antenna = ring_of_parasites(6, contacts={"closed": Lumped(3), "open": Lumped(capacitance=5e-12)})
    found = synthesise_antenna(antenna, [AntennaGoal(14e6, direction=(90, phi), gain_dbi=7) for phi in (0, 180)])
    assert found.served
    assert 0 < len(found.switches) < 6
    switches = [s if s.name in found.switches else s._replace(closed=Lumped(), open=None) for s in antenna.switches]
    for state, phi in zip(found.states, (0, 180), strict=True):
        (point,) = solve_antenna(replace(antenna, switches=tuple(switches)), state=state.state).points
        assert (point.gain_dbi(90, phi), point.efficiency) == pytest.approx((state.gain_dbi, state.efficiency))
        assert state.gain_dbi >= 7


def test_many_states_at_many_frequencies_take_little_memory(monkeypatch):
    monkeypatch.setattr("labctl.design.antenna.goals._FIGURES_AT_ONCE", 1 << 14)
    antenna, band = linked_dipole(np.linspace(0.04, 0.93, 13)), np.linspace(14e6, 14.35e6, 16)
    optimise_antenna(antenna, method="genetic", budget=1)  # Loads the kernels.
    tracemalloc.start()
    optimise_antenna(antenna, band)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**13 * len(band) * 16


def test_a_search_of_hours_is_refused():
    antenna, band = linked_dipole(np.linspace(0.04, 0.93, 26)), np.linspace(14e6, 14.35e6, 1000)
    with pytest.raises(InputError, match="67,108,864 states at 1,000 frequencies are too many"):
        optimise_antenna(antenna, band, method="exhaustive")
    with pytest.raises(InputError, match="are too many"):
        synthesise_antenna(antenna, [AntennaGoal(band, 2)], budget=10**7)


def test_a_goal_that_no_layout_meets_is_named():
    found = synthesise_antenna(linked_dipole(LINKS), [AntennaGoal(7e6, 2), AntennaGoal(3e6, 2)], budget=2000)
    assert (found.served, found.met) == (False, (True, False))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "gain"}, "needs a direction"),
        ({"direction": (120, 0)}, "to 90 degrees"),
        ({"method": "best"}, "no method"),
        ({"vswr": 0.5}, "1 or more"),
    ],
)
def test_bad_questions_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        optimise_antenna(ring_of_parasites(2), **options)
