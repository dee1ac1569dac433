import signal
import threading
import time

import numpy as np
import pytest

import labctl
from tests.support.experiments import real_bench_overrides, small_experiment, start_cli, write_experiment
from tests.support.platforms import needs_signals, signals


def worst_error(cube, world):
    return np.abs(cube.read() - world.circuit.s(cube.codes[cube.done], cube.frequency)).max()


def wait_for_rows(path, count, process):
    deadline = time.monotonic() + 60
    while not (path.exists() and labctl.open_cube(path).done.sum() >= count):
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.02)


@needs_signals
@pytest.mark.parametrize("number", signals("SIGINT", "SIGTERM", "SIGKILL"))
def test_a_stopped_run_resumes(tmp_path, number):
    file, cube = write_experiment(tmp_path, "[sweep]"), tmp_path / "cube.h5"
    with labctl.simulator(file, path=None) as bench:
        overrides = real_bench_overrides(bench.resources)
        bench.world.sweep_time = 0.05
        with start_cli("run", file, "--out", tmp_path, *(f"--set={text}" for text in overrides)) as process:
            wait_for_rows(cube, 5, process)
            process.send_signal(number)
            errors = process.communicate()[1]
        before = labctl.open_cube(cube)
        kept = before.read()
        assert not before.done.all()
        if number != signal.SIGKILL:
            assert (process.returncode, bench.world.path, bench.world.code) == (1, "transmit", 0)
            assert "the same command resumes" in errors
            assert "Traceback" not in errors

        bench.world.sweep_time = 0
        result = labctl.run_experiment(labctl.load_experiment(file, overrides), tmp_path)
        after = labctl.open_cube(cube)
        assert result.steps[0]["measured"] == (~before.done).sum()
        assert after.done.all()
        assert np.array_equal(after.read(before.done), kept)
        assert worst_error(after, bench.world) < 0.005


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("sweep.points=22", "sweep.points was 21 and is now 22"),
        ("sweep.power=0dBm", "sweep.power"),
        ("tuner.banks.0.values.1=51pF", "tuner.banks.0.values.1"),
        ("steps.0.sweep.plan=all", "plan.plan"),
        ('bench.bits=["1011:1001"]', "bits.0.channel"),
        ("bench.simulate.seed=5", "simulate.seed"),
    ],
)
def test_resuming_with_other_settings_is_refused(tmp_path, change, named):
    stop = threading.Event()
    steps = "[sweep: {plan: minimal}]"
    with pytest.raises(labctl.StoppedError):
        labctl.run_experiment(small_experiment(tmp_path, steps), tmp_path, progress=lambda *_: stop.set(), stop=stop)
    stored = (tmp_path / "cube.h5").read_bytes()
    with pytest.raises(labctl.InputError, match=named):
        labctl.run_experiment(small_experiment(tmp_path, steps, change), tmp_path)
    assert (tmp_path / "cube.h5").read_bytes() == stored


@pytest.mark.parametrize(("settle", "is_right"), [("0ms", False), ("300ms", True)])
def test_slow_relays_need_the_settling_time(tmp_path, settle, is_right):
    slow = ("bench.simulate.settle_time=250ms", f"bench.settle={settle}")
    experiment = small_experiment(tmp_path, "[sweep: {plan: list, codes: [1023, 5]}]", *slow)
    labctl.run_experiment(experiment, tmp_path)
    with labctl.simulator(experiment) as bench:
        assert (worst_error(labctl.open_cube(tmp_path / "cube.h5"), bench.world) < 0.005) == is_right


def test_the_cube_explains_itself(tmp_path):
    experiment = small_experiment(tmp_path, "[sweep: {plan: random, count: 9, ports: 1, path: through}]")
    labctl.run_experiment(experiment, tmp_path)
    cube = labctl.open_cube(tmp_path / "cube.h5")
    assert cube.read().shape == (9, 21, 1, 1)
    assert cube.metadata["given"]["experiment"] == experiment.path.read_text()
    assert "34980A" in cube.metadata["instruments"]["switch"]
    assert cube.metadata["simulated"] is True


def test_an_instrument_failure_parks_the_bench_and_leaves_its_trace(tmp_path, monkeypatch):
    file = write_experiment(tmp_path, "[sweep]")
    with labctl.simulator(file, path=None) as bench:

        def spoil(task, done, total):
            if done == 7:
                monkeypatch.setattr(bench.world, "sweep", lambda f, **_: np.full((len(f), 2, 2), 9.91e37 + 0j))

        experiment = labctl.load_experiment(file, [*real_bench_overrides(bench.resources), "bench.park=3"])
        with pytest.raises(labctl.LabctlError):
            labctl.run_experiment(experiment, tmp_path, progress=spoil)
        assert (bench.world.path, bench.world.code) == ("transmit", 3)
    assert labctl.open_cube(tmp_path / "cube.h5").done.sum() == 7
    assert "Traceback" in (tmp_path / "failures.log").read_text()
