"""The search against brute force on the same model."""

import math

import numpy as np
import pytest

import labctl
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import FitRecord
from labctl.tuner.models.basis import natural_stars
from labctl.tuner.models.cascade.model import CascadeModel, Chain
from tests.support.brute_force import outcomes, ranking
from tests.support.rows import fit_rows, noise_like, random_loads, simulated_rows

GRID = np.geomspace(3e6, 30e6, 10)


def bank(name, kind, first, bits, **more):
    return {"name": name, "kind": kind, "values": [first * 2**i for i in range(bits)], **more}


TUNERS = {
    "lossy pi": (
        [bank("a", "shunt_c", 40e-12, 5), bank("b", "series_l", 2e-7, 5, q=5), bank("c", "shunt_c", 5e-11, 4)],
        [],
    ),
    "ideal t": ([bank("a", "series_c", 2e-11, 5), bank("b", "shunt_l", 3e-7, 4), bank("c", "series_c", 3e-11, 4)], []),
    "l with modes": (
        [bank("c", "shunt_c", 2e-11, 6), bank("l", "series_l", 1e-7, 6, q=100)],
        [{"name": "side", "kind": "side"}, {"name": "bypass", "kind": "bypass"}],
    ),
    "five banks": (
        [bank(f"b{i}", ("shunt_c", "series_l")[i % 2], (8e-11, 3e-7)[i % 2], 3, q=80) for i in range(5)],
        [],
    ),
}


def assert_exact(model, frequency, load, vswr=1.5, generator=50, criterion="loss", count=1, s=None):
    s = model.s(np.arange(1 << model.tuner.bits), frequency) if s is None else s
    rows, size, loss, heat = ranking(s, load, vswr, generator, criterion, count)
    best = model.match(frequency, load, vswr, generator=generator, criterion=criterion, runners_up=count - 1)
    for found, row in zip((best, *best.runners_up), rows, strict=True):
        assert found.matched == (size[row] <= (vswr - 1) / (vswr + 1))
        score = {"loss": loss, "heat": heat, "vswr": size}[criterion if found.matched else "vswr"]
        assert score[found.code] == pytest.approx(score[row], abs=1e-8)
        assert found.loss_db == pytest.approx(loss[found.code], abs=1e-6)
        assert (found.vswr - 1) / (found.vswr + 1) == pytest.approx(size[found.code], abs=1e-8)
    return best


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("name", TUNERS)
def test_agrees_with_brute_force(name, noise):
    tuner = Tuner(name=name, banks=TUNERS[name][0], modes=TUNERS[name][1])
    model = fit_rows(simulated_rows(tuner, labctl.plan(tuner), GRID, noise), "cascade")
    rng, matched = np.random.default_rng(5), set()
    for frequency in (3e6, 8.2e6, 29e6):
        s = model.s(np.arange(1 << tuner.bits), frequency)
        for turn, load in enumerate(random_loads(rng, 24, 1, 300)):
            vswr, generator = rng.choice([1.02, 1.5, 3]), rng.choice([50, 75, 20 + 35j])
            criterion = ("loss", "loss", "heat", "vswr")[turn % 4]
            count = 1 if tuner.modes else rng.choice([1, 6])  # Bypassed codes are all alike, and offered once.
            matched.add(assert_exact(model, frequency, load, vswr, generator, criterion, count, s).matched)
    assert matched == {True, False}


def test_twenty_bits(configs):
    tuner = labctl.load_tuner(configs / "tuners" / "t-20.yaml")
    model = fit_rows(simulated_rows(tuner, labctl.plan(tuner), GRID[:3], 0.001))
    s = model.s(np.arange(1 << 20), 3.6e6)
    for load in random_loads(np.random.default_rng(1), 5, 1, 500):
        assert_exact(model, 3.6e6, load, s=s)


@pytest.mark.parametrize("seed", range(6))
def test_any_matrices_at_all(seed):
    """Active, one-way and inside-out codes included: pruning must assume nothing."""
    rng = np.random.default_rng(seed)
    tuner = Tuner(name="x", banks=[{"name": f"b{i}", "kind": "opaque", "bits": n} for i, n in enumerate((6, 5, 3))])
    (star,) = natural_stars(tuner)
    s = noise_like(np.empty((1, len(star.codes), 2, 2)), rng.choice([0.3, 0.6, 1.2]), rng)
    s[0, star.codes == star.base] = [[0.1, 0.9], [0.8j, 0.2]]
    model = CascadeModel(tuner, np.array([1e7]), [Chain(star, s)], FitRecord())
    for load in random_loads(rng, 15, 1, 50):
        assert_exact(model, 1e7, load, rng.choice([1.001, 1.1, 2]), count=3)


def test_a_small_first_bank_does_not_leave_the_rest_to_be_listed():
    tuner = Tuner(name="x", banks=[{"name": f"b{n}", "kind": "opaque", "bits": n} for n in (3, 16, 13)])
    (star,) = natural_stars(tuner)
    assert CascadeModel(tuner, GRID, [Chain(star, None)], FitRecord()).index_size < 1 << 20


def test_a_table_offers_only_measured_codes(configs):
    tuner = labctl.load_tuner(configs / "tuners" / "atu-100.yaml")
    codes = np.sort(np.random.default_rng(2).choice(1 << 15, 777, replace=False))
    model = fit_rows(simulated_rows(tuner, codes, GRID), "table")
    for load in random_loads(np.random.default_rng(3), 20):
        (row,), *_ = ranking(model.s(codes, 7e6), load)
        assert model.match(7e6, load).code == codes[row]
    assert len(model.match(7e6, 50, runners_up=5000).runners_up) == 776
    with pytest.raises(labctl.InputError, match="was not measured"):
        model.s([int(np.setdiff1d(np.arange(50), codes)[0])], 7e6)


@pytest.fixture(scope="module")
def lossy():
    tuner = Tuner(name="lossy", banks=TUNERS["lossy pi"][0])
    return fit_rows(simulated_rows(tuner, labctl.plan(tuner), GRID))


@pytest.mark.parametrize("load", [0, 80j, -0.2 + 30j, -50])
def test_a_load_without_resistance_is_never_matched(lossy, load):
    best = lossy.match(7e6, load, vswr=3)
    assert (best.matched, best.loss_db) == (False, math.inf)
    assert best.vswr >= 1


def test_evaluate_gives_any_codes_outcome(lossy):
    size, loss, heat = outcomes(lossy.s([1234], 7e6), 20 - 30j, 75 + 5j)
    found = lossy.evaluate(1234, "7MHz", "20 - j30", generator="75+5j")
    assert (found.loss_db, found.heat_db) == pytest.approx((loss[0], heat[0]))
    assert found.vswr == pytest.approx((1 + size[0]) / (1 - size[0]))
    assert found.settings == {"a": 1234 % 32, "b": 1234 // 32 % 32, "c": 1}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"frequency": 31e6}, "does not extrapolate"),
        ({"frequency": 7.1}, "give the unit"),
        ({"frequency": math.nan}, "not a quantity"),
        ({"load": math.nan}, "not an impedance"),
        ({"vswr": 0.5}, "1 or more"),
        ({"load": 1e200}, "check its unit"),
        ({"vswr": math.nan}, "1 or more"),
        ({"generator": -3 + 1j}, "above 0 ohm"),
        ({"criterion": "best"}, "choose one of"),
        ({"runners_up": -1}, "runners-up"),
    ],
)
def test_bad_requests(lossy, arguments, message):
    with pytest.raises(labctl.InputError, match=message):
        lossy.match(**{"frequency": 7e6, "load": 50, **arguments})


@pytest.mark.parametrize("codes", [[-1], [1 << 14], [1.5]])
def test_bad_codes(lossy, codes):
    with pytest.raises(labctl.InputError, match="code"):
        lossy.s(codes, 7e6)
