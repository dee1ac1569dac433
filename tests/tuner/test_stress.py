"""Voltages, currents and ratings."""

import numpy as np
import pytest

import labctl
from labctl.sim.parasitics import laid_out
from labctl.tuner.circuit import _netlist
from labctl.tuner.description import Tuner
from labctl.tuner.models.circuit.model import CircuitModel
from labctl.tuner.models.circuit.network import Circuit
from labctl.tuner.models.fit import fit_quietly
from labctl.tuner.models.fit_record import FitRecord
from labctl.tuner.selection import Loads, TuningSettings, choose
from tests.support.brute_force import outcomes
from tests.support.circuits import as_built, example, readings
from tests.support.ngspice import stress_by_ngspice, stress_error
from tests.support.rows import random_loads, simulated_rows
from tests.support.tools import program

SMALL_PI = {
    "name": "small",
    "relay": {"resistance": 0.03, "capacitance": "0.5pF", "max_volts": "700V", "max_amps": "9A"},
    "banks": [
        {"name": "a", "kind": "shunt_c", "step": "60pF", "bits": 4, "q": 900, "max_volts": "600V"},
        {"name": "l", "kind": "series_l", "step": "0.15uH", "bits": 4, "q": 120, "max_watts": [4, 6, 8, 10]},
        {"name": "b", "kind": "shunt_c", "step": "50pF", "bits": 4, "q": 900, "fixed": "10pF", "max_amps": "4A"},
    ],
}


def nominal_model(tuner):
    circuit = Circuit(tuner, (7e6, 28e6))
    return CircuitModel.of(circuit, np.zeros(circuit.size), np.linspace(7e6, 28e6, 4), FitRecord(error=0.0))


@pytest.mark.parametrize("name", ["pi-20", "t-20-bridged", "atu-100"])
def test_the_stress_agrees_with_ngspice_on_the_same_circuit(name, tmp_path):
    program("ngspice")
    model, random = nominal_model(tuner := example(name)), np.random.default_rng(0)
    for hertz, load, generator in zip((7e6, 14e6, 28e6), random_loads(random, 3), (50, 30 + 10j, 75), strict=True):
        for code in (model.match(hertz, load).code, int(random.integers(1 << tuner.bits))):
            banks = dict(zip(tuner.fields, tuner.banks, strict=True))
            netlist = _netlist([(banks[field], field.shift) for field in tuner.stages(code)], tuner.relay, tuner.bridge)
            stress = model.stress(code, hertz, load, "1kW", generator=generator)
            assert stress_error(stress, stress_by_ngspice(netlist, code, hertz, load, 1000, tmp_path, generator)) < 0.01
            size, loss, _ = outcomes(model.s([code], hertz), load, generator)
            assert sum(part["watts"] for part in stress) == pytest.approx(1000 * (1 - size**2 - 10 ** (-loss / 10))[0])


@pytest.mark.parametrize(("kind", "how"), [("circuit", "forward"), ("cascade", "whole")])
def test_the_stress_of_a_fitted_tuner_is_near_the_true_one(kind, how, tmp_path):
    truth = as_built(tuner := example("pi-20"), 3)
    model = fit_quietly(readings(tuner, truth, labctl.plan(tuner, kind), np.linspace(3e6, 30e6, 28), how), kind, None)[
        0
    ]
    for hertz, load in zip((3.6e6, 14.2e6, 28.5e6), (150 - 90j, 12 + 20j, 300 + 50j), strict=True):
        best = model.match(hertz, load, power=100)
        true = stress_by_ngspice(laid_out(truth.tuner, best.code, 3), best.code, hertz, load, 100, tmp_path)
        assert stress_error(best.stress, true) < best.stress.uncertainty < 0.1


def test_with_ratings_the_search_equals_brute_force():
    model, codes, outcome = nominal_model(Tuner.model_validate(SMALL_PI)), np.arange(4096), set()
    limits = {"a": {"volts": [600] * 4}, "l": {"watts": [4, 6, 8, 10]}, "b": {"amps": [4] * 5}}

    def keeps_the_ratings(stress):
        own = ([part[key] for part in stress if part["bank"] == bank] for bank in limits for key in limits[bank])
        sizes, most = (
            np.concatenate([*own]),
            np.concatenate([most for each in limits.values() for most in each.values()]),
        )
        return (sizes <= most).all() and all(part["relay_volts"] <= 700 and part["relay_amps"] <= 9 for part in stress)

    for load in random_loads(np.random.default_rng(1), 12):
        size, loss, _ = outcomes(model.s(codes, 14e6), load)
        ranked = [code for code in np.argsort(loss).tolist() if size[code] <= 1 / 3]
        for power in (250, 500, 900):
            best = model.match(14e6, load, 2, power=power)
            true = next((code for code in ranked if keeps_the_ratings(model.stress(code, 14e6, load, power))), None)
            assert (best.code if best.matched else None) == true
            outcome.add("none" if true is None else "first" if true == ranked[0] else "later")
            if best.matched:
                live = choose(
                    model,
                    Loads(np.array([14e6]), np.array([(load - 50) / (load + 50)])),
                    TuningSettings(vswr=2, power=power),
                    0,
                )
                assert live.code == true
            safe = best.stress.safe_power
            assert [keeps_the_ratings(model.stress(best.code, 14e6, load, k * safe)) for k in (0.999, 1.001)] == [
                True,
                False,
            ]
    assert outcome == {"none", "first", "later"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"max_volts": "3A"}, "V"),
        ({"max_amps": [1, 2]}, "one value, or 4"),
        ({"max_watts": 0}, "greater than 0"),
        ({"kind": "opaque", "step": None, "q": None}, "coil or a capacitor"),
    ],
)
def test_wrong_ratings_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        Tuner.model_validate(SMALL_PI | {"banks": [SMALL_PI["banks"][0] | change]})


def test_a_stress_that_cannot_be_known_is_refused():
    lines = Tuner.model_validate({"name": "x", "banks": [{"name": "a", "kind": "line", "values": ["1m", "2m"]}]})
    with pytest.raises(labctl.InputError, match="bank of lines"):
        fit_quietly(simulated_rows(lines, range(4), [7e6, 8e6]), "table", None)[0].stress(1, 7e6, 50, 100)
    with pytest.raises(labctl.InputError, match="above 0 W"):
        nominal_model(example("atu-100")).match(7e6, 50, power="-5W")
