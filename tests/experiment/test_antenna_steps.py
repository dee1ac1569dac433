from dataclasses import replace

import numpy as np
import pytest

import labctl
from labctl.bench.ptt import TransmittingError
from labctl.design.antenna.solution import solve_antenna
from labctl.experiment.runner import run_steps
from labctl.experiment.session import Session
from labctl.io.antenna_file import read_antenna
from labctl.procedures.antenna_tune import Candidate, antenna_bench, by_promise, tune_jointly
from labctl.procedures.tune import tune
from labctl.rf import twoport
from labctl.sim.stand_in import true_circuit
from tests.support.paths import CONFIGS

EXAMPLE = CONFIGS / "switched-antenna.yaml"
ANTENNA = read_antenna(CONFIGS / "antennas" / "switched-inverted-l.yaml")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    experiment = labctl.load_experiment(EXAMPLE, ["sweep={start: 3MHz, stop: 11MHz, points: 81}"])
    experiment = replace(experiment, steps=experiment.steps[:4])
    return experiment, labctl.run_experiment(experiment, tmp_path_factory.mktemp("switched"))


def test_the_cube_holds_every_state_of_the_antenna(run):
    cube = labctl.open_cube(run[1].out / "antenna.h5")
    assert (cube.ports, sorted(cube.codes)) == (1, list(range(16)))
    for row in (3, 12):
        true = solve_antenna(ANTENNA, cube.frequency, state=int(cube.codes[row])).impedance
        assert np.abs(cube.read([row])[0, :, 0, 0] - twoport.reflection(true)).max() < 0.01


def test_state_and_code_together_lose_the_least(run):
    experiment, result = run
    model, choices = labctl.load_model(result.out / "model.h5"), result.steps[3]["choices"]
    circuit = true_circuit(experiment.setup.tuner, 0.05, 1)
    solutions = [solve_antenna(ANTENNA, [choice["frequency"] for choice in choices], state=s) for s in range(16)]
    for column, choice in enumerate(choices):
        points, frequency = [solution.points[column] for solution in solutions], choice["frequency"]

        def true_loss(point, code, frequency=frequency):
            s = circuit.s([code], [frequency])[0, 0]
            return twoport.loss_db(point.efficiency * twoport.transducer_gain(s, twoport.reflection(point.impedance)))

        least = min(true_loss(point, model.match(frequency, point.impedance).code) for point in points)
        chosen = true_loss(points[choice["antenna_state"]], choice["code"])
        assert chosen < least + 0.1
        assert choice["total_loss_db"] == pytest.approx(chosen, abs=0.1)
        assert choice["measured_vswr"] <= 1.5


def test_a_joint_tune_is_made_again_after_a_fault(run):
    experiment, result = run
    with Session(experiment.setup, result.out, {}) as session:
        session.bench.faults.inject("vna", "drop", after=1)
        run_steps(session, experiment.steps[3:])
        assert session.bench.faults.injected["drop"] == 1
    states = [[choice["antenna_state"] for choice in each.steps[-1]["choices"]] for each in (result, session.result)]
    assert states[0] == states[1]


def test_states_measured_under_other_wiring_are_refused(run):
    experiment, result = run
    bench = experiment.setup.bench
    rewired = bench.model_copy(update={"antenna_bits": bench.antenna_bits[::-1]})
    with (
        Session(experiment.setup.model_copy(update={"bench": rewired}), result.out, {}) as session,
        pytest.raises(labctl.InputError, match="other wiring in `antenna_bits`"),
    ):
        run_steps(session, experiment.steps[3:])


def joint(run, candidates):
    experiment, result = run
    model, setup = labctl.load_model(result.out / "model.h5"), experiment.setup
    with labctl.simulate(experiment) as bench:

        def live(candidate):
            bench.switch.set_antenna("antenna", candidate.state)
            return tune(bench, model, 7.1e6, setup.tuning, setup.sweep.for_vna())

        found = tune_jointly(by_promise(model, 7.1e6, candidates, setup.tuning), live)
        left = (bench.world.antenna_state, bench.world.code, bench.world.path)
    assert left == (found.candidate.state, found.tune.code, "transmit")
    return found.candidate.state, found.states_tried


def test_the_antennas_own_loss_counts(run):
    good, poor = (solve_antenna(ANTENNA, 7.1e6, state=state).impedance[0] for state in (11, 15))
    assert joint(run, [Candidate(11, good, None), Candidate(15, poor, None)]) == (11, 1)
    assert joint(run, [Candidate(11, good, 0.5), Candidate(15, poor, 1.0)]) == (15, 1)


def test_a_state_that_measures_worse_than_it_promised_gives_way(run):
    assert joint(run, [Candidate(1, 50, 1.0), Candidate(11, 30 + 20j, 0.9)]) == (11, 2)
    assert joint(run, [Candidate(11, 50, 0.9), Candidate(15, 50, 0.95), Candidate(1, 50, 0.94)])[0] == 11


def test_the_steps_need_the_antennas_channels():
    with pytest.raises(labctl.InputError, match="antenna_bits"):
        labctl.check_experiment(labctl.load_experiment(EXAMPLE, ["bench.antenna_bits=[]"]))


def test_the_antennas_relays_stay_put_while_the_radio_transmits():
    with labctl.simulate(labctl.load_experiment(EXAMPLE, ["bench.rig={driver: rigctld}"])) as bench:
        relays = antenna_bench(bench).switch
        relays.set_code(5)
        bench.radio.transmitting = True
        with pytest.raises(TransmittingError):
            relays.set_code(6)
        bench.radio.transmitting = False
        assert bench.world.antenna_state == 5
