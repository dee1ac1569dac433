import io
import threading

import pytest

import labctl
from tests.support.experiments import cli_json, small_experiment
from tests.support.kills import kill_and_resume
from tests.support.real_benches import NOISE, UNROUTED, Hands, as_if_real, errors

SWEEP = "[sweep: {plan: random, count: 6}]"
NANOVNA = "bench.vna.driver=nanovna-h"


@pytest.mark.parametrize(
    ("stop_at", "rows", "asked"),
    [(3, 0, ["tuner", "reversed", "tuner"]), (8, 2, ["reversed", "tuner"]), (11, 6, ["tuner"])],
    ids=["forward", "reverse", "before turning back"],
)
@pytest.mark.filterwarnings("ignore:the tuner may be turned round")
def test_a_resumed_run_asks_for_the_orientation_again(tmp_path, stop_at, rows, asked):
    with as_if_real(tmp_path, SWEEP, NANOVNA) as (simulator, experiment):
        world, stop = simulator.world, threading.Event()

        def progress(task, done, total):
            if done == stop_at == 11:  # The signal comes while the last row is in hand.
                world.on_sweep = stop.set
            elif done == stop_at:
                stop.set()

        with pytest.raises(labctl.StoppedError):
            labctl.run_experiment(experiment, tmp_path, progress=progress, stop=stop, operator=Hands(world))
        assert labctl.open_cube(tmp_path / "cube.h5").done.sum() == rows

        world.cables.recable("reversed" if stop_at == 3 else "tuner")
        labctl.run_experiment(experiment, tmp_path, operator=(hands := Hands(world)))
    assert (hands.asked, world.cables.connection) == (asked, "tuner")
    assert errors(tmp_path / "cube.h5", world).shape == (6, 21, 2, 2)
    assert errors(tmp_path / "cube.h5", world).max() < 5 * NOISE


@pytest.mark.parametrize(("done", "message"), [(None, "just as it did"), ("open", "Little now passes")])
@pytest.mark.filterwarnings("ignore:the tuner may be turned round")
def test_a_tuner_that_was_not_turned_is_noticed(tmp_path, done, message):
    with as_if_real(tmp_path, SWEEP, NANOVNA) as (simulator, experiment):
        with pytest.raises(labctl.BenchError, match=message):
            labctl.run_experiment(experiment, tmp_path, operator=(hands := Hands(simulator.world, lambda _: done)))
        assert hands.asked == ["reversed", "reversed"]
    assert not labctl.open_cube(tmp_path / "cube.h5").done.any()


def test_a_symmetric_network_is_accepted_when_declared(tmp_path):
    coil = "tuner={name: coil, banks: [{name: l, kind: series_l, values: [1uH, 2uH, 4uH]}]}"
    experiment = small_experiment(tmp_path, SWEEP, NANOVNA, coil, "bench.recovery.symmetric=true")
    assert labctl.run_experiment(experiment, tmp_path).steps[0]["measured"] == 6


@pytest.mark.filterwarnings("ignore:the tuner may be turned round")
def test_with_no_terminal_the_run_stops_and_keeps_its_forward_pass(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    with as_if_real(tmp_path, SWEEP, NANOVNA) as (_, experiment), pytest.raises(labctl.BenchError, match="no terminal"):
        labctl.run_experiment(experiment, tmp_path)
    assert cli_json("info", tmp_path / "cube.h5")["forward_done"] == 6


def test_a_bench_without_routing_asks_for_each_path_once(tmp_path):
    steps = "[sweep, fit, tune: {frequencies: [7.1MHz, 10.1MHz]}]"
    with as_if_real(tmp_path, steps, UNROUTED) as (simulator, experiment):
        tunes = labctl.run_experiment(experiment, tmp_path, operator=(hands := Hands(simulator.world))).tunes
    assert hands.asked == ["tuner", "through", "transmit"]
    assert all(tune.matched and abs(tune.measured_vswr - tune.vswr) < 0.1 for tune in tunes)


def test_kills_lose_nothing(tmp_path):
    assert kill_and_resume(tmp_path, 5, NANOVNA, rows=10)["finished cubes"]
