"""Kills runs at random moments, checks their cubes, and resumes them."""

import multiprocessing
import time
import warnings
from collections import Counter

import numpy as np

import labctl
from labctl.procedures import sweep as sweeping
from tests.support.experiments import real_bench_overrides
from tests.support.real_benches import NOISE, as_if_real, errors


def _run(file, overrides, out, pipe):
    """In the child, which reports its progress and has the parent move the cables."""

    def operator(request):
        pipe.send(("recable", request.connection))
        pipe.recv()

    def create_cube(*arguments, create=sweeping.create_cube, **options):
        pipe.send(("creating", 0))
        create(*arguments, **options)
        pipe.send(("created", 0))

    warnings.simplefilter("ignore", labctl.LabctlWarning)
    sweeping.create_cube = create_cube
    experiment = labctl.load_experiment(file, overrides)
    labctl.run_experiment(experiment, out, progress=lambda _, done, total: pipe.send(("done", done)), operator=operator)


def _child(context, arguments, world, trigger, count, delay):
    """Kills it `delay` after its `count`th report of `trigger`. Returns whether it was killed, and its progress."""
    ours, theirs = context.Pipe()
    process = context.Process(target=_run, args=(*arguments, theirs))
    process.start()
    theirs.close()
    deadline, done = time.monotonic() + 120, 0
    while (left := deadline - time.monotonic()) > 0 and ours.poll(left):
        try:
            event, value = ours.recv()
        except EOFError:
            process.join()
            break
        if event == "recable":
            world.cables.recable(value)
            ours.send(None)
        done = value if event == "done" else done
        if event == trigger and (count := count - 1) == 0:
            deadline = time.monotonic() + delay
    process.kill()
    process.join()
    assert process.exitcode in (0, -9), "a run failed by itself"
    assert process.exitcode == 0 or count <= 0, "a run hung"
    return process.exitcode != 0, done


def kill_and_resume(folder, kills, *overrides, rows=24, seed=0):
    """Raises AssertionError on a row that is lost, changed or wrong. Returns where the kills fell."""
    random, tally = np.random.default_rng(seed), Counter()
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "labctl.experiment.runner", "labctl_drivers.transport", "pyvisa_py"])
    with as_if_real(folder, f"[sweep: {{plan: random, count: {rows}}}]", *overrides) as (simulator, experiment):
        given, world = [*overrides, *real_bench_overrides(simulator.resources)], simulator.world
        killed, kept, was_killed = 0, {}, False
        while killed < kills or was_killed:
            path = folder / str(tally["finished cubes"]) / "cube.h5"
            moment = ("done", random.integers(1, rows // 2), random.uniform(0, 0.01))
            if not path.exists() and random.random() < 0.7:
                moment = ("creating", 1, random.uniform(0, 0.015))
            moment = moment if killed < kills else ("never", 1, 0)
            was_killed, reported = _child(context, (experiment.path, given, path.parent), world, *moment)
            killed += was_killed
            if not path.exists():
                assert not kept
                tally["kills during creation"] += 1
                continue
            cube = labctl.open_cube(path)
            now = dict(zip(np.flatnonzero(cube.done), cube.read(), strict=True))
            assert len(now) + (0 if cube.forward_done is None else cube.forward_done.sum()) >= reported
            assert all(row in now and np.array_equal(now[row], s) for row, s in kept.items())
            assert not now or errors(path, world).max() < 5 * NOISE
            assert was_killed or (cube.done.all() and not cube.turned and world.cables.connection == "tuner")
            tally["kills during a run" if was_killed else "finished cubes"] += 1
            kept = now if was_killed else {}
    return tally
