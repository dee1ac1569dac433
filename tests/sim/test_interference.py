from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from labctl.config.bench_file import BenchFile
from labctl.sim.bench import SimulatedBench
from labctl.sim.servers.vnas import VNAS
from labctl_drivers.interfaces import Sweep, Vna
from labctl_drivers.registry import create_driver
from tests.sim.test_world import TUNER, world_of

DIAL = 7.1e6
STATION = {"frequency": "7.1MHz", "level": "-10dB"}
WAVE = 10**-0.5


def heard(world, frequency=(DIAL,), **settings):
    return world.sweep(np.array(frequency), source_on=False, **settings)


def test_a_carrier_adds_to_the_reflection_at_a_new_phase_in_each_reading():
    world = world_of(antenna=150, interference=[STATION])
    world.set_channels({"23": True})
    error = np.array([world.sweep([DIAL] * 20)[:, 0, 0] for _ in range(20)]) - 0.5
    assert_allclose(np.abs(error), WAVE)
    assert np.abs(error.mean(axis=0)).mean() < 0.4 * WAVE > np.abs(error.mean(axis=1)).mean()
    assert_allclose(np.abs(heard(world)[0]), [[WAVE, WAVE], [0, 0]])


def test_through_the_tuner_it_is_what_a_voltage_divider_gives():
    antenna, coil = 20 - 80j, 2j * np.pi * DIAL * 2e-6
    world = world_of(antenna=antenna, interference=[STATION], delays={"through": "7ns"})
    world.set_channels({"2": True, "21": True})
    emf = WAVE * (antenna + 50) / 50
    assert abs(heard(world)[0, 0, 0]) == pytest.approx(abs(emf * 50 / (antenna + coil + 50)))


def test_error_boxes_scale_it_as_they_scale_a_small_reflection():
    world = world_of(antenna=50, error_boxes=True, interference=[STATION])
    world.set_channels({"23": True})
    assert 0.88 <= abs(heard(world)[0, 0, 0]) / WAVE <= 0.97


@pytest.mark.parametrize("closed", [[], ["21", "22"], ["22"], ["21", "23"]])
def test_paths_without_the_antenna_do_not_hear_it(closed):
    world = world_of(interference=[STATION])
    world.set_channels(dict.fromkeys(closed, True))
    assert not heard(world).any()


def test_it_follows_cables_that_are_moved_by_hand():
    world = world_of(paths={}, interference=[STATION])
    for connection in ("tuner", "through", "load", "antenna", "reversed"):
        world.cables.recable(connection)
        assert heard(world).any() == (connection in ("through", "antenna"))


def test_the_if_filter_sets_how_far_it_leaks():
    world = world_of(interference=[STATION])
    world.set_channels({"23": True})
    s = heard(world, DIAL + np.array([-500, 500, 5e3, 50e3]), if_bandwidth=1e3)[:, 0, 0]
    assert_allclose(20 * np.log10(np.abs(s)), [-13.01, -13.01, -50, -90], atol=0.01)


def test_it_can_come_and_go_and_leaves_the_noise_as_it_was():
    quiet, busy, twin = (world_of(noise=0.01) for _ in range(3))
    busy.interference = twin.interference = [STATION, {"frequency": 14e6, "level": 0}]
    for world in (quiet, busy, twin):
        world.set_channels({"23": True})
    s = heard(busy, [DIAL, 14e6])
    assert_array_equal(s, heard(twin, [DIAL, 14e6]))
    assert_allclose(np.abs(s - heard(quiet, [DIAL, 14e6]))[:, 0, 0], [WAVE, 1], rtol=1e-5)
    busy.interference = []
    assert_array_equal(heard(busy), heard(quiet))


@pytest.mark.parametrize("wanted", [100, 1000])
@pytest.mark.parametrize("driver", VNAS)
def test_every_vna_hears_it_within_its_own_bandwidth(driver, wanted):
    wanted = {"nanovna-v2": 2000, "rigexpert": 1000}.get(driver, wanted)  # Their bandwidths cannot be set.
    wiring = BenchFile(
        vna={"driver": driver},
        switch={"driver": "keysight-34980a"},
        bits=[1001, 1002],
        paths={"transmit": [], "antenna": [1003]},
        simulate={"noise": 0, "antenna": 50, "interference": [STATION]},
    )
    with (
        SimulatedBench(TUNER, wiring) as simulator,
        closing(create_driver(driver, Vna, simulator.resources["vna"], 5, {})) as vna,
    ):
        simulator.world.set_channels({"1003": True})
        vna.configure(Sweep(DIAL, DIAL + 5 * wanted, 11, wanted, -10, 1))
        s = vna.measure()[:, 0, 0]
    assert_allclose(np.abs(s[[0, 1, 10]]), WAVE * np.array([1, 0.5**0.5, 0.01]), rtol=0.01)
