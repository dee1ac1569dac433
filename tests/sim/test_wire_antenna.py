import numpy as np
import pytest
from numpy.testing import assert_allclose

from labctl.config.bench_file import BenchFile
from labctl.design.antenna.solution import solve_antenna
from labctl.errors import InputError
from labctl.io.antenna_file import read_antenna
from labctl.rf.twoport import impedance
from labctl.sim.antenna import load_antenna
from labctl.sim.world import World
from labctl.tuner.description import Tuner
from tests.support.paths import CONFIGS

EXAMPLE = CONFIGS / "antennas" / "switched-inverted-l.yaml"
FREQUENCY = np.array([3.6e6, 14.2e6, 30e6])


def world_of(antenna_bits):
    bench = BenchFile(
        vna={"driver": "keysight-pna"},
        switch={"driver": "keysight-34980a"},
        bits=[1],
        antenna_bits=antenna_bits,
        paths={"antenna": [], "transmit": [99]},
        simulate={"noise": 0, "antenna": EXAMPLE},
    )
    return World(Tuner(name="coil", banks=[{"name": "l", "kind": "series_l", "values": ["1uH"]}]), bench)


def test_the_antennas_switches_follow_their_channels():
    world = world_of([11, 12, {"channel": 13, "invert": True}, 14])
    for closed, state in (({}, 0b0100), ({"11": True, "12": True}, 0b0111), ({"13": True, "14": True}, 0b1011)):
        world.set_channels(closed)
        assert (world.antenna_state, world.code_changes) == (state, 0)
        expected = solve_antenna(read_antenna(EXAMPLE), FREQUENCY, state=state).impedance
        assert_allclose(impedance(world.sweep(FREQUENCY)[:, 0, 0]), expected, rtol=1e-9)


def test_each_switch_needs_its_channel():
    with pytest.raises(InputError, match="4 switches, and `antenna_bits` has 2"):
        world_of([11, 12])


def test_a_deck_on_another_ground_holds_its_end_values(real):
    antenna = load_antenna({"kind": "wires", "file": real / "nec" / "dipole_80m_sy.nec", "ground": "free"})
    inside, end, beyond = antenna.reflection(np.array([3.55e6, 7.1e6, 20e9]))
    assert 60 < impedance(inside).real < 75
    assert end == beyond
