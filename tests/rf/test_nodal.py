import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose
from skrf.circuit import Circuit
from skrf.media import DefinedGammaZ0

from labctl.errors import InputError
from labctl.rf.nodal import GROUND, SPEED_OF_LIGHT, Netlist

FREQUENCY = np.linspace(1e6, 30e6, 30)
OMEGA = 2 * np.pi * FREQUENCY
GRID = skrf.Frequency.from_f(FREQUENCY, unit="Hz")
THROUGH = np.array([[0, 1], [1, 0]])


def two_port():
    netlist = Netlist()
    netlist.port("in")
    netlist.port("out")
    return netlist


def assert_s(actual, expected):
    assert_allclose(actual, np.broadcast_to(expected, actual.shape), rtol=0, atol=1e-10)


def in_series(impedance):
    reflected = (impedance / (impedance + 100))[:, None, None]
    return reflected * np.eye(2) + (1 - reflected) * THROUGH


def test_a_bridged_t_agrees_with_scikit_rf():
    netlist = two_port()
    netlist.capacitor("in", "middle", 100e-12)
    netlist.resistor("middle", "out", 33)
    netlist.coil("middle", GROUND, 2e-6)
    netlist.capacitor("in", "out", 20e-12)

    media = DefinedGammaZ0(GRID, z0=50)
    c, r = media.capacitor(100e-12, name="c"), media.resistor(33, name="r")
    coil, bridge = media.inductor(2e-6, name="l"), media.capacitor(20e-12, name="bridge")
    circuit = Circuit(
        [
            [(Circuit.Port(GRID, "in"), 0), (c, 0), (bridge, 0)],
            [(Circuit.Port(GRID, "out"), 0), (r, 1), (bridge, 1)],
            [(c, 1), (r, 0), (coil, 0)],
            [(coil, 1), (Circuit.Ground(GRID, "ground"), 0)],
        ]
    )
    assert_s(netlist.solve(FREQUENCY).s, circuit.network.s)


def test_q_is_reactance_over_resistance():
    netlist = two_port()
    netlist.coil("in", "middle", 1e-6, q=80)
    netlist.capacitor("middle", "out", 200e-12, q=500)
    impedance = OMEGA * 1e-6 * (1j + 1 / 80) + 1 / (OMEGA * 200e-12 * (1j + 1 / 500))
    assert_s(netlist.solve(FREQUENCY).s, in_series(impedance))


@pytest.mark.parametrize("coefficient", [0.3, -0.6, 1.0])
def test_coupled_coils_make_a_transformer(coefficient):
    netlist = two_port()
    netlist.couple(netlist.coil("in", GROUND, 1e-6), netlist.coil("out", GROUND, 4e-6), coefficient)
    z = 1j * OMEGA[:, None, None] * np.array([[1, 2 * coefficient], [2 * coefficient, 4]]) * 1e-6
    assert_s(netlist.solve(FREQUENCY).s, skrf.network.z2s(z, 50))


def test_a_lossy_line_agrees_with_scikit_rf():
    netlist = two_port()
    netlist.line("in", "out", 7.0, impedance=75, velocity_factor=0.66, q=40)
    beta = OMEGA / (0.66 * SPEED_OF_LIGHT)
    media = DefinedGammaZ0(GRID, z0_port=50, z0=75, gamma=beta / 80 + 1j * beta)
    assert_s(netlist.solve(FREQUENCY).s, media.line(7.0, "m").s)


@pytest.mark.parametrize("half_waves", [0, 1, 2, 3])
def test_whole_half_waves_of_any_line_repeat_the_load(half_waves):
    netlist = two_port()
    netlist.line("in", "out", half_waves * SPEED_OF_LIGHT / 20e6, impedance=450)
    assert_s(netlist.solve(10e6).s, (-1) ** half_waves * THROUGH)


def test_islands_and_loops_of_wire_change_nothing():
    netlist = two_port()
    netlist.wire("in", "out")
    netlist.resistor("in", "out", 0)
    netlist.coil("out", "in", 0)
    netlist.capacitor("in", "nowhere", 0)
    netlist.capacitor("in", "loose", 1e-9)
    netlist.resistor("island", "shore", 10)
    assert_s(netlist.solve(FREQUENCY).s, THROUGH)


def test_a_port_need_not_touch_ground():
    netlist = Netlist()
    netlist.port("a", "b")
    netlist.resistor("a", "b", 150)
    assert_s(netlist.solve(FREQUENCY).s, 0.5)


def test_a_switch_is_a_resistance_or_a_capacitance():
    netlist = two_port()
    netlist.switch("in", "out", bit=2, closed_when_set=False, resistance=0.5, capacitance=3e-12)
    closed, opened = netlist.solve(FREQUENCY).terminate([0b011, 0b100])
    assert_s(closed, in_series(np.full(len(OMEGA), 0.5)))
    assert_s(opened, in_series(1 / (1j * OMEGA * 3e-12)))


def test_ideal_switches_may_float_a_node_or_close_a_loop():
    netlist = two_port()
    netlist.switch("in", "middle", 0)
    netlist.switch("in", "middle", 1)
    netlist.switch("middle", "out", 2)
    for code, s in enumerate(netlist.solve(FREQUENCY).terminate(range(8))):
        assert_s(s, THROUGH if code > 4 else np.eye(2))


def test_a_long_sweep_is_solved_in_pieces():
    frequency = np.linspace(1e6, 30e6, 20_001)
    netlist = two_port()
    netlist.coil("in", "out", 1e-6)
    netlist.switch("in", "out", 0)
    opened, closed = netlist.solve(frequency).terminate([0, 1])
    assert_s(opened, in_series(2j * np.pi * frequency * 1e-6))
    assert_s(closed, THROUGH)


@pytest.mark.parametrize("frequency", [0, -1e6, np.nan, np.inf, [[1e6]]])
def test_bad_frequencies_are_refused(frequency):
    with pytest.raises(InputError, match="above 0 Hz"):
        two_port().solve(frequency)
