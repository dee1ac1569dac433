"""A small tuner in a simulated oven, with a supply and a meter."""

import multiprocessing
import os
import signal
import time
import warnings
from collections import Counter

import numpy as np

import labctl
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.description import Tuner

PPM = 3000
OVER = "over: {oven.temperature: [-10, 25, 60], psu.volts: [5V, 12V]}, log: [dmm.volts]"
BENCH = f"""\
tuner:
  name: small
  banks:
    - {{name: c, kind: shunt_c, values: [100pF, 250pF, 700pF], q: 800}}
    - {{name: l, kind: series_l, values: [0.6uH, 1.2uH], q: 120}}
bench:
  vna: {{driver: keysight-pna, timeout: 0.3s}}
  switch: {{driver: keysight-34980a, timeout: 0.3s}}
  bits: ["r1:r5"]
  settle: 0
  recovery: {{pause: 0.01s, tries: 10}}
  instruments:
    oven:
      timeout: 0.3s
      parameters:
        temperature: {{set: "TEMP {{}}", get: "TEMP?", unit: degC, min: -40, max: 85, within: 0.05, safe: 20}}
    psu:
      timeout: 0.3s
      errors: "SYST:ERR?"
      setup: OUTP ON
      shutdown: OUTP OFF
      parameters: {{volts: {{set: "VOLT {{:.2f}}", get: "VOLT?", unit: V, min: 0, max: 15, safe: 1}}}}
    dmm: {{timeout: 0.3s, parameters: {{volts: {{get: "READ?", unit: V}}}}}}
  simulate:
    temperature: {{follows: oven.temperature, capacitors: {PPM}, coils: {PPM}}}
    parameters: {{dmm.volts: {{follows: psu.volts, gain: 0.5}}}}
sweep: {{start: 5MHz, stop: 15MHz, points: 5}}
"""
SWEEP = f"sweep: {{plan: list, codes: [9, 18, 31], {OVER}}}"


def lab(folder, steps=SWEEP, *overrides, **options):
    (path := folder / "lab.yaml").write_text(f"{BENCH}steps: [{steps}]\n")
    return labctl.load_experiment(path, overrides, **options)


def as_real(resources):
    keys = {role: role if role in ("vna", "switch") else f"instruments.{role}" for role in resources}
    return ["bench.simulate=null", *(f"bench.{keys[role]}.resource={name}" for role, name in resources.items())]


def true_s(tuner, code, celsius, frequency):
    keys = tuner.model_dump(exclude_defaults=True)
    for bank in keys["banks"]:
        bank["values"] = [value * (1 + PPM * 1e-6 * (celsius - 25)) for value in bank["values"]]
    return TunerCircuit(Tuner.model_validate(keys)).s([code], frequency)[0]


def check_conditions(cube):
    """Each finished row was measured at the temperature and the voltage that it is stored under."""
    for row, s in zip(np.flatnonzero(cube.done), cube.read(), strict=True):
        truth = true_s(cube.tuner, cube.codes[row], cube.values["oven.temperature"][row], cube.frequency)
        assert np.abs(s - truth).max() < 0.006, row
        assert abs(cube.values["dmm.volts"][row] - cube.values["psu.volts"][row] / 2) < 0.01, row


def is_safe(simulator):
    parameters = simulator.world.parameters
    set_points = parameters["oven.temperature"].set_point, parameters["psu.volts"].set_point
    return set_points == (20, 1) and not simulator.instruments["psu"].is_set_up


def _run(file, overrides, out, pipe):
    warnings.simplefilter("ignore", labctl.LabctlWarning)
    try:
        experiment = labctl.load_experiment(file, overrides)
        labctl.run_experiment(experiment, out, progress=lambda _, done, __: pipe.send(done), operator=lambda _: None)
    except (labctl.StoppedError, labctl.BenchError):
        os._exit(1)


def stop_and_resume(folder, stops, *, rate=0.05, seed=0):
    """Kills runs, and terminates every fourth. Raises AssertionError on a lost or wrong row, or an unsafe bench."""
    random, tally, kept = np.random.default_rng(seed), Counter(), {}
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "labctl.experiment.runner", "labctl_drivers.transport", "pyvisa_py"])
    sweep = f"sweep: {{plan: list, codes: [9, 18, 31, 12, 21, 30], {OVER}}}"
    given = [
        f"bench.simulate.faults.rate={rate}",
        "bench.simulate.parameters={dmm.volts: {follows: psu.volts, gain: 0.5}, oven.temperature: {lag: 2ms}}",
    ]
    experiment = lab(folder, sweep, *given)
    with labctl.simulator(experiment) as simulator:
        while tally["kills"] < stops or kept:
            out, (ours, theirs) = folder / str(tally["finished cubes"]), context.Pipe()
            process = context.Process(target=_run, args=(experiment.path, as_real(simulator.resources), out, theirs))
            process.start()
            theirs.close()
            reported, reports = 0, random.integers(1, 12) if tally["kills"] < stops else np.inf
            try:
                while (reports := reports - 1) >= 0:
                    reported = ours.recv()
                time.sleep(random.uniform(0, 0.02))
                os.kill(process.pid, signal.SIGTERM if random.random() < 0.25 else signal.SIGKILL)
            except EOFError:
                pass
            process.join()
            tally["kills" if process.exitcode == -9 else "caught stops"] += process.exitcode != 0
            assert process.exitcode == -9 or is_safe(simulator)
            if process.exitcode == -9:  # Someone may change the instruments before the run resumes.
                simulator.instruments["oven"].reset()
            cube = labctl.open_cube(out / "cube.h5")
            now = dict(zip(np.flatnonzero(cube.done), cube.read(), strict=True))
            assert len(now) >= reported
            assert all(row in now and np.array_equal(now[row], s) for row, s in kept.items())
            check_conditions(cube)
            kept = {} if cube.done.all() else now
            tally["finished cubes"] += bool(cube.done.all())
        return tally | Counter({"link faults": simulator.faults.injected.total()})
