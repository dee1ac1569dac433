import math
import signal

import numpy as np
import pytest

import labctl
from labctl.experiment.session import Session
from labctl.experiment.steps.tune import Tuning
from labctl.io.antenna_memory_file import Selection
from labctl.procedures.tune import tune
from labctl.rf import twoport
from labctl.rf.bands import spots_within
from labctl.tuner.selection import TuningSettings
from tests.support.brute_force import outcomes
from tests.support.paths import CONFIGS
from tests.support.rows import fit_rows, random_loads, simulated_rows

WIDE_BAND = [
    "double_delta_parallel",
    "double_delta_series",
    "endfed_before_trimming",
    "endfed_high_branch",
    "g5rv_tuner_bypassed",
    "lwa_short_dipole_ns",
    "vertical_hf360_bare",
    "vertical_hf360_grounded",
]
SWEEP = labctl.load_experiment(CONFIGS / "demo.yaml").setup.sweep.for_vna()


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    labctl.run_experiment(labctl.load_experiment(CONFIGS / "demo.yaml", ["steps=[sweep, fit]"]), folder)
    return labctl.load_model(folder / "model.h5")


@pytest.fixture
def bench():
    with labctl.simulate(CONFIGS / "demo.yaml") as bench:
        yield bench


def true_vswr(bench, frequency, generator=50):
    load = twoport.impedance(bench.world.antenna.reflection(np.array([frequency]))[0])
    size, _, _ = outcomes(bench.world.circuit.s([bench.world.code], [frequency])[:, 0], load, generator)
    return float(twoport.vswr(size[0]))


@pytest.mark.parametrize("read", ["direct", "through"])
@pytest.mark.parametrize("name", WIDE_BAND)
def test_real_antennas(real, bench, model, name, read):
    bench.world.antenna = real / "antennas" / f"{name}.s1p"
    tried = 0
    for frequency in spots_within(*bench.world.antenna.span):
        load = complex(twoport.impedance(bench.world.antenna.reflection(np.array([frequency]))[0]))
        before = bench.switch.relay_writes
        result = tune(bench, model, frequency, TuningSettings(read=read), SWEEP)
        assert result.relay_writes == bench.switch.relay_writes - before <= 3
        assert (bench.world.code, bench.world.path) == (result.code, "transmit")
        if model.match(frequency, load, 1.45, max_loss=2.5).matched:
            tried += 1
            assert result.matched
            assert result.measured_vswr == pytest.approx(true_vswr(bench, frequency), abs=0.02)
    assert tried >= 6


def test_a_code_that_hides_the_antenna_is_left_first(bench, model):
    bench.switch.set_code((1 << 20) - 1)
    result = tune(bench, model, 21.2e6, TuningSettings(read="through"), SWEEP)
    assert (result.matched, result.relay_writes) == (True, 2)
    assert tune(bench, model, 21.2e6, TuningSettings(read="through"), SWEEP).relay_writes <= 1


def test_a_complex_generator(bench, model):
    result = tune(bench, model, 7.1e6, TuningSettings(generator=20 + 30j, vswr=1.2), SWEEP)
    assert true_vswr(bench, 7.1e6, 20 + 30j) == pytest.approx(result.measured_vswr, abs=0.02)
    assert result.measured_vswr <= 1.2 < 2 < true_vswr(bench, 7.1e6)


def test_a_reading_corrects_a_model_that_is_off(bench):
    rows = simulated_rows(bench.tuner, labctl.plan(bench.tuner), [7.1e6], tolerance=0.05, seed=77)
    other_unit, results = fit_rows(rows), []
    for load in random_loads(np.random.default_rng(0), 30, 3, 10):
        bench.world.antenna = complex(load)
        results.append(tune(bench, other_unit, 7.1e6, TuningSettings(vswr=1.2), SWEEP))
        assert true_vswr(bench, 7.1e6) == pytest.approx(results[-1].measured_vswr, abs=0.02)
    assert max(result.relay_writes for result in results) <= 3
    corrected = [result for result in results if result.relay_writes > 1]
    assert len(corrected) >= 3
    assert all(result.matched for result in corrected)


def test_a_wrong_model_is_never_called_a_match(bench, configs):
    t_network = labctl.load_tuner(configs / "tuners" / "t-20.yaml")
    wrong = fit_rows(simulated_rows(t_network, labctl.plan(t_network), [7.1e6]))
    result = tune(bench, wrong, 7.1e6, TuningSettings(), SWEEP)
    assert not result.matched
    assert result.relay_writes <= 3
    assert result.code == bench.world.code


def test_no_match_is_said(bench, model):
    bench.world.antenna = 3 - 400j
    result = tune(bench, model, 1.9e6, TuningSettings(), SWEEP)
    assert (result.matched, result.relay_writes) == (False, 1)


def test_a_reflection_over_one_moves_no_relay(bench, model):
    class Overcorrected:
        span = (0, math.inf)

        def reflection(self, frequency):
            return np.full(len(frequency), 1.02j)

    bench.world.antenna = Overcorrected()
    result = tune(bench, model, 7.1e6, TuningSettings(), SWEEP)
    assert (result.matched, result.relay_writes, result.antenna_vswr) == (False, 0, math.inf)


def test_a_bench_that_cannot_look_through_the_tuner(model):
    with labctl.simulate(labctl.load_experiment(CONFIGS / "demo.yaml", ["bench.paths.through=null"])) as bench:
        result = tune(bench, model, 7.1e6, TuningSettings(), SWEEP)
        assert (result.matched, result.measured_vswr) == (True, None)
        assert true_vswr(bench, 7.1e6) < 1.5


def test_a_tune_starts_again_after_a_fault_and_counts_every_write(bench, model):
    def drop_the_check():
        if bench.world.path == "through" and not bench.faults.injected:
            bench.faults.inject("vna", "drop")

    bench.world.on_sweep = drop_the_check
    result = tune(bench, model, 7.1e6, TuningSettings(), SWEEP)
    assert (result.matched, result.code, bench.faults.injected["drop"]) == (True, bench.world.code, 1)
    assert result.relay_writes == bench.switch.relay_writes >= 1


def test_ctrl_c_is_not_lost_in_a_try_that_fails(bench, model, monkeypatch):
    def hang():
        monkeypatch.undo()
        signal.raise_signal(signal.SIGINT)
        raise labctl.InstrumentError("vna", "no answer")

    monkeypatch.setattr(bench.vna.driver, "measure", hang)
    with pytest.raises(labctl.StoppedError):
        tune(bench, model, 7.1e6, TuningSettings(), SWEEP)
    assert (bench.world.code_changes, bench.world.path) == (0, "transmit")


@pytest.mark.parametrize(("kind", "after"), [("drop", 0), ("drop", 2), ("reset", 10)])
def test_a_joint_tune_outlives_a_fault_of_the_switch_unit(tmp_path, model, kind, after):
    setup = labctl.load_experiment(CONFIGS / "demo.yaml", ["bench.antenna_bits=[r30, r31]"]).setup
    with Session(setup, tmp_path, {}) as session:
        (bench := session.bench).faults.inject("switch", kind, after)
        result = Tuning(session, model).tune(7.1e6, Selection("antenna", 2))
        assert (bench.faults.injected[kind], bench.world.antenna_state, bench.world.code) == (1, 2, result.code)
