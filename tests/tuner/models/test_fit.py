"""The fit against nodal analysis: hide a tuner, then recover it."""

import numpy as np
import pytest

import labctl
from labctl.rf import twoport
from labctl.tuner import plans
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.description import Tuner
from labctl.tuner.readings import UndeterminedError
from tests.support.brute_force import outcomes
from tests.support.rows import Rows, fit_rows, noise_like, random_loads, simulated_rows
from tests.support.truth import all_codes_s

GRID = np.linspace(3e6, 30e6, 10)
SMALL = Tuner(
    name="small",
    banks=[
        {"name": "a", "kind": "series_c", "values": ["50pF", "110pF", "200pF", "390pF"], "q": 500},
        {"name": "b", "kind": "shunt_l", "values": ["0.5uH", "1uH", "2.2uH", "4uH"], "q": 90, "coupling": 0.2},
        {"name": "c", "kind": "shunt_c", "values": ["40pF", "90pF", "150pF"], "stray": "5pF"},
    ],
)


def miss(model, truth, frequency, count=400):
    codes = np.random.default_rng(9).integers(1 << truth.bits, size=count)
    return np.abs(model.s(codes, frequency) - TunerCircuit(truth).s(codes, frequency))


def opaque(tuner):
    return Tuner(name="box", banks=[{"name": b.name, "kind": "opaque", "bits": b.width} for b in tuner.banks])


@pytest.fixture(params=["pi-20", "t-20", "atu-100"])
def example(request, configs):
    return labctl.load_tuner(configs / "tuners" / f"{request.param}.yaml")


def test_exact_without_noise(example):
    rows = simulated_rows(example, labctl.plan(example), GRID)
    model = fit_rows(rows)
    assert model.kind == "cascade"
    assert miss(model, rows.truth, GRID).max() < 1e-7
    assert model.error < 1e-7
    assert len(model.record.left_out) == 48


def test_interpolates_through_resonances(example):
    rows = simulated_rows(example, labctl.plan(example), np.linspace(3e6, 30e6, 55))
    assert np.percentile(miss(fit_rows(rows), rows.truth, [3.2e6, 7.27e6, 18.1e6, 29.8e6]), 99) < 1e-3


def test_modes_and_other_banks():
    tuner = Tuner(
        name="mixed",
        banks=[
            {"name": "line", "kind": "line", "values": ["0.5m", "1m"], "impedance": 75},
            {"name": "cs", "kind": "bypassed_c", "values": ["36pF"]},
            {"name": "c", "kind": "shunt_c", "values": ["15pF", "30pF", "70pF"]},
        ],
        modes=[{"name": "bypass", "kind": "bypass"}, {"name": "side", "kind": "side"}],
    )
    rows = simulated_rows(tuner, labctl.plan(tuner), GRID)
    assert miss(fit_rows(rows, "cascade"), rows.truth, GRID).max() < 1e-7


@pytest.mark.parametrize("name", ["pi-20", "t-20"])
def test_chosen_codes_lose_little_more_than_the_true_best(configs, name):
    tuner = labctl.load_tuner(configs / "tuners" / f"{name}.yaml")
    rows = simulated_rows(tuner, labctl.plan(tuner), np.linspace(3e6, 30e6, 271), noise=0.001)
    model = fit_rows(rows)
    assert len(rows.codes) <= 400
    assert model.record.noise == pytest.approx(0.001, rel=0.05)
    assert np.median(miss(model, rows.truth, [3.55e6, 14.15e6, 28.45e6])) < 0.0005
    s = all_codes_s(rows.truth, 3.55e6)
    for load in random_loads(np.random.default_rng(0), 6):
        size, loss, _ = outcomes(s, load)
        assert loss[model.match(3.55e6, load).code] - loss[size <= 0.2].min() < 0.1


def test_smoothing_keeps_a_narrow_resonance():
    grid = np.linspace(3e6, 30e6, 136)
    rows = simulated_rows(SMALL, labctl.plan(SMALL), grid, noise=0.001)
    # A trap at the output, no wider than the grid's step, and ripple from a long cable before it.
    trap = 1 / (20 + 1j * 3000 * (grid / grid[60] - grid[60] / grid))
    delay = np.exp(-2j * np.pi * grid * 4e-7)
    extra = twoport.cascade(twoport.matrix(0, delay, delay, 0), twoport.abcd_to_s(twoport.matrix(1, 0, trap, 1)))
    clean = twoport.cascade(TunerCircuit(rows.truth).s(rows.codes, grid), extra)
    rows.s = clean + noise_like(clean, 0.001, np.random.default_rng(0))
    assert np.abs(fit_rows(rows).s(rows.codes, grid) - clean)[:, 58:63].max() < 0.01


@pytest.mark.parametrize("is_opaque", [False, True])
def test_a_random_sample_with_no_star_in_it(is_opaque):
    rows = simulated_rows(SMALL, plans.random_codes(SMALL, 200, seed=3), GRID, noise=0.001, tolerance=0.1)
    rows.tuner = opaque(SMALL) if is_opaque else SMALL
    model = fit_rows(rows, "cascade")
    assert np.median(miss(model, rows.truth, GRID)) < 0.001
    assert model.error < 0.004


def test_a_sparse_random_sample_of_twenty_bits(configs):
    tuner = labctl.load_tuner(configs / "tuners" / "pi-20.yaml")
    rows = simulated_rows(tuner, plans.random_codes(tuner, 1500), np.linspace(3e6, 8e6, 6), noise=0.001)
    assert np.median(miss(fit_rows(rows), rows.truth, rows.frequency)) < 0.001


def test_every_row_counts():
    few, every = (
        simulated_rows(SMALL, codes, GRID[:4], 0.003) for codes in (labctl.plan(SMALL), plans.every_code(SMALL))
    )
    errors = [np.median(miss(fit_rows(rows, "cascade"), rows.truth, GRID[:4])) for rows in (few, every)]
    assert errors[1] < errors[0] / 3


def test_one_way_banks_keep_s12_and_s21_apart():
    rng = np.random.default_rng(4)
    tuner = opaque(SMALL)
    stages = [twoport.THROUGH * [[1], [2]] + noise_like(np.empty((f.size, 1, 2, 2)), 0.2, rng) for f in tuner.fields]

    def truth(codes):
        return twoport.cascade(*(stage[field.of(codes)] for stage, field in zip(stages, tuner.fields, strict=True)))

    codes, others = labctl.plan(tuner), np.arange(0, 2048, 7)
    model = fit_rows(Rows(tuner, np.array([1e7]), codes, truth(codes)))
    assert model.s(others, 1e7) == pytest.approx(truth(others)[:, 0])


def test_names_the_missing_codes():
    star = labctl.plan(SMALL, verification=0)
    lost = [int(star[3]), int(star[-4])]
    with pytest.raises(UndeterminedError, match=f"Missing: {min(lost)}, {max(lost)}\\.") as caught:
        fit_rows(simulated_rows(SMALL, star[~np.isin(star, lost)], GRID))
    assert sorted(caught.value.missing) == sorted(lost)


def test_the_named_codes_complete_any_sample(example):
    codes = plans.random_codes(example, 60)
    with pytest.raises(UndeterminedError) as caught:
        fit_rows(simulated_rows(example, codes, GRID[:2]))
    rows = simulated_rows(example, np.concatenate([codes, caught.value.missing]), GRID[:2])
    assert miss(fit_rows(rows), rows.truth, GRID[:2]).max() < 1e-5


def test_error_is_null_with_no_spare_code():
    assert fit_rows(simulated_rows(SMALL, labctl.plan(SMALL, verification=0), GRID, 0.001)).error is None


def test_a_tuner_that_is_no_cascade_is_warned_about_or_tabled():
    bridged = Tuner(
        name="t", banks=[*SMALL.banks[:2], SMALL.banks[2].model_copy(update={"kind": "series_c"})], bridge="6pF"
    )
    with pytest.warns(labctl.LabctlWarning, match="more than noise explains"):
        fit_rows(simulated_rows(bridged, labctl.plan(bridged), GRID, 0.001), "cascade")
    assert fit_rows(simulated_rows(bridged, plans.every_code(bridged), GRID[-2:], 0.001)).kind != "cascade"


@pytest.mark.parametrize(
    ("model", "limit"),
    [
        ("cascade", "cascade.fit.MAX_MATRICES"),
        ("coupled", "coupled.layout.MAX_POINTS"),
        ("table", "table.MAX_TABLE_MATRICES"),
    ],
)
def test_a_model_too_large_to_fit_is_refused(model, limit, monkeypatch):
    monkeypatch.setattr(f"labctl.tuner.models.{limit}", len(GRID) - 1)
    with pytest.raises(labctl.InputError, match="sweep fewer points"):
        fit_rows(simulated_rows(SMALL, labctl.plan(SMALL), GRID), model)


def test_a_real_step_attenuator_from_its_single_bits(real, tmp_path):
    folder = real / "switched" / "pe43711b"
    tuner = Tuner(name="pe43711b", banks=[{"name": f"b{i}", "kind": "opaque", "bits": 1} for i in range(7)])
    cube = labctl.import_folder(folder, tuner, tmp_path / "cube.h5")
    low = slice(0, int(np.searchsorted(cube.frequency, 1e9)))
    single = cube.codes & (cube.codes - 1) == 0
    model = fit_rows(Rows(tuner, cube.frequency[low], cube.codes[single], cube.read(single, low)))
    predicted, measured = model.s(cube.codes[~single], cube.frequency[low]), cube.read(~single, low)
    decibels = 20 * np.log10(np.abs(predicted[..., 1, 0] / measured[..., 1, 0]))
    assert sorted(cube.codes[~single]) == [40, 80, 120]
    assert np.sqrt(np.mean(decibels**2, axis=1)).max() < 0.1
    every = fit_rows(Rows(tuner, cube.frequency[low], cube.codes, cube.read(None, low)))
    assert sorted(every.record.left_out) == [40, 80, 120]


def test_interpolates_between_clusters_of_points():
    bands = np.array([1.8, 1.9, 2, 3.5, 3.6, 3.8, 7, 7.1, 7.2, 14, 14.15, 14.35]) * 1e6
    rows = simulated_rows(SMALL, labctl.plan(SMALL), bands)
    model = fit_rows(rows)
    with pytest.warns(labctl.LabctlWarning, match="no reading between 7.2 MHz and 14 MHz"):
        model.match(10.1e6, 20)
    assert np.sqrt(np.mean(miss(model, rows.truth, [5.3e6, 10.1e6]) ** 2)) < 0.003


def test_gain_from_too_few_random_codes_is_doubted():
    banks = [("a", "shunt_c", 5e-11, 5), ("b", "series_l", 3e-7, 5), ("c", "shunt_c", 5e-11, 4)]
    tuner = Tuner(
        name="pi", banks=[{"name": n, "kind": k, "values": [v * 2**i for i in range(b)]} for n, k, v, b in banks]
    )
    codes, grid = plans.random_codes(tuner, 170, seed=1), np.linspace(20e6, 30e6, 4)
    with pytest.warns(labctl.LabctlWarning, match="gives some codes gain"):
        more = fit_rows(simulated_rows(tuner, codes, grid, 0.001), "cascade").record.measure_next
    assert fit_rows(simulated_rows(tuner, [*codes, *more], grid, 0.001), "cascade").record.doubts == ()


@pytest.mark.parametrize(("is_opaque", "mend"), [(False, "codes of `labctl plan`"), (True, "a `base` setting")])
def test_readings_around_a_code_that_passes_only_noise_are_refused(is_opaque, mend):
    rows = simulated_rows(SMALL, labctl.plan(opaque(SMALL), verification=8 * is_opaque), GRID, 0.001)
    rows.tuner = opaque(SMALL) if is_opaque else SMALL
    with pytest.raises(labctl.InputError, match=mend):
        fit_rows(rows, "cascade")


def test_a_base_that_is_weak_only_at_the_low_end_is_doubted_only_there():
    rows = simulated_rows(SMALL, labctl.plan(SMALL), np.geomspace(5e4, 3e7, 40), 0.001)
    with pytest.warns(labctl.LabctlWarning, match=r"From 50 kHz to [\d.]+ kHz it builds on"):
        model = fit_rows(rows, "cascade")
    assert np.median(miss(model, rows.truth, [7e6])) < 0.002


@pytest.mark.parametrize("model", ["auto", "table"])
def test_readings_taken_one_way_give_no_confident_model(configs, model):
    tuner = labctl.load_tuner(configs / "tuners" / "atu-100.yaml")
    rows = simulated_rows(tuner, labctl.plan(tuner), [7e6, 7.1e6, 7.2e6], noise=0.001)
    rows.s[..., 1] = rows.s[..., ::-1, 0]
    with pytest.warns(labctl.LabctlWarning, match="copies of S11 and S21"):
        fit_rows(rows, model)
    rows.s[..., 1] = 0
    with pytest.raises(labctl.InputError, match="S12 and S22 are zero"):
        fit_rows(rows, model.replace("auto", "cascade"))


def test_the_quick_plan_serves_banks_that_are_too_large_for_a_whole_cascade(monkeypatch):
    monkeypatch.setattr("labctl.tuner.models.cascade.fit.MAX_MATRICES", 100)
    banks = [
        {"name": "c", "kind": "shunt_c", "step": "10pF", "bits": 6},
        {"name": "l", "kind": "series_l", "step": "0.1uH", "bits": 6},
    ]
    tuner = Tuner(name="wide", banks=banks)
    assert fit_rows(simulated_rows(tuner, labctl.plan(tuner, "quick"), [7e6, 8e6, 9e6])).error < 1e-6
    with pytest.raises(labctl.InputError, match="sweep fewer points"):
        fit_rows(simulated_rows(tuner, labctl.plan(tuner), [7e6, 8e6, 9e6]), "cascade")
