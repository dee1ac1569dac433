"""The coupled model against nodal analysis of tuners with strays that their files do not mention."""

import tracemalloc

import numpy as np
import pytest

import labctl
from labctl.tuner import plans
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import FitRecord
from labctl.tuner.models.basis import natural_stars
from labctl.tuner.models.coupled import model as coupled
from labctl.tuner.models.coupled.start import nominal_network
from labctl.tuner.readings import UndeterminedError
from tests.support.brute_force import outcomes, ranking
from tests.support.rows import fit_rows, random_loads, simulated_rows
from tests.support.strays import BuiltTuner, every_state, ideal

pytestmark = pytest.mark.filterwarnings("error::labctl.errors.LabctlWarning")

GRID = np.array([3e6, 7e6, 14e6, 30e6])
VALIDATED = FitRecord(error=0.0)
SIDE, BYPASS = {"name": "side", "kind": "side"}, {"name": "bypass", "kind": "bypass"}


def tuner_of(*banks, modes=(), **more):
    banks = [
        {"name": f"b{number}", "kind": kind, "values": [first * 2**i for i in range(bits)]}
        for number, (kind, first, bits) in enumerate(banks)
    ]
    return Tuner(name="test", banks=banks, modes=modes, **more)


T = tuner_of(("series_c", 24e-12, 4), ("shunt_l", 0.4e-6, 4), ("series_c", 24e-12, 4))
PI = tuner_of(("shunt_c", 60e-12, 4), ("series_l", 0.3e-6, 4), ("shunt_c", 50e-12, 4))
L = tuner_of(("shunt_c", 40e-12, 5), ("series_l", 0.2e-6, 5), modes=[SIDE, BYPASS])
LINES = tuner_of(("line", 0.5, 2), ("bypassed_c", 1e-10, 2), ("shunt_c", 3e-11, 4), modes=[SIDE], bridge="6pF")


def miss(model, truth, frequency):
    codes = np.random.default_rng(9).integers(1 << model.tuner.bits, size=300)
    return np.abs(model.s(codes, frequency) - truth.s(codes, frequency))


@pytest.mark.parametrize("tuner", [T, PI, L], ids=["t", "pi", "l"])
def test_exact_without_noise_from_an_ideal_file(tuner):
    truth = BuiltTuner(tuner)
    model = fit_rows(truth.rows(labctl.plan(tuner, "coupled"), GRID, noise=0), "coupled")
    assert miss(model, truth, GRID).max() < 1e-6
    assert model.error < 1e-6


def test_parts_that_are_truly_ideal():
    rows = simulated_rows(T.model_copy(update={"bridge": 6e-12}), labctl.plan(T, "coupled"), GRID, 0.001, 0.1)
    rows.tuner = T
    assert np.median(miss(fit_rows(rows), TunerCircuit(rows.truth), GRID)) < 0.0005


def test_lines_have_three_contacts_to_a_bit():
    grid = np.linspace(10e6, 14e6, 9)
    rows = simulated_rows(LINES, labctl.plan(LINES, "coupled"), grid, 0.001, 0.1)
    rows.tuner = ideal(LINES)
    assert np.percentile(miss(fit_rows(rows, "coupled"), TunerCircuit(rows.truth), [10.7e6, 12.2e6]), 95) < 0.002


def test_smoothing_and_interpolation_beat_the_noise_between_grid_points():
    truth, between = BuiltTuner(T, seed=2), [3.55e6, 7.05e6, 21.25e6]
    told = []
    rows = truth.rows(np.unique(labctl.plan(T, "coupled")), np.linspace(3e6, 30e6, 91))
    model = fit_rows(rows, progress=lambda done, total: told.append(done / total))
    assert (model.kind, model.record.measure_next) == ("coupled", ())
    assert model.record.estimated_noise == pytest.approx(0.001, rel=0.05)
    assert np.median(miss(model, truth, between)) < 0.00015
    assert (told, told[-1]) == (sorted(told), 1)


def test_twenty_bits_choose_codes_that_lose_little(configs):
    tuner = ideal(labctl.load_tuner(configs / "tuners" / "t-20-bridged.yaml"))
    truth, codes = BuiltTuner(tuner), labctl.plan(tuner, "coupled")
    model = fit_rows(truth.rows(codes, np.linspace(6.6e6, 7.4e6, 9)))
    assert len(codes) <= 700
    s = every_state(truth.multiport(7.05e6))
    for load in random_loads(np.random.default_rng(0), 5):
        size, loss, _ = outcomes(s, load)
        assert loss[model.match(7.05e6, load).code] - loss[size <= 0.2].min() < 0.05


@pytest.mark.parametrize("most_kept", [1 << 22, 1])
@pytest.mark.parametrize("tuner", [T, LINES], ids=["t", "lines"])
def test_search_agrees_with_brute_force(tuner, most_kept, monkeypatch):
    monkeypatch.setattr("labctl.tuner.models.coupled.network._BLOCK_BITS", 7)
    monkeypatch.setattr("labctl.tuner.models.base._MOST_MATRICES_KEPT", most_kept)
    networks = [nominal_network(tuner, star.base, GRID) for star in natural_stars(tuner)]
    model = coupled.CoupledModel(tuner, GRID, networks, VALIDATED)
    s, rng, matched = model.s(np.arange(1 << tuner.bits), 9e6), np.random.default_rng(1), set()
    for turn, load in enumerate(random_loads(rng, 18, 1, 100)):
        criterion, generator = ("loss", "heat", "vswr")[turn % 3], rng.choice([50, 20 + 35j])
        rows, size, loss, heat = ranking(s, load, 1.5, generator, criterion, 4)
        with pytest.warns(labctl.LabctlWarning, match="no reading between"):
            best = model.match(9e6, load, generator=generator, criterion=criterion, runners_up=3)
        for found, row in zip((best, *best.runners_up), rows, strict=True):
            score = {"loss": loss, "heat": heat, "vswr": size}[criterion if size[row] <= 0.2 else "vswr"]
            assert score[found.code] == pytest.approx(score[row], abs=1e-8)
            assert found.loss_db == pytest.approx(loss[found.code], abs=1e-6)
        matched.add(best.matched)
    assert matched == {True, False}


def test_fits_that_do_not_resemble_their_neighbours_are_interpolated_code_by_code():
    grid, between = np.linspace(10e6, 14e6, 9), 11.8e6
    network = nominal_network(T, T.base_code, grid)
    codes = np.arange(1 << T.bits)
    s = coupled.CoupledModel(T, grid, [network], VALIDATED).s(codes, between)
    # The sign of a contact changes no code's S.
    network.matrix[4:, 7] *= -1
    network.matrix[4:, :, 7] *= -1
    model = coupled.CoupledModel(T, grid, [network], VALIDATED)
    assert np.abs(model.s(codes, between) - s).max() < 0.002
    assert model.match(between, 20 - 30j).code == ranking(s, 20 - 30j)[0][0]


def test_a_fit_that_stalls_at_a_self_resonance_says_where():
    tuner = tuner_of(("series_c", 24e-12, 4), ("shunt_l", 1.28e-6, 4), ("series_c", 24e-12, 4))
    rows = BuiltTuner(tuner, seed=2).rows(labctl.plan(tuner, "coupled"), np.array([20, 22, 24, 26, 27, 30]) * 1e6)
    with pytest.warns(labctl.LabctlWarning, match="At 30 MHz it misses.*self-resonance"):
        assert fit_rows(rows, "coupled").record.doubts


def test_the_search_keeps_little_over_many_frequencies(monkeypatch):
    monkeypatch.setattr("labctl.tuner.models.base._MATRICES_KEPT", 2 << T.bits)
    grid = np.linspace(10e6, 14e6, 9)
    model = coupled.CoupledModel(T, grid, [nominal_network(T, T.base_code, grid)], VALIDATED)
    model.match(14e6, 20)
    tracemalloc.start()
    for frequency in grid:
        model.match(frequency, 20)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 64 << T.bits < held < 3 * 75 << T.bits


def test_a_bypass_is_searched_too():
    model = fit_rows(BuiltTuner(L).rows(labctl.plan(L, "coupled"), GRID[:1], noise=0), "coupled")
    assert model.match(3e6, 50).settings["bypass"] == 1


def test_auto_leads_from_the_quick_plan_to_a_coupled_model():
    tuner = tuner_of(("series_l", 0.1e-6, 6), ("shunt_c", 20e-12, 6), ("series_l", 0.1e-6, 6))
    truth, codes, kinds = BuiltTuner(tuner), labctl.plan(tuner, "quick"), []
    for purpose in ("a cascade of whole banks", "a coupled model"):
        with pytest.warns(labctl.LabctlWarning, match=f"more codes for {purpose}"):
            model = fit_rows(truth.rows(codes, GRID))
        kinds.append(len(model.chains[0].star.stages))
        assert not set(model.record.measure_next) & set(codes)
        codes = np.concatenate([codes, model.record.measure_next])
    model = fit_rows(truth.rows(codes, GRID))
    assert (kinds, model.kind, model.record.measure_next) == ([18, 3], "coupled", ())
    assert "a cascade model misses" in model.record.reason


def test_a_coupled_model_from_the_cascade_plan_asks_for_its_own():
    truth, codes = BuiltTuner(T), labctl.plan(T)
    with pytest.warns(labctl.LabctlWarning, match="several banks at once.*from the coupled plan"):
        thin = fit_rows(truth.rows(codes, GRID[:2]))
    full = fit_rows(truth.rows(np.concatenate([codes, thin.record.measure_next]), GRID[:2]))
    assert (thin.kind, full.record.doubts) == ("coupled", ())
    assert 3 * miss(full, truth, GRID[:2]).mean() < miss(thin, truth, GRID[:2]).mean()


def test_a_step_that_would_do_for_a_cascade_is_warned_of():
    grid = np.linspace(3e6, 12e6, 7)
    model = coupled.CoupledModel(T, grid, [nominal_network(T, T.base_code, grid)], VALIDATED)
    model.match(10e6, 20)
    with pytest.warns(labctl.LabctlWarning, match="between 3 MHz and 4.5 MHz"):
        model.match(3.6e6, 20)
    with pytest.warns(labctl.LabctlWarning, match="between 3 MHz and 4.5 MHz"):
        labctl.coverage(model, 3.6e6, resolution=20)


def test_auto_keeps_the_simpler_model_where_it_holds():
    assert fit_rows(simulated_rows(PI, labctl.plan(PI, "coupled"), GRID, 0.001)).kind == "cascade"


def test_the_named_codes_complete_a_coupled_fit():
    truth, codes = BuiltTuner(T), labctl.plan(T, verification=5)
    with pytest.raises(UndeterminedError, match="plan --model coupled") as caught:
        fit_rows(truth.rows(codes, GRID[:1]), "coupled")
    assert fit_rows(truth.rows(np.concatenate([codes, caught.value.missing]), GRID[:1]), "coupled").error < 0.002


def test_readings_that_no_network_explains_are_warned_about():
    rows = BuiltTuner(T).rows(labctl.plan(T, "coupled"), GRID[1:2])
    flaky = (np.arange(len(rows.codes)) % 3 == 0) & (rows.codes != T.base_code)
    rows.s[flaky] = BuiltTuner(T).rows(rows.codes[flaky] ^ 64, GRID[1:2]).s
    with pytest.warns(labctl.LabctlWarning, match="more than noise explains"):
        assert fit_rows(rows, "coupled").record.measure_next


def test_what_can_have_no_coupled_model():
    with pytest.raises(labctl.InputError, match="'box' is opaque"):
        labctl.plan(Tuner(name="x", banks=[{"name": "box", "kind": "opaque", "bits": 4}]), "coupled")
    with pytest.raises(labctl.InputError, match="limit is 28 bits"):
        labctl.plan(tuner_of(("shunt_c", 1e-13, 15), ("series_l", 1e-9, 14)), "coupled")
    rows = BuiltTuner(T).rows(labctl.plan(T, "coupled"), GRID[1:2])
    rows.s[..., 0, 1] = 0
    with pytest.raises(labctl.InputError, match="reciprocal"):
        fit_rows(rows, "coupled")


@pytest.mark.parametrize("tuner", [PI, L, ideal(LINES)], ids=["pi", "l", "lines"])
def test_the_quick_plan_is_exact_for_banks_that_allow_it(tuner):
    rows = simulated_rows(tuner, labctl.plan(tuner, "quick"), GRID)
    model = fit_rows(rows)
    assert len(set(rows.codes)) <= tuner.mode_field.size * (tuner.mode_field.shift + 1) + 8
    assert sum(not code & tuner.mode_mask("bypass") for code in model.record.left_out) == plans.QUICK_VERIFICATION_CODES
    many = np.resize(np.arange(1 << tuner.bits), 1 << 16)
    truth = TunerCircuit(rows.truth).s(np.arange(1 << tuner.bits), 7e6)[many, 0]
    assert np.abs(model.s(many, 7e6) - truth).max() < 1e-7


def test_the_quick_plan_keeps_other_banks_whole():
    assert set(labctl.plan(T, "quick", verification=0)) == set(labctl.plan(T, verification=0))


def test_an_unchecked_quick_fit_asks_for_verification_codes():
    with pytest.warns(labctl.LabctlWarning, match="unchecked"):
        model = fit_rows(simulated_rows(PI, labctl.plan(PI, "quick", verification=0), GRID))
    assert len(model.record.measure_next) == plans.QUICK_VERIFICATION_CODES
