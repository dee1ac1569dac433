"""Simulated tuners with effects that no fitted circuit has, and their true best codes."""

from dataclasses import dataclass

import numpy as np

import labctl
from labctl.config.simulation_file import ContactResistance
from labctl.sim.contacts import VaryingContacts
from labctl.sim.parasitics import ParasiticCircuit
from labctl.tuner.circuit import TunerCircuit, with_errors
from labctl.tuner.description import Tuner
from labctl.tuner.models.fit import fit_quietly
from tests.support.brute_force import outcomes
from tests.support.paths import CONFIGS
from tests.support.rows import Rows, noise_like, random_loads

BANDS = (3.62e6, 7.13e6, 14.21e6, 21.24e6, 28.47e6)


def example(name):
    return labctl.load_tuner(CONFIGS / "tuners" / f"{name}.yaml")


def as_built(tuner, seed=1, tolerance=0.1):
    return ParasiticCircuit(TunerCircuit(with_errors(tuner, tolerance, seed)), seed)


@dataclass
class TerminatedRows(Rows):
    terminations: np.ndarray | None = None

    def loads(self, rows):
        return np.repeat(self.terminations[rows, None], len(self.frequency), axis=1)


def readings(tuner, truth, codes, frequency, kind, noise=0.001, contacts=None, seed=1):
    """`kind` is "whole", "forward" (into a port whose mismatch is not known) or "s11" (into a load, then a short)."""
    codes = np.tile(codes, 2 if kind == "s11" else 1)
    if contacts:
        varying, s = VaryingContacts(truth, ContactResistance(min=contacts[0], max=contacts[1]), seed), []
        for before, code in zip(np.roll(codes, 1).tolist(), codes.tolist(), strict=True):
            varying.operate(before, code)
            s.append(varying.s([code], frequency)[0])
    s = np.array(s) if contacts else truth.s(codes, frequency)
    terminations = np.repeat([0j, -1], len(codes) // 2)
    if kind != "whole":
        load = terminations[:, None] if kind == "s11" else 0.04 * np.exp(1j * seed - 2j * np.pi * frequency * 12e-9)
        passed = s[..., 1, 0] / (1 - s[..., 1, 1] * load)
        s = np.stack([s[..., 0, 0] + s[..., 0, 1] * load * passed, passed], axis=-1)[..., None] * [1, 0]
    s = np.where(s == 0, 0, s + noise_like(s, noise, np.random.default_rng(seed)))
    if kind == "s11":
        return TerminatedRows(tuner, frequency, codes, s[..., :1, :1], ports=1, terminations=terminations)
    return Rows(tuner, frequency, codes, s)


def every_code(truth, frequency):
    """The true S of all codes, by closing the contacts' ports one at a time."""
    blocks = []
    for mode in range(truth.tuner.mode_field.size):
        solved = truth.multiport([frequency], mode << truth.tuner.mode_field.shift)
        order = np.argsort(-solved.bits)
        s = solved.s[0][np.ix_(*[[0, 1, *(2 + order)]] * 2)][..., None]
        for switch in order[::-1]:
            ends = (1 - 1e-13) * np.array([solved.when_clear[0, switch], solved.when_set[0, switch]])
            s = np.concatenate([s[:-1, :-1] + s[:-1, -1:] * s[-1:, :-1] * g / (1 - g * s[-1, -1]) for g in ends], -1)
        blocks.append(s.transpose(2, 0, 1))
    return np.concatenate(blocks)


def excess_losses(model, truth, loads=40, frequencies=BANDS, seed=0):
    """For each matchable load of VSWR up to 10: the true loss of the model's code, less that of the best."""
    excess, random = [], np.random.default_rng(seed)
    for frequency in frequencies:
        s = truth.every_code(frequency) if isinstance(truth, Rewired) else every_code(truth, frequency)
        useful = s[np.abs(s[:, 1, 0]) > 0.4]  # No other can match such a load with little loss.
        for load in random_loads(random, loads):
            size, loss, _ = outcomes(useful, load)
            if (size <= 0.2).any():
                excess.append(outcomes(s[[model.match(frequency, load).code]], load)[1][0] - loss[size <= 0.2].min())
    return np.array(excess)


def wrong_files(tuner):
    """Ten tuners of three banks that are not what this file says, by name."""
    keys = tuner.model_dump(exclude_defaults=True)
    banks = keys["banks"]

    def built(*changed, **others):
        return Tuner.model_validate(keys | {"banks": [*changed] or banks} | others)

    def with_kind(index, kind):
        return built(*(bank | {"kind": kind} if n == index else bank for n, bank in enumerate(banks)))

    other = {"shunt_c": "series_c", "series_c": "shunt_c", "series_l": "shunt_l", "shunt_l": "series_l"}
    cases = {f"bank {n} is {other[bank['kind']]}": with_kind(n, other[bank["kind"]]) for n, bank in enumerate(banks)}
    cases |= {f"bank {n} is bypassed_c": with_kind(n, "bypassed_c") for n in (0, 2)}
    cases["coils in the reverse order"] = built(banks[0], banks[1] | {"values": banks[1]["values"][::-1]}, banks[2])
    cases = {name: (true, 0) for name, true in cases.items()}
    for order in ((1, 0, 2), (0, 2, 1), (2, 1, 0), (1, 2, 0)):
        cases[f"banks in the order {order}"] = (built(*(banks[n] for n in order)), order)
    return {name: Rewired(tuner, as_built(true), order) for name, (true, order) in cases.items()}


class Rewired:
    """A tuner that takes the codes of its file, although its banks may lie in another order."""

    def __init__(self, tuner, truth, order):
        self.tuner, self._truth, self._order = tuner, truth, order or range(len(tuner.banks))

    def actual(self, codes):
        fields = zip(self._truth.tuner.fields, self._order, strict=True)
        return sum(self.tuner.fields[n].of(np.asarray(codes)) << field.shift for field, n in fields)

    def s(self, codes, frequency):
        return self._truth.s(self.actual(codes), frequency)

    def every_code(self, frequency):
        return every_code(self._truth, frequency)[self.actual(np.arange(1 << self.tuner.bits))]


def fitted_circuit(tuner, truth, kind="forward", points=55, **options):
    rows = readings(tuner, truth, labctl.plan(tuner, "circuit"), np.linspace(3e6, 30e6, points), kind, **options)
    return fit_quietly(rows, "circuit", None)[0]
