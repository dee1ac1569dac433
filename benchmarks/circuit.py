"""The circuit model: the loss of its codes, wrong tuner files, its speed against the cascade, and its stress."""

import itertools
import statistics
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import labctl
from labctl.sim.parasitics import laid_out
from labctl.tuner.models.fit import fit_quietly
from tests.support.circuits import BANDS, as_built, example, excess_losses, fitted_circuit, readings, wrong_files
from tests.support.ngspice import stress_by_ngspice, stress_error
from tests.support.rows import random_loads

TUNERS, SEEDS = ("pi-20", "t-20", "atu-100"), (21, 22, 23)
CASES = {
    "forward": {},
    "S11 alone": {"kind": "s11"},
    "noise 0.003 and varying contacts": {"noise": 0.003, "contacts": (0.03, 0.06)},
}


def accuracy():
    for name, (case, options) in itertools.product(TUNERS, CASES.items()):
        excess, sound, errors = [], 0, []
        for seed in SEEDS:
            model = fitted_circuit(
                example(name), truth := as_built(example(name), seed), points=271, seed=seed, **options
            )
            excess += excess_losses(model, truth, 30, seed=seed).tolist()
            sound += not model.warnings
            errors.append(model.error)
        print(
            f"{name}, {case}: {model.record.readings} readings; {np.quantile(excess, 0.95):.3f} dB at the 95th "
            f"percentile of {len(excess)} loads; {sound} of {len(SEEDS)} sound; held-out error up to {max(errors):.4f}"
        )


def wrong_tuners():
    for name in TUNERS[:2]:
        for fault, truth in wrong_files(tuner := example(name)).items():
            try:
                model = fitted_circuit(tuner, truth)
                verdict = f"error {model.error:.3f}, " + (
                    "not sound" if model.warnings else f"SOUND, {np.quantile(excess_losses(model, truth), 0.95):.3f} dB"
                )
            except labctl.InputError as error:
                verdict = f"refused: {str(error)[:60]}"
            print(f"{name}, {fault}: {verdict}")


def timed(action):
    start = time.perf_counter()
    result = action()
    return time.perf_counter() - start, result


def speed():
    tuner, frequency = example("pi-20"), np.linspace(3e6, 30e6, 271)
    rows = {
        kind: readings(tuner, as_built(tuner), labctl.plan(tuner, kind), frequency, how)
        for kind, how in (("circuit", "forward"), ("cascade", "whole"))
    }
    fits, searches = {kind: [] for kind in rows}, {kind: [] for kind in rows}
    for seed, kind in itertools.product(range(4), rows):
        seconds, (model, _) = timed(lambda kind=kind: fit_quietly(rows[kind], kind, None))
        fits[kind].append(seconds)
        random = np.random.default_rng(seed)
        for hertz, load in zip(random.uniform(3e6, 30e6, 50), random_loads(random, 50), strict=True):
            searches[kind].append(timed(lambda m=model, f=float(hertz), z=load: m.match(f, z))[0])
    for task, times, unit in (("fit", fits, 1), ("search at a new frequency", searches, 1e3)):
        ours, theirs = (statistics.median(times[kind][1:]) for kind in rows)
        print(
            f"{task}: {ours * unit:.2f} against {theirs * unit:.2f} {'s' if unit == 1 else 'ms'} ({ours / theirs:.2f}x)"
        )


def stress():
    with tempfile.TemporaryDirectory() as folder:
        for name, kind in itertools.product(TUNERS, ("circuit", "cascade")):
            tuner, errors = example(name), []
            truth, random = as_built(tuner, SEEDS[0]), np.random.default_rng(0)
            rows = readings(tuner, truth, labctl.plan(tuner), np.linspace(3e6, 30e6, 55), "whole")
            model = fitted_circuit(tuner, truth) if kind == "circuit" else fit_quietly(rows, kind, None)[0]
            for hertz in BANDS:
                for load in random_loads(random, 12):
                    if (best := model.match(hertz, load, power=100)).matched:
                        netlist = laid_out(truth.tuner, best.code, truth.seed)
                        true = stress_by_ngspice(netlist, best.code, hertz, load, 100, Path(folder))
                        errors.append((stress_error(best.stress, true), best.stress.uncertainty))
            error, stated = np.transpose(errors)
            print(
                f"{name}, {kind}: stress off by {np.median(error):.1%} (median) and {error.max():.1%} (worst) in "
                f"{len(error)} matches; {np.mean(error <= stated):.0%} within the stated uncertainty"
            )


def main():
    warnings.simplefilter("ignore", labctl.LabctlWarning)
    for part in (speed, stress, wrong_tuners, accuracy):
        part()


if __name__ == "__main__":
    main()
