import json
import tracemalloc

import pytest

import labctl
from labctl.bench.ptt import TransmittingError
from labctl.bench.retry import Recovery
from labctl.config.simulation_file import PASSING_FAULTS
from tests.support.experiments import cli, small_experiment, write_experiment
from tests.support.real_benches import NOISE, Hands, as_if_real, driver_lines, errors, garble_ptt

SWEEP = "[sweep: {plan: random, count: 8}]"
QUICK = "bench.recovery={tries: 3, pause: 0s}"


def run_with(folder, at, meddle, *overrides, steps=SWEEP):
    """Meddles with the simulator before row `at`. Whatever the outcome, no stored row may be wrong."""
    with as_if_real(folder, steps, *overrides) as (simulator, experiment):
        try:
            return labctl.run_experiment(
                experiment, folder, progress=lambda _, done, total: done == at and meddle(simulator)
            ).steps[0]
        finally:
            assert errors(folder / "cube.h5", simulator.world).max() < 5 * NOISE


@pytest.mark.parametrize("role", ["vna", "switch"])
@pytest.mark.parametrize("kind", PASSING_FAULTS)
def test_each_fault_is_met_and_recorded(tmp_path, role, kind):
    step = run_with(tmp_path, 3, lambda sim: sim.faults.inject(role, kind, after=1), *driver_lines(timeout="0.15s"))
    events = [json.loads(line) for line in step["events"].read_text().splitlines()]
    assert step["measured"] == 8
    assert step["faults"] == sum(event["event"] == "fault" for event in events) >= 1


def test_a_reset_at_any_exchange_of_a_step_spoils_no_row(tmp_path):
    with as_if_real(tmp_path, "[sweep: {plan: random, count: 48}]") as (simulator, experiment):

        def reset(task, done, total):
            if done % 2 and done < 45:
                simulator.faults.inject("switch" if done % 4 == 1 else "vna", "reset", after=done // 4 % 6)

        labctl.run_experiment(experiment, tmp_path, progress=reset)
    assert simulator.faults.injected["reset"] == 22
    assert errors(tmp_path / "cube.h5", simulator.world).max() < 5 * NOISE


@pytest.mark.parametrize(("vna", "switch"), [("keysight-pna", "keysight-34980a"), ("nanovna-h", "modbus")])
def test_a_sweep_through_random_faults(tmp_path, vna, switch):
    faulty = (*driver_lines(vna, switch, "0.15s"), "bench.simulate.faults.rate=0.1", "bench.recovery.tries=10")
    with as_if_real(tmp_path, "[sweep: {plan: random, count: 40}]", *faulty) as (simulator, experiment):
        labctl.run_experiment(experiment, tmp_path, operator=Hands(simulator.world))
    assert simulator.faults.injected.total() >= 3
    assert errors(tmp_path / "cube.h5", simulator.world).max() < 5 * NOISE


def test_a_lost_calibration_stops_the_sweep(tmp_path):
    with pytest.raises(labctl.BenchError, match=r"after 3 tries.*calibration has gone off"):
        run_with(tmp_path, 3, lambda sim: sim.faults.inject("vna", "uncalibrate"), QUICK)
    assert labctl.open_cube(tmp_path / "cube.h5").done.sum() == 3


def test_a_calibration_lost_between_steps_stops_the_next(tmp_path):
    def lose(simulator):
        simulator.faults.restart(simulator.instruments["vna"], keep_calibration=False)

    with pytest.raises(labctl.LabctlError, match="calibration has gone off"):
        run_with(tmp_path, 8, lose, steps="[sweep: {plan: random, count: 8}, sweep: {cube: second.h5}]")
    assert not (tmp_path / "second.h5").exists()


def test_an_instrument_that_stays_away_stops_the_sweep(tmp_path):
    with pytest.raises(labctl.BenchError, match="after 3 tries"), pytest.warns(labctl.LabctlWarning, match="source"):
        run_with(tmp_path, 3, lambda sim: sim.servers["vna"].disconnect() or sim.servers["vna"].stop(), QUICK)


@pytest.mark.filterwarnings("ignore:could not park")
def test_a_stuck_relay_stops_the_sweep_and_is_named(tmp_path):
    stuck = "bench.simulate.faults.stuck={r3: open}"
    with pytest.raises(labctl.BenchError, match=r"code 4 after 3 tries.*r3 still reads open"):
        run_with(tmp_path, None, None, QUICK, stuck, steps="[sweep: {plan: list, codes: [1, 2, 4]}]")


def test_a_relay_stuck_behind_the_unit_shows_only_in_the_readings(tmp_path):
    with labctl.simulate(small_experiment(tmp_path, SWEEP, "bench.simulate.faults.stuck_unseen={r3: closed}")) as bench:
        bench.switch.set_code(1)
        seen = bench.vna.measure()
        assert bench.switch.code == 1
    assert abs(seen.s - bench.world.circuit.s([5], seen.f)[0]).max() < 5 * NOISE


def test_a_setting_that_the_vna_refuses_stays_bad_input(tmp_path):
    assert (
        "range" in cli("run", write_experiment(tmp_path), "--out", tmp_path, "--set=sweep.start=1kHz", status=2).stderr
    )


def test_drift_is_measured_and_warned_of(tmp_path):
    drifting = ("bench.simulate.faults.drift=2", "bench.recovery.reference_every=10")
    with pytest.warns(labctl.LabctlWarning, match="drifted"):
        result = labctl.run_experiment(
            small_experiment(tmp_path, "[sweep: {plan: random, count: 30}]", *drifting), tmp_path
        )
    # 34 sweeps of 2 mrad lie between the first and the last, and a lossless two-port's S has an rms of 0.707.
    assert result.steps[0]["drift"] == pytest.approx(34 * 0.002 * 0.707, rel=0.1)
    assert labctl.file_info(tmp_path / "cube.h5")["drift"] == result.steps[0]["drift"]


def test_no_relay_moves_on_a_retry_while_the_radio_transmits(tmp_path):
    with labctl.simulate(small_experiment(tmp_path, SWEEP, "bench.rig={driver: rigctld}")) as bench:
        recovery = Recovery(bench, on_fault=lambda *_: setattr(bench.radio, "transmitting", True))
        recovery.read("tuner", 5)
        bench.faults.inject("switch", "reset")
        with pytest.raises(TransmittingError):
            recovery.read("tuner", 5)
        assert (bench.world.code, bench.world.path) == (0, "transmit")
        bench.radio.transmitting = False


@pytest.mark.parametrize("after", [0, 1], ids=["before the relays move", "after the reading"])
def test_a_garbled_ptt_costs_a_sweep_one_try_with_the_source_off(tmp_path, after):
    with labctl.simulate(small_experiment(tmp_path, SWEEP, "bench.rig={driver: rigctld}")) as bench:
        analyser, sources = bench.faults.links["vna"].instrument.analyser, []
        garble_ptt(bench.radio, after)
        s = Recovery(bench, on_fault=lambda *_: sources.append(analyser.source_on)).read("tuner", 5)
        assert sources == [False]
        assert abs(s - bench.world.circuit.s([5], bench.vna.state.frequency)[0]).max() < 5 * NOISE


def test_a_ptt_that_stays_unread_ends_the_tries_and_moves_nothing(tmp_path, monkeypatch):
    experiment = small_experiment(tmp_path, SWEEP, "bench.rig={driver: rigctld}", QUICK)
    with labctl.simulate(experiment) as bench, monkeypatch.context() as patch:
        patch.setattr(bench.radio, "respond", lambda line: b"RPRT -5\n")
        with pytest.raises(TransmittingError, match=r"after 3 tries.*PTT cannot be read"):
            Recovery(bench).read("antenna", 5)
        assert (bench.world.code, bench.world.path) == (0, "tuner")


def test_a_sweeps_memory_does_not_grow_with_its_rows(tmp_path):
    experiment, sizes = small_experiment(tmp_path, "[sweep: {plan: random, count: 120}]", "sweep.points=201"), {}

    def watch(task, done, total):
        if done == 20:
            tracemalloc.start()
        elif done in (40, total):
            sizes[done] = tracemalloc.get_traced_memory()[0]

    try:
        labctl.run_experiment(experiment, tmp_path, progress=watch)
    finally:
        tracemalloc.stop()
    assert sizes[120] - sizes[40] < 80 * 201 * 32 / 2  # half of what the 80 rows take on disk


def test_a_new_cube_does_not_inherit_the_faults_of_one_moved_away(tmp_path):
    assert run_with(tmp_path, 3, lambda sim: sim.faults.inject("vna", "drop"))["faults"] == 1
    (tmp_path / "cube.h5").rename(tmp_path / "old.h5")
    assert run_with(tmp_path, None, None)["faults"] == 0
