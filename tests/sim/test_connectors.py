import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from tests.sim.test_world import FREQUENCY, world_of


def test_a_connection_holds_until_a_path_relay_or_a_cable_moves():
    world, twin, other = (world_of(connector_repeatability=0.002, seed=seed) for seed in (1, 1, 2))
    for each in (world, twin, other):
        each.set_channels({"21": True, "22": True})
    first = world.sweep(FREQUENCY)
    assert_array_equal(twin.sweep(FREQUENCY), first)
    assert not np.any(other.sweep(FREQUENCY) == first)
    world.set_channels({"1": True})
    world.set_channels({"1": False, "21": True})
    assert_array_equal(world.sweep(FREQUENCY), first)
    world.set_channels({"22": False})
    world.set_channels({"22": True})
    second = world.sweep(FREQUENCY)
    world.cables.recable("tuner")
    assert not np.any((second == first) | (second == world.sweep(FREQUENCY)))


def test_a_load_shows_the_stated_rms_which_grows_with_frequency():
    world, seen = world_of(paths={}, connector_repeatability=0.002), []
    for _ in range(1000):
        world.cables.recable("load")
        seen.append(world.sweep([3e6, 30e6, 120e6])[:, 0, 0])
    ratio = np.array([0.1, 1, 4])
    assert_allclose(np.sqrt(np.mean(np.abs(seen) ** 2, axis=0)), 0.002 * np.sqrt((ratio + 2 * ratio**2) / 3), rtol=0.07)


def test_a_thru_shows_two_connections_and_stays_passive_and_reciprocal():
    world, seen = world_of(paths={}, connector_repeatability=0.002), []
    for _ in range(500):
        world.cables.recable("thru")
        seen.append(world.sweep([30e6, 6e9]))
    s = np.array(seen)
    # Two connections of two reactances each, and each turns the phase by half its normalised size.
    assert_allclose(np.angle(s[:, 0, 1, 0]).std(), 0.002 * np.sqrt(4 / 3), rtol=0.1)
    assert_allclose(s[..., 1, 0], s[..., 0, 1])
    assert np.linalg.norm(s, 2, axis=(-2, -1)).max() <= 1 + 1e-12
