import numpy as np
import pytest

import labctl
from labctl.rf import twoport
from labctl.tuner.selection import CLEARANCE, Loads, TuningSettings, choose
from tests.support.brute_force import outcomes
from tests.support.paths import CONFIGS
from tests.support.rows import fit_rows, random_loads, simulated_rows
from tests.support.truth import all_codes_s

BAND = np.array([7.0e6, 7.15e6, 7.3e6])


@pytest.fixture(scope="module")
def atu():
    tuner = labctl.load_tuner(CONFIGS / "tuners" / "atu-100.yaml")
    rows = simulated_rows(tuner, labctl.plan(tuner), BAND)
    return fit_rows(rows), [all_codes_s(rows.truth, frequency) for frequency in BAND]


def one_point(load):
    return Loads(BAND[:1], twoport.reflection([load]))


@pytest.mark.parametrize("generator", [50, 30 + 10j])
@pytest.mark.parametrize("margin", [0.02, 0.3])
def test_fewest_relays_within_the_margin(atu, margin, generator):
    (model, truth), rng, spared = atu, np.random.default_rng(1), 0
    for load in random_loads(rng, 20, 1, 5):
        present = int(rng.integers(1 << 15))
        size, loss, _ = outcomes(truth[0], load, generator)
        best = np.where(size <= 0.2, loss, np.inf).argmin()
        good = np.flatnonzero((size <= max(0.2 - CLEARANCE, size[best])) & (loss <= loss[best] + margin))
        code = choose(model, one_point(load), TuningSettings(margin=margin, generator=generator), present).code
        assert code in good
        assert (code ^ present).bit_count() == np.bitwise_count(good ^ present).min()
        spared += code != best
    assert spared >= 10


def test_codes_that_run_hot_are_left_out(atu):
    (model, truth), changed = atu, 0
    for load in random_loads(np.random.default_rng(2), 12, 4, 10):
        size, loss, _ = outcomes(truth[0], load)
        watts = 100 * (1 - size**2 - 10 ** (-loss / 10))
        free = model.match(BAND[0], load)
        settings = TuningSettings(power="100W", max_heat=0.95 * watts[free.code])
        assert settings.heat_watts(free) == pytest.approx(watts[free.code], abs=1e-3)
        rank = np.where(watts <= settings.max_heat, np.where(size <= 0.2, loss, 100 + size), np.inf)
        code = choose(model, one_point(load), settings, free.code).code
        assert code == rank.argmin()
        changed += size[code] <= 0.2
    assert changed >= 3


def test_one_code_for_a_band_by_its_worst_point(atu):
    (model, truth), kinds = atu, set()
    for load, slope in zip(random_loads(np.random.default_rng(3), 12, 1, 4), [3, 10, 60] * 4, strict=True):
        loads = load + 1j * slope * np.array([-1, 0, 1])
        size, loss, _ = np.max([outcomes(s, z) for s, z in zip(truth, loads, strict=True)], axis=0)
        code = choose(model, Loads(BAND, twoport.reflection(loads)), TuningSettings(), 0).code
        rank = np.where(size <= 0.2, loss, 100 + size)
        assert rank[code] == pytest.approx(rank.min(), abs=1e-5)
        kinds.add(size[code] <= 0.2)
    assert kinds == {True, False}


def test_a_heat_limit_needs_a_power():
    with pytest.raises(labctl.InputError, match="`power`"):
        labctl.load_experiment(CONFIGS / "demo.yaml", ["tuning.max_heat=5W"])
