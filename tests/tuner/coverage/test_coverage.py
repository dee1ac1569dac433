"""Coverage and loss maps against trying every code on every load."""

import numpy as np
import pytest
from pydantic import ValidationError

import labctl
from labctl.rf import twoport
from labctl.rf.circles import matchable_loads
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.coverage import region
from labctl.tuner.coverage.load_search import searched_coverage, searched_map
from labctl.tuner.coverage.losses import loss_map
from labctl.tuner.coverage.region import Coverage, coverage
from labctl.tuner.description import Bank, Tuner
from labctl.workflows.coverage_study import run_study
from tests.support.brute_force import outcomes
from tests.support.rows import Rows, fit_rows, simulated_rows


def bank(kind, step, bits, name=None, **keys):
    return {"name": name or kind, "kind": kind, "step": step, "bits": bits, **keys}


def tuner(*banks, **keys):
    return Tuner.model_validate({"name": "trial", "banks": banks, **keys})


T = (bank("series_c", "40pF", 3), bank("shunt_l", "0.3uH", 3), bank("series_c", "50pF", 3, "out"))
MODES = [{"name": "side", "kind": "side"}, {"name": "bypass", "kind": "bypass"}]
TUNERS = {
    "opens and shorts": tuner(*T),
    "bridge": tuner(*T, bridge="30pF"),
    "modes": tuner(bank("shunt_c", "60pF", 3), bank("series_l", "0.3uH", 4, q=50), modes=MODES),
    "line": tuner(bank("shunt_c", "60pF", 3), bank("line", "0.7m", 4, impedance=75, q=30)),
    "inside out": tuner(bank("shunt_c", "70pF", 3, q=2), bank("line", "9m", 3, q=2), bank("series_l", "1uH", 2, q=1)),
    "one relay": tuner({"name": "c", "kind": "bypassed_c", "values": ["200pF"]}),
}


def every_s(circuit, frequency=10e6):
    return TunerCircuit(circuit).s(np.arange(1 << circuit.bits), frequency)[:, 0]


def least_losses(s, result):
    """Infinite where no code is within the limit, or the load is outside the disc."""
    least = np.full(result.loads.shape, np.inf)
    for cell in zip(*np.nonzero(twoport.vswr(result.loads) < result.load_vswr), strict=True):
        size, loss, _ = outcomes(s, complex(twoport.impedance(result.loads[cell])), result.generator)
        least[cell] = loss[twoport.vswr(size) <= result.vswr].min(initial=np.inf)
    return least


@pytest.mark.parametrize("name", TUNERS)
@pytest.mark.parametrize(("vswr", "load_vswr", "generator"), [(1.3, 10, 50), (1.6, np.inf, 25 + 30j)])
def test_every_load_agrees_with_brute_force(name, vswr, load_vswr, generator):
    arguments = (TUNERS[name], "10MHz", vswr, load_vswr)
    found = coverage(*arguments, generator=generator, resolution=30)
    least = least_losses(every_s(TUNERS[name]), found)
    assert found.covered > 0
    assert np.array_equal(found.matched, np.isfinite(least))
    assert loss_map(*arguments, generator=generator, resolution=30).loss_db == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize(("s11", "s22", "shape"), [(0.17, 0.7j, "inside_out"), (0.2, 0.04 / 0.4, "is_line")])
def test_a_lossy_code_matches_the_outside_of_a_circle_or_a_half_plane(s11, s22, shape):
    s = np.array([[[s11, 0.2], [0.2, s22]]], dtype=complex)
    assert getattr(matchable_loads(s, 1.5), shape)
    model = fit_rows(Rows(TUNERS["one relay"], np.array([10e6]), np.array([1]), s[None]), "table")
    found = coverage(model, 10e6, 1.5, np.inf, resolution=60)
    least = least_losses(s, found)
    assert 0 < found.covered < 1
    assert np.array_equal(found.matched, np.isfinite(least))
    assert loss_map(model, 10e6, 1.5, np.inf, resolution=60).loss_db == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize("frequency", [2e6, 30e6])
def test_skipping_circles_changes_no_load(frequency, configs, monkeypatch):
    atu = labctl.load_tuner(configs / "tuners" / "atu-100.yaml")
    monkeypatch.setattr(region, "_ROWS_FOR_A_SURVEY", 0)
    skipping = coverage(atu, frequency, 1.3, resolution=150)
    monkeypatch.setattr(region, "_ROWS_FOR_A_SURVEY", np.inf)
    assert np.array_equal(skipping.matched, coverage(atu, frequency, 1.3, resolution=150).matched)


@pytest.mark.parametrize("kind", ["cascade", "table"])
def test_a_model_gives_the_codes_that_match_finds(kind):
    circuit = TUNERS["modes"]
    codes = labctl.plan(circuit) if kind == "cascade" else np.arange(0, 1 << circuit.bits, 3)
    model = fit_rows(simulated_rows(circuit, codes, [9e6, 10e6, 11e6]), kind)
    drawn, searched = loss_map(model, 10e6, resolution=24), searched_map(model, 10e6, 1.5, 10, 24)
    assert drawn.loss_db == pytest.approx(searched.loss_db, abs=1e-6)
    assert 0.1 < coverage(model, 10e6, resolution=24).covered == searched.covered < 1
    assert np.array_equal(searched_coverage(model, 10e6, 1.5, 10, 24).matched, drawn.matched)
    cell = tuple(np.argwhere(drawn.matched)[7])
    chosen = model.evaluate(drawn.codes[cell], 10e6, complex(twoport.impedance(drawn.loads[cell])))
    assert chosen.loss_db == pytest.approx(drawn.loss_db[cell])


def test_the_published_l_sections(configs):
    covered = [result.covered for result in run_study(configs / "coverage" / "figure-5.yaml")]
    assert covered == pytest.approx([0.575, 0.550, 0.341, 0.575, 0.575, 0.506, 1.000, 0.975, 0.706], abs=0.001)


def test_two_separate_circles_have_their_known_area():
    circuit = tuner(bank("series_l", 100 / (2 * np.pi * 10e6), 1))
    found = coverage(circuit, 10e6, 1.5, np.inf)
    # A lossless two-port with |S22|^2 = 1/2 shrinks the circle of radius 0.2 to this.
    shifted = 0.2 * 0.5 / (1 - 0.5 * 0.2**2)
    assert found.covered == pytest.approx(0.2**2 + shifted**2, abs=2e-4)
    assert (found.pieces, len(found.gaps), found.as_dict()["connected"]) == (2, 1, False)


def test_gaps_are_measured_and_placed():
    loads = coverage(TUNERS["one relay"], 10e6, 1.5, np.inf, resolution=200).loads
    matched = (abs(loads) < 1) & (abs(loads - 0.5j) > 0.1) & (loads.real > -0.5)
    edge, hole = Coverage(TUNERS["one relay"], 10e6, 1.5, np.inf, 50, matched).gaps
    assert (edge.enclosed, hole.enclosed) == (False, True)
    assert (edge.area, hole.area) == pytest.approx((1 / 3 - 3**0.5 / 4 / np.pi, 0.01), abs=1e-3)
    assert hole.load == pytest.approx(30 + 40j, abs=1.5)


def test_a_limit_of_one_matches_no_area():
    found = coverage(TUNERS["modes"], 10e6, 1.0)
    assert (found.covered, found.pieces, found.gaps[0].area) == (0, 0, 1)


@pytest.mark.parametrize(("steps", "bits"), [(1, 1), (10, 4), (25, 5), (31, 5), (64, 7), (66, 7)])
def test_steps_up_to_a_limit_give_every_multiple_and_no_more(steps, bits):
    made = Bank(name="c", kind="shunt_c", step="15pF", up_to=f"{15 * steps}pF")
    assert made.width == bits
    assert {round(made.nominal(setting) / 15e-12, 6) for setting in range(1 << bits)} == set(range(steps + 1))


def test_steps_are_stored_as_plain_values():
    made = Bank(name="l", kind="series_l", step="0.1uH", bits=3)
    assert made == Bank(name="l", kind="series_l", values=["0.1uH", "0.2uH", "0.4uH"])
    assert not {"step", "up_to"} & set(made.model_dump())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"step": "15pF"}, "either `bits"),
        ({"step": "15pF", "bits": 3, "up_to": "30pF"}, "either `bits"),
        ({"step": "15pF", "up_to": "40pF"}, "whole number of steps"),
        ({"step": "15pF", "up_to": 375}, "whole number of steps"),
        ({"step": 15, "bits": 3}, "plausible step"),
        ({"step": "15pF", "bits": 99}, "from 1 to 16"),
        ({"step": "15pF", "bits": 2, "values": ["1pF"]}, "not both"),
        ({"values": ["1pF"], "up_to": "3pF"}, "goes with `step`"),
        ({"step": "15pF", "bits": 2, "kind": "bypassed_c"}, "no equal steps"),
    ],
)
def test_bad_steps(keys, message):
    with pytest.raises(ValidationError, match=message):
        Bank.model_validate({"name": "c", "kind": "shunt_c"} | keys)
