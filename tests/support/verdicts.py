"""Tunes on a bench with faults, judged by the simulator's own circuit."""

import math
from contextlib import contextmanager
from functools import cache, partial
from types import SimpleNamespace

import numpy as np

import labctl
from labctl.procedures.tune import tune
from labctl.rf import twoport
from labctl.sim.antenna import FormulaAntenna
from labctl.tuner.selection import TuningSettings
from tests.support.atu100 import BANDS
from tests.support.brute_force import outcomes
from tests.support.paths import CONFIGS
from tests.support.rows import fit_rows, simulated_rows

NO_ANTENNA_PATH = "bench.paths.antenna=null"


@cache
def model_of(tuner_name):
    """From noisy readings of the tuner that `station` simulates."""
    tuner = labctl.load_tuner(CONFIGS / "tuners" / f"{tuner_name}.yaml")
    grid = np.linspace(1.8e6, 30e6, 142)
    return fit_rows(simulated_rows(tuner, labctl.plan(tuner), grid, noise=0.001, tolerance=0.05, seed=1))


@contextmanager
def station(tuner_name, *overrides, model=None):
    """A simulated bench. Its `tune` returns the result and the truth about the code that was left."""
    chosen = [f"tuner={CONFIGS / 'tuners' / tuner_name}.yaml", "bench.rig=null", *overrides]
    experiment = labctl.load_experiment(CONFIGS / "live.yaml", chosen)
    model, sweep = model or model_of(tuner_name), experiment.setup.sweep.for_vna()
    with labctl.simulate(experiment) as bench:

        def tuned(frequency, **settings):
            result = tune(bench, model, frequency, TuningSettings(**settings), sweep)
            assert (bench.switch.code, bench.world.path) == (result.code, "transmit")
            return result, truth(bench.world, frequency)

        yield SimpleNamespace(bench=bench, world=bench.world, model=model, sweep=sweep, tune=tuned)


def true_load(world, frequency):
    return complex(twoport.impedance(world.antenna.reflection(np.array([frequency]))[0]))


def truth(world, frequency, code=None):
    s = world.circuit.s([world.code if code is None else code], [frequency])[:, 0]
    size, loss, _ = (float(each[0]) for each in outcomes(s, true_load(world, frequency)))
    loss = math.inf if math.isnan(loss) else loss
    return SimpleNamespace(vswr=float(twoport.vswr(size)), loss=loss, dissipated=1 - size**2 - 10 ** (-loss / 10))


def fixed(load):
    """An antenna of this impedance, even one without resistance."""
    return FormulaAntenna(partial(np.full_like, fill_value=load, dtype=np.complex128))


def names(result, words):
    return any(words in warning for warning in result.warnings)


def extreme_loads(live, count, seed=0, **settings):
    """Tunes of loads from VSWR 50 to infinity: a third up to 150, where the limit decides, and a tenth lossless."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(count):
        size = 1.0 if rng.random() < 0.1 else twoport.reflection_limit(50 / (1 - rng.random()) ** rng.choice([1, 2]))
        live.world.antenna = fixed(complex(twoport.impedance(size * np.exp(2j * np.pi * rng.random()))))
        frequency = BANDS[rng.integers(len(BANDS))]
        result, true = live.tune(frequency, **settings)
        best = live.model.match(frequency, true_load(live.world, frequency), 1.45)
        row = {"matched": result.matched, "writes": result.relay_writes, "named": names(result, "open or shorted")}
        rows.append(row | vars(true) | {"possible": best.matched and best.loss_db < 2.5})
    return SimpleNamespace(**{key: np.array([row[key] for row in rows]) for key in rows[0]})


def cable_of(metres):
    return f"bench.simulate.delays={{through: {5 * metres}ns}}"
