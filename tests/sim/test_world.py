from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from labctl.config.bench_file import BenchFile
from labctl.errors import InputError
from labctl.rf.twoport import abcd_to_s, impedance, matrix
from labctl.sim.world import World
from labctl.tuner.description import Tuner

FREQUENCY = np.array([3.5e6, 14e6, 28e6])
TUNER = Tuner(name="coils", banks=[{"name": "l", "kind": "series_l", "values": ["1uH", "2uH"]}])
PATHS = {"transmit": [], "through": [21], "tuner": [21, 22], "antenna": [23], "dummy": [22]}


def world_of(bits=(1, 2, 3), paths=PATHS, clock=lambda: 0.0, **simulate):
    bench = BenchFile(
        vna={"driver": "keysight-pna"},
        switch={"driver": "keysight-34980a"},
        bits=bits,
        paths=paths,
        simulate={"noise": 0} | simulate,
    )
    return World(TUNER, bench, clock=clock)


def reactance(code):
    return 2j * np.pi * FREQUENCY * code * 1e-6


def assert_shows_code(s, code):
    assert_allclose(s, abcd_to_s(matrix(1, reactance(code), 0, 1)), atol=1e-9)


def test_channels_make_the_code_through_the_bit_map():
    world = world_of(bits=[{"channel": 7, "invert": True}, 5, 6])
    assert world.channels == ("7", "5", "6", "21", "22", "23")
    assert (world.code, world.path) == (1, "transmit")
    world.set_channels({"7": True, "5": True})
    assert (world.code, world.code_changes) == (2, 1)
    world.set_channels({"5": True, "6": True, "99": True, "21": True})
    assert (world.code, world.code_changes, world.path) == (2, 1, "through")
    assert world.is_closed("99")
    assert not world.is_closed("22")


def test_each_path_shows_what_it_connects():
    world = world_of(antenna="25-50j")
    world.set_channels({"2": True, "21": True, "22": True})
    assert_shows_code(world.sweep(FREQUENCY), 2)
    world.set_channels({"22": False})
    assert_allclose(impedance(world.sweep(FREQUENCY)[:, 0, 0]), 25 - 50j + reactance(2))
    world.set_channels({"21": False, "23": True})
    world.antenna = 150
    assert_allclose(world.sweep(FREQUENCY), [[[0.5, 0], [0, 1]]] * 3)


@pytest.mark.parametrize(("closed", "path"), [([], "transmit"), (["22"], "dummy"), (["21", "23"], None)])
def test_other_paths_leave_the_ports_open(closed, path):
    world = world_of()
    world.set_channels(dict.fromkeys(closed, True))
    assert world.path == path
    assert_array_equal(world.sweep(FREQUENCY), [np.eye(2)] * 3)


def test_a_bench_without_paths_or_settings_is_wired_to_the_tuner():
    instrument = {"driver": "any", "resource": "never opened"}
    world = World(TUNER, BenchFile(vna=instrument, switch=instrument, bits=[1, 2]))
    assert (world.path, world.sweep_time) == ("tuner", 0)
    assert_allclose(world.sweep(FREQUENCY)[:, 1, 0], 1, atol=0.005)


def test_too_few_channels_are_refused():
    with pytest.raises(InputError, match="wires only 1"):
        world_of(bits=[1])


def test_noise_has_its_rms_and_follows_the_seed():
    frequency = np.linspace(3e6, 30e6, 2000)
    first, twin, other = (world_of(noise=0.01, seed=seed) for seed in (1, 1, 2))
    s = first.sweep(frequency)
    assert_allclose(np.sqrt(np.mean(np.abs(s - np.eye(2)) ** 2, axis=0)), 0.01, rtol=0.05)
    assert_array_equal(s, twin.sweep(frequency))
    assert not np.any(s == other.sweep(frequency))
    assert not np.any(s == first.sweep(frequency))
    assert np.abs(first.sweep(frequency, source_on=False)).max() < 0.05


def test_the_truth_has_the_parts_errors():
    world = world_of(paths={}, tolerance=0.1)
    world.set_channels({"1": True})
    built = world.circuit.tuner.banks[0].values[0] / 1e-6
    assert 1e-4 < abs(built - 1) <= 0.1
    assert_shows_code(world.sweep(FREQUENCY), built)


def test_an_early_sweep_shows_the_old_code_and_path():
    now = [0.0]
    world = world_of(settle_time="10ms", clock=lambda: now[0])
    world.set_channels({"1": True, "21": True, "22": True})
    now[0] = 0.006
    world.set_channels({"2": True})
    assert (world.code, world.path) == (3, "tuner")
    assert_array_equal(world.sweep(FREQUENCY), [np.eye(2)] * 3)
    now[0] = 0.011
    assert_shows_code(world.sweep(FREQUENCY), 1)
    now[0] = 0.017
    assert_shows_code(world.sweep(FREQUENCY), 3)


def test_threads_never_see_half_a_change():
    world = world_of(paths={})

    def flip_and_sweep(step):
        world.set_channels(dict.fromkeys("12", step % 2 == 0))
        s = world.sweep(FREQUENCY)
        assert_shows_code(s, 3 if abs(s[0, 0, 0]) > 1e-6 else 0)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(flip_and_sweep, range(200)))
