import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

from labctl.rf import twoport

THROUGH = twoport.matrix(0, 1, 1, 0)
LOADS = np.array([50, 25 - 50j, 200 + 10j, 3 + 80j, 900 - 400j])


def random_s(seed):
    """Neither reciprocal nor symmetric, so that swapped entries show."""
    return np.random.default_rng(seed).normal(0, 0.3, (len(LOADS), 2, 4)).view(complex)


def network(s):
    return skrf.Network(f=np.arange(1, len(s) + 1), s=s, z0=50, f_unit="Hz")


def test_cascade_agrees_with_scikit_rf():
    a, b, c = map(random_s, range(3))
    assert_allclose(twoport.cascade(a, b, c), (network(a) ** network(b) ** network(c)).s)


@pytest.mark.parametrize("sign", [1, -1])
def test_facing_opens_or_shorts_cascade(sign):
    wall = twoport.matrix(sign, 0, 0, sign)
    assert_allclose(twoport.cascade(wall, wall), wall)


def test_the_inverse_undoes_a_network_from_either_side():
    s = random_s(4)
    assert np.abs(twoport.cascade(s, twoport.inverse(s)) - THROUGH).max() < 1e-12
    assert np.abs(twoport.cascade(twoport.inverse(s), s) - THROUGH).max() < 1e-12


@pytest.mark.parametrize("z0", [50, 75])
def test_abcd_agrees_with_scikit_rf(z0):
    s = random_s(5)
    abcd = skrf.network.s2a(s, z0)
    assert_allclose(twoport.abcd_to_s(abcd, z0), s)


def test_a_load_is_carried_through_a_network_and_back():
    s, load = random_s(6), twoport.reflection(LOADS)
    seen = twoport.input_reflection(s, load)
    assert_allclose(seen, (network(s) ** network(load[:, None, None])).s[:, 0, 0])
    assert_allclose(twoport.impedance(twoport.load_reflection(s, seen)), LOADS)


@pytest.mark.parametrize("generator", [50, 75, 20 + 35j])
def test_gain_and_reflection_follow_from_ohms_law(generator):
    series = 3 + 80j
    s = twoport.cascade(twoport.generator_step(generator), twoport.abcd_to_s(twoport.matrix(1, series, 0, 1)))
    load, total = twoport.reflection(LOADS), generator + series + LOADS
    assert_allclose(twoport.transducer_gain(s, load), 4 * generator.real * LOADS.real / np.abs(total) ** 2)
    assert_allclose(twoport.input_reflection(s, load), (series + LOADS - np.conj(generator)) / total)


def test_a_conjugate_match_reflects_nothing():
    assert twoport.reflection(20 - 35j, 20 + 35j) == 0


def test_vswr_and_loss_are_infinite_at_the_edge_and_beyond():
    assert_allclose(twoport.vswr([0, 0.2j, -0.5, 1, 1.01]), [1, 1.5, 3, np.inf, np.inf])
    assert twoport.reflection_limit(1.5) == pytest.approx(0.2)
    assert_allclose(twoport.loss_db([1, 0.1, 0, -0.01]), [0, 10, np.inf, np.inf])
