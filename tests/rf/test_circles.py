"""The circle, line and loss formulas against points mapped directly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skrf.network import s2a

from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.circles import circle_image, line_image, loss_circle, matchable_loads
from tests.support.brute_force import outcomes

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)
generators = st.integers(0, 2**32).map(np.random.default_rng)
TURN = np.exp(2j * np.pi * (np.arange(24) + 0.3) / 24)


def normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def mapped(m, z):
    return (m[0, 0] * z + m[0, 1]) / (m[1, 0] * z + m[1, 1])


def series(z):
    return np.array([[1, z], [0, 1]], dtype=complex)


def shunt(y):
    return np.array([[1, 0], [y, 1]], dtype=complex)


def assert_holds_just(region, points, expected):
    centre, radius, inside_out = region.as_circles()
    assert np.array_equal(region.contains(points), expected)
    assert np.array_equal((abs(points - centre) <= radius) != inside_out, expected)


@seeded
@given(generators)
def test_a_disc_goes_inside_out_when_it_holds_the_pole(rng):
    m, centre, radius, points = normal(rng, 2, 2), normal(rng), rng.uniform(0.01, 3), 2 * normal(rng, 200)
    image = circle_image(m, centre, radius)
    assert abs(mapped(m, centre + radius * TURN) - image.centre) == pytest.approx(float(image.radius))
    assert image.inside_out == (abs(-m[1, 1] / m[1, 0] - centre) < radius)
    assert_holds_just(image, mapped(m, points), abs(points - centre) <= radius)


@seeded
@given(generators)
def test_a_circle_through_the_pole_becomes_a_line(rng):
    m, centre, points = normal(rng, 2, 2), normal(rng), 2 * normal(rng, 200)
    radius = abs(-m[1, 1] / m[1, 0] - centre)
    image = circle_image(m, centre, radius)
    assert image.is_line
    assert image.radius == np.inf
    edge = mapped(m, centre + radius * TURN)
    assert np.all(abs((image.normal.conj() * edge).real + image.offset) < 1e-8 * (1 + abs(edge) ** 2))
    assert abs(image.normal) == pytest.approx(1)
    assert_holds_just(image, mapped(m, points), abs(points - centre) <= radius)


@seeded
@given(generators)
def test_a_line_becomes_a_circle(rng):
    m, across, offset, points = normal(rng, 2, 2), normal(rng), rng.normal(), 2 * normal(rng, 200)
    image = line_image(m, across, offset)
    edge = across * (-offset / abs(across) ** 2 + 1j * rng.normal(size=20))
    assert abs(mapped(m, edge) - image.centre) == pytest.approx(float(image.radius))
    assert_holds_just(image, mapped(m, points), (across.conj() * points).real + offset <= 0)


@seeded
@given(generators, st.booleans())
def test_a_line_through_the_pole_stays_a_line(rng, pole_at_infinity):
    m, across, points = normal(rng, 2, 2), normal(rng), 2 * normal(rng, 200)
    offset = (across.conj() * m[1, 1] / m[1, 0]).real
    m[1, 0] *= not pole_at_infinity
    image = line_image(m, across, offset)
    assert image.is_line
    assert_holds_just(image, mapped(m, points), (across.conj() * points).real + offset <= 0)


@seeded
@given(generators, st.floats(1.05, 6), st.sampled_from([50, 12.5, 30 - 40j]))
def test_matchable_loads_are_those_that_the_circuit_matches(rng, vswr, generator):
    s, loads = 0.4 * normal(rng, 2, 2), 0.6 * normal(rng, 100)
    sizes = np.array([outcomes(s[None], z, generator)[0][0] for z in twoport.impedance(loads)])
    assert_holds_just(matchable_loads(s, vswr, generator), loads, sizes <= (vswr - 1) / (vswr + 1))


@pytest.mark.parametrize(("s11", "expected"), [(0, True), (0.1, True), (0.5, False), (1, False), (-1, False)])
@pytest.mark.parametrize("s22", [0, 1])
def test_a_two_port_that_passes_nothing_matches_every_load_or_none(s11, s22, expected):
    assert_holds_just(matchable_loads([[s11, 0], [0, s22]], 1.5), 0.9 * TURN, np.full(len(TURN), expected))


def assert_burns_as_the_circuit_does(abcd, loads):
    volts, amps = abcd @ [loads, np.ones_like(loads)]
    burnt = 1 - loads.real / (volts * amps.conj()).real
    assert loss_circle(abcd).burnt(volts / amps) == pytest.approx(burnt, abs=1e-9)


@seeded
@given(generators)
def test_the_loss_circle_holds_reactive_loads_and_gives_the_heat(rng):
    def part(scale):
        return scale * complex(rng.uniform(0.001, 0.2), rng.normal())

    abcd = shunt(part(0.02)) @ series(part(50)) @ shunt(part(0.02)) @ series(part(50))
    circle = loss_circle(abcd)
    assert abs(mapped(abcd, 80j * rng.normal(size=20)) - circle.centre) == pytest.approx(float(circle.radius))
    assert_burns_as_the_circuit_does(abcd, rng.uniform(1, 300, 20) + 80j * rng.normal(size=20))


@pytest.mark.parametrize(
    ("abcd", "parts"),
    [
        (series(3 + 20j) @ shunt(1 / 900) @ series(70j) @ shunt(0.01j), (3, 900, 20)),
        (series(3 + 20j) @ shunt(0.01j), (3, np.inf, 0)),
        (shunt(0.013j) @ series(70j) @ shunt(0.01j), (0, np.inf, 0)),
    ],
)
def test_the_equivalent_circuit_is_found_again(abcd, parts):
    circle = loss_circle(s2a(twoport.abcd_to_s(abcd)[None], twoport.Z0)[0])
    assert (circle.rs, circle.rp, circle.x0) == pytest.approx(parts, abs=1e-9)
    assert_burns_as_the_circuit_does(abcd, np.array([20 - 30j, 400 + 5j]))


def test_a_worked_example():
    circle = loss_circle(shunt(0.002 + 0.01j) @ series(3 + 80j) @ shunt(0.0005 + 0.02j))
    assert circle.burnt(50) == pytest.approx(0.21384, abs=1e-5)


def test_maps_broadcast():
    maps = normal(np.random.default_rng(1), 5, 1, 2, 2)
    image = circle_image(maps, [0, 1j, 2], 0.5)
    assert image.centre[3, 1] == pytest.approx(complex(circle_image(maps[3, 0], 1j, 0.5).centre))


@pytest.mark.parametrize(
    "call",
    [
        lambda: circle_image(np.eye(3), 0, 1),
        lambda: circle_image(np.eye(2), 0, -1),
        lambda: line_image(np.eye(2), 0, 1),
        lambda: matchable_loads(np.eye(2), 0.5),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(InputError):
        call()
