"""The search within a loss limit, against brute force on the same model."""

import math

import numpy as np
import pytest

import labctl
from labctl.tuner.description import Tuner
from tests.support.brute_force import outcomes
from tests.support.rows import fit_rows, random_loads, simulated_rows

TUNER = Tuner(
    name="lossy pi",
    banks=[
        {"name": "a", "kind": "shunt_c", "values": [4e-11 * 2**i for i in range(4)]},
        {"name": "b", "kind": "series_l", "values": [2e-7 * 2**i for i in range(4)], "q": 8},
        {"name": "c", "kind": "shunt_c", "values": [5e-11 * 2**i for i in range(4)]},
    ],
)


@pytest.fixture(scope="module", params=["cascade", "coupled", "table"])
def model(request):
    codes = labctl.plan(TUNER, request.param)
    return fit_rows(simulated_rows(TUNER, codes, np.geomspace(7e6, 9e6, 3), 1e-4), request.param)


@pytest.mark.parametrize("criterion", ["loss", "heat", "vswr"])
def test_agrees_with_brute_force(model, criterion):
    rng, s = np.random.default_rng(4), model.s(np.arange(1 << TUNER.bits), 8e6)
    changed = refused = 0
    for load in random_loads(rng, 80, 1, 12):
        vswr, generator, count = rng.choice([1.3, 2, 4]), rng.choice([50, 30 + 20j]), rng.choice([1, 7, 300])
        size, loss, heat = outcomes(s, load, generator)
        within = size <= (vswr - 1) / (vswr + 1)
        max_loss = (loss[within].min() if within.any() else 1) + rng.choice([-0.02, 0.01, 0.1, 0.5])
        allowed = within & (loss <= (max_loss := max(max_loss, 0)))
        score = {"loss": loss, "heat": heat, "vswr": size}[criterion]
        asked = {"generator": generator, "criterion": criterion, "runners_up": count - 1}
        best, free = (model.match(8e6, load, vswr, max_loss=limit, **asked) for limit in (max_loss, None))
        found, expected = [best, *best.runners_up], np.sort(score[allowed])[:count]

        assert len({match.code for match in found}) == count
        assert [match.matched for match in found] == [True] * len(expected) + [False] * (count - len(expected))
        assert [match.matched for match in found] == [allowed[match.code] for match in found]
        assert [score[match.code] for match in found[: len(expected)]] == pytest.approx(expected, abs=1e-8)
        assert (
            model.evaluate(free.code, 8e6, load, vswr, generator=generator, max_loss=max_loss).matched
            == (allowed[free.code])
        )
        if not best.matched:
            assert best.code == free.code
        changed += best.code != free.code
        refused += free.matched and not best.matched
    assert refused
    assert changed or criterion == "loss"


def test_the_limit_is_inclusive_and_takes_a_unit(model):
    best = model.match(8e6, 20 - 10j, 2, criterion="vswr")
    assert model.match(8e6, 20 - 10j, 2, criterion="vswr", max_loss=best.loss_db) == best
    assert model.match(8e6, 20 - 10j, 2, criterion="vswr", max_loss="5000dB") == best
    assert not model.match(8e6, 0, 100, criterion="vswr", max_loss=3).matched


@pytest.mark.parametrize("limit", [-3, math.nan, "3W"])
def test_bad_limits(model, limit):
    with pytest.raises(labctl.InputError):
        model.match(8e6, 50, max_loss=limit)
