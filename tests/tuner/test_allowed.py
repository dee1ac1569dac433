"""Networks with `select: one` or forbidden settings, and `nearest`."""

from itertools import pairwise

import numpy as np
import pytest

import labctl
from labctl.rf import twoport
from labctl.tuner.allowed import route
from labctl.tuner.circuit import TunerCircuit
from tests.support.experiments import SMALL, cli, cli_json, write_experiment
from tests.support.paths import CONFIGS, DATA

TAPPED = SMALL.replace("q: 120}", "q: 120, select: one}").replace("q: 800}", "q: 800, forbidden: [5, 31]}")
RULES = "  forbidden: [33, {c: [1, 2], l: 1}, {c: 0, side: 1, l: 1}, {l: 16, side: 0}]\nbench:"
TAPPED = TAPPED.replace("bench:", RULES).replace("points: 21", "points: 6")


def is_legal(code):
    c, coil, side = code & 31, code >> 5 & 31, code >> 10
    is_ruled_out = (c in (1, 2) and coil == 1) or (c, side, coil) == (0, 1, 1) or (coil, side) == (16, 0)
    return coil in (1, 2, 4, 8, 16) and c not in (5, 31) and not is_ruled_out


LEGAL = [code for code in range(2048) if is_legal(code)]


@pytest.fixture(scope="module")
def tapped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tapped")
    experiment = labctl.load_experiment(
        write_experiment(folder, "[sweep, diagnose, fit, tune, coverage, report]", TAPPED)
    )
    return experiment, labctl.run_experiment(experiment, folder)


def test_no_plan_has_an_illegal_code(tapped):
    tuner = tapped[0].setup.tuner
    assert labctl.plan(tuner, "table").tolist() == LEGAL
    for model in ("cascade", "quick"):
        assert all(map(is_legal, labctl.plan(tuner, model).tolist()))
    with pytest.raises(labctl.InputError, match="every relay to move freely"):
        labctl.plan(tuner, "coupled")
    random = labctl.load_experiment(tapped[0], ["steps=[sweep: {plan: random, count: 200}]"])
    assert all(map(is_legal, random.steps[0][1].planned_codes(tuner).tolist()))


def test_the_search_is_exact_among_the_legal_codes(tapped):
    experiment, result = tapped
    model, random = labctl.load_model(result.out / "model.h5"), np.random.default_rng(0)
    assert model.kind == "cascade"
    assert all(is_legal(tune.code) for tune in result.tunes)
    with labctl.simulate(experiment) as bench:
        assert np.abs(model.s(LEGAL, [7e6]) - bench.world.circuit.s(LEGAL, [7e6])).max() < 0.02
    s = model.s(LEGAL, 7.1e6)
    for load in random.uniform(5, 300, 40) + 1j * random.uniform(-200, 200, 40):
        gamma = twoport.reflection(load)
        size, gain = np.abs(twoport.input_reflection(s, gamma)), twoport.transducer_gain(s, gamma)
        best = model.match(7.1e6, load, runners_up=300)
        assert best.code == LEGAL[np.argmax(np.where(size <= 0.2, 1 + gain, -size))]
        assert sorted(match.code for match in (best, *best.runners_up)) == LEGAL
    assert set(np.unique(labctl.loss_map(model, 7.1e6).codes)) <= {-1, *LEGAL}


def test_a_hint_asks_only_for_legal_codes(tapped, tmp_path):
    few = labctl.load_experiment(tapped[0], ["steps=[sweep: {plan: random, count: 9}, fit: {measure_more: true}]"])
    assert labctl.run_experiment(few, tmp_path).steps[1]["error"] < 0.01


def test_the_relays_never_pass_through_a_forbidden_state(tapped):
    experiment, random, seen = tapped[0], np.random.default_rng(1), []
    one_by_one = labctl.load_experiment(experiment, ["bench.switch.driver=modbus"])
    with labctl.simulate(one_by_one) as bench:
        bench.switch.set_code(LEGAL[0])
        move = bench.world.set_channels
        bench.world.set_channels = lambda closed: (move(closed), seen.append(bench.world.code))
        for code in random.choice(LEGAL, 60).tolist():
            bench.switch.set_code(code)
        for code, message in ((3, "sets 0 bits"), (3 << 5, "sets 2 bits"), (33, "is `forbidden`")):
            with pytest.raises(labctl.InputError, match=message):
                bench.switch.set_code(code)
    assert len(seen) > 120
    assert all(is_legal(code) or (not code >> 5 & 31 and code & 31 not in (5, 31)) for code in seen)


def test_a_route_closes_first_where_opening_first_is_forbidden():
    tuner = labctl.Tuner(name="t", banks=[{"name": "a", "kind": "opaque", "bits": 2, "forbidden": [0]}])
    assert route(tuner, 1, 2) == [3, 2]
    assert all((a ^ b).bit_count() == 1 for a, b in pairwise([2, *route(tuner, 2, 1)]))


def test_the_park_code_the_service_and_the_self_test_keep_the_rules(tapped):
    experiment, result = tapped
    with pytest.raises(labctl.InputError, match="sets 0 bits"):
        labctl.load_experiment(experiment, ["bench.park=0"])
    with pytest.raises(labctl.InputError, match="moves each relay by itself"):
        labctl.self_test(experiment)
    with labctl.open_service(labctl.load_experiment(experiment, ["tuning.read=through"]), result.out) as service:
        assert is_legal(service.tune("7.1MHz").code)
        service.bypass()
        assert is_legal(service.status()["code"])
        with pytest.raises(labctl.InputError, match="forbidden"):
            service.set_code(33)


def test_a_mode_that_is_forbidden_altogether_is_not_measured(tmp_path):
    text = SMALL.replace("bench:", "  forbidden: [{side: 1}]\nbench:").replace("points: 21", "points: 3")
    labctl.run_experiment(write_experiment(tmp_path, text=text), tmp_path)
    assert labctl.open_cube(tmp_path / "cube.h5").codes.max() < 1024
    assert labctl.load_model(tmp_path / "model.h5").match(10e6, 200).code < 1024


def test_a_stored_model_of_the_second_version_keeps_its_rules_and_gaps():
    model = labctl.load_model(DATA / "model-v2.h5")
    assert model.match(7.1e6, 20).code >> 3 in (1, 2)
    assert not model.covers(10e6)


def test_nearest_finds_the_loss_of_an_attenuator(tmp_path):
    experiment = labctl.load_experiment(CONFIGS / "attenuator.yaml", ["sweep.points=11"])
    labctl.run_experiment(experiment, tmp_path)
    with labctl.simulate(experiment) as bench:
        losses = -twoport.decibels(bench.world.circuit.s(range(64), [10e6])[:, 0, 1, 0])
    nearest = ["nearest", tmp_path / "model.h5", "-f", "10MHz"]
    assert cli_json(*nearest, "--loss", "10dB")["code"] == np.abs(losses - 10).argmin()
    assert cli_json(*nearest, "--loss", "0.26", "--relative")["code"] == np.abs(losses - losses[0] - 0.26).argmin()
    assert "misses the wanted loss" in cli(*nearest, "--loss", "50dB").stderr
    assert "give a loss" in cli(*nearest, status=2).stderr


def test_nearest_finds_the_phase_of_a_line(tmp_path):
    text = (
        "tuner: {name: delay, banks: [{name: line, kind: line, step: 0.5m, bits: 6}]}\n"
        + SMALL[SMALL.index("bench:") :]
    )
    labctl.run_experiment(write_experiment(tmp_path, text=text), tmp_path)
    model = labctl.load_model(tmp_path / "model.h5")
    phases = np.angle(TunerCircuit(model.tuner).s(range(64), [10e6])[:, 0, 1, 0], deg=True)
    for wanted in (45, -90, 180):
        found = model.nearest("10MHz", phase=wanted)
        assert abs((found.phase - wanted + 180) % 360 - 180) < 3.5
        assert abs((phases[found.code] - wanted + 180) % 360 - 180) < 20  # Parts are 5 % off.


def test_an_unsound_cascade_names_the_order_that_works(tmp_path):
    banks = {
        "a": {"kind": "shunt_c", "values": ["100pF", "200pF", "400pF"]},
        "b": {"kind": "series_l", "values": ["0.5uH", "1uH", "2uH"]},
        "c": {"kind": "shunt_c", "values": ["70pF", "140pF", "280pF"]},
    }
    keys = {"bench": CONFIGS / "benches" / "simulated.yaml", "sweep": {"start": 5e6, "stop": 15e6, "points": 5}}
    keys |= {"tuner": {"name": "pi", "banks": [{"name": n} | b for n, b in banks.items()]}, "steps": ["sweep", "fit"]}
    with labctl.simulator(labctl.load_experiment(keys)) as simulator:
        wrong = [{"name": name, "kind": "opaque", "bits": 3} for name in "bca"]
        real = ["bench.simulate=null", *(f"bench.{role}.resource={name}" for role, name in simulator.resources.items())]
        experiment = labctl.load_experiment(
            keys | {"tuner": {"name": "pi", "banks": wrong}}, [*real, "bench.bits=['r4:r9', 'r1:r3']"]
        )
        with pytest.warns(labctl.LabctlWarning, match="the order a, b, c gives a held-out error of 0.00"):
            labctl.run_experiment(experiment, tmp_path)
