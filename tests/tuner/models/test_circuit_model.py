"""The circuit model, on tuners with effects that it lacks."""

import numpy as np
import pytest

import labctl
from labctl.io.model_file import save_model
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.models.circuit.network import Circuit
from labctl.tuner.models.circuit.sample import Sample
from labctl.tuner.models.fit import fit_quietly
from tests.support.circuits import as_built, example, excess_losses, fitted_circuit, readings, wrong_files
from tests.support.paths import DATA
from tests.support.rows import simulated_rows

FREQUENCY = np.array([3e6, 11e6, 30e6])


@pytest.mark.parametrize("name", ["pi-20", "t-20-bridged", "atu-100"])
def test_the_circuit_agrees_with_nodal_analysis_and_its_slopes_with_differences(name):
    tuner, random = example(name), np.random.default_rng(0)
    circuit, codes = Circuit(tuner, (3e6, 30e6)), random.integers(1 << tuner.bits, size=6)
    nominal = circuit.s(np.zeros(circuit.size), codes, FREQUENCY)
    assert np.abs(nominal - TunerCircuit(tuner).s(codes, FREQUENCY)).max() < 1e-4

    rows = simulated_rows(tuner, codes, FREQUENCY)
    rows.s[:3, :, :, 1] = 0
    sample = Sample.of(circuit, rows, np.arange(6))
    x, *directions = 0.3 * random.normal(size=(6, len(sample.prior)))
    for step in 1e-5 * np.array(directions):
        change = (sample.residuals(x - step) - sample.residuals(x + step)) / 2
        assert np.abs(sample.slopes(x)[1] @ step - change).max() < 1e-4 * np.abs(change).max()


@pytest.mark.parametrize(
    ("name", "options", "most"),
    [
        ("pi-20", {}, 40),
        ("t-20", {"kind": "s11"}, 80),
        ("atu-100", {"noise": 0.003, "contacts": (0.03, 0.06)}, 40),
        ("t-20-bridged", {"kind": "whole"}, 40),
    ],
)
def test_few_readings_give_nearly_the_best_code(name, options, most):
    model = fitted_circuit(example(name), truth := as_built(example(name), 5), **options)
    assert (model.warnings, model.record.readings, len(model.record.left_out)) == ((), most, 8)
    assert np.quantile(excess_losses(model, truth, 12, (3.62e6, 28.47e6)), 0.95) < 0.05


@pytest.mark.parametrize("fault", ["bank 1 is shunt_l", "banks in the order (0, 2, 1)"])
def test_a_wrong_tuner_file_is_unsound_and_asks_for_the_cascade_plan(fault):
    model = fitted_circuit(tuner := example("pi-20"), wrong_files(tuner)[fault], points=12)
    assert "unsound" in model.warnings[0]
    assert set(model.record.measure_next) == set(labctl.plan(tuner).tolist())


def test_readings_that_cannot_give_a_circuit_are_refused():
    tuner = example("atu-100")
    truth, plan = as_built(tuner), labctl.plan(tuner, "circuit")
    one_load = readings(tuner, truth, plan, FREQUENCY, "s11")
    one_load.terminations[:] = 0
    for rows, model, message in [
        (one_load, "auto", "one termination"),
        (readings(tuner, truth, plan[:6], FREQUENCY, "forward"), "auto", "do not determine a circuit"),
        (readings(tuner, truth, plan & ~1, FREQUENCY, "forward"), "auto", "do not determine a circuit"),
        (readings(tuner, truth, plan, FREQUENCY, "forward"), "cascade", "or use `--model circuit`"),
    ]:
        with pytest.raises(labctl.InputError, match=message):
            fit_quietly(rows, model, None)


def test_a_model_predicts_the_same_after_it_is_stored(tmp_path):
    tuner = example("t-20-bridged")
    rows = readings(tuner, as_built(tuner), codes := labctl.plan(tuner, "circuit"), np.linspace(3e6, 30e6, 12), "whole")
    model = fit_quietly(rows, "auto", None)[0]
    save_model(model, tmp_path / "model.h5")
    loaded = labctl.load_model(tmp_path / "model.h5")
    assert (loaded.kind, loaded.bridge) == ("circuit", pytest.approx(tuner.bridge, rel=0.1))
    assert np.array_equal(loaded.s(codes, 7e6), model.s(codes, 7e6))
    assert loaded.stress(codes[0], 7e6, 20, 100) == model.stress(codes[0], 7e6, 20, 100)


def test_a_stored_circuit_model_keeps_its_ratings_and_its_stress():
    best = labctl.load_model(DATA / "model-v2-circuit.h5").match(7.1e6, 200, power=100)
    assert best.matched
    # The capacitors are across a load of 200 ohm, which takes nearly all of the 100 W.
    assert max(part["volts"] for part in best.stress if part["bank"] == "c") == pytest.approx(200, rel=0.03)
    assert best.stress.safe_power == pytest.approx(100 * (500 / 200) ** 2, rel=0.06)
