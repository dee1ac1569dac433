"""Simulated readings of faulty tuners: nodal analysis of other codes than those commanded."""

import numpy as np

from labctl.io.cube.layout import create_cube
from labctl.io.cube.reader import open_cube
from labctl.io.cube.writer import CubeWriter
from labctl.io.tuner_file import load_tuner
from labctl.tuner import plans
from labctl.tuner.circuit import TunerCircuit, with_errors
from labctl.tuner.description import Tuner
from labctl.tuner.models.basis import natural_stars
from tests.support.paths import CONFIGS
from tests.support.rough_tuner import rough_s
from tests.support.rows import Rows, noise_like

EXAMPLES = ("pi-20", "t-20", "atu-100")
FREQUENCY = np.linspace(1.8e6, 30e6, 48)


def example(name):
    return load_tuner(CONFIGS / "tuners" / f"{name}.yaml")


def ideal(tuner):
    """As a user would describe it who knows only the nominal values."""
    banks = [{"name": bank.name, "kind": bank.kind, "values": bank.values, "fixed": bank.fixed} for bank in tuner.banks]
    return Tuner.model_validate({"name": tuner.name, "banks": banks, "modes": tuner.modes})


def opaque(tuner):
    banks = [{"name": bank.name, "kind": "opaque", "bits": bank.width} for bank in tuner.banks]
    return Tuner.model_validate({"name": tuner.name, "banks": banks, "modes": tuner.modes})


def planned(tuner, plan):
    rng, stars = np.random.default_rng(3), natural_stars(tuner)
    if plan == "minimal":
        return plans.cascade_plan(tuner)
    if plan == "random":
        return plans.random_codes(tuner, 300)
    if plan == "varied":
        return rng.permutation(np.concatenate([plans.varied_codes(star, 600 // len(stars), rng) for star in stars]))
    single = [tuner.base_code, *(tuner.base_code ^ 1 << bit for bit in range(tuner.bits)), tuner.base_code]
    return np.concatenate([single, *(plans.varied_codes(star, 12, rng) for star in stars)])


def stuck(bit, state):
    return lambda codes: codes | 1 << bit if state == "in" else codes & ~(1 << bit)


def swapped(first, second):
    def act(codes):
        rest = codes & ~(1 << first | 1 << second)
        return rest | (codes >> first & 1) << second | (codes >> second & 1) << first

    return act


def intermittent(bit, chance, state="out"):
    return lambda codes: np.where(np.random.default_rng(5).random(len(codes)) < chance, stuck(bit, state)(codes), codes)


def faulty_rows(
    tuner, fault=None, plan="minimal", *, described=ideal, frequency=FREQUENCY, noise=0.001, seed=1, rough=False
):
    """`tuner` is the truth, but for parts up to 10 % off; the rows carry `described(tuner)` as their tuner file."""
    codes = planned(tuner, plan) if isinstance(plan, str) else np.asarray(plan)
    truth, actual = with_errors(tuner, 0.1, seed), fault(codes) if fault else codes
    s = rough_s(truth, actual, frequency, seed) if rough else TunerCircuit(truth).s(actual, frequency)
    s += noise_like(s, noise, np.random.default_rng(seed))
    return Rows(described(tuner) if described else tuner, frequency, codes, s, truth)


def saved(rows, path, finished=None, **metadata):
    metadata = {"simulated": True, **metadata}
    create_cube(path, tuner=rows.tuner, frequency=rows.frequency, codes=rows.codes, ports=rows.ports, metadata=metadata)
    with CubeWriter(path) as writer:
        for row, s in enumerate(rows.s[:finished]):
            writer.write(row, s)
    return open_cube(path)
