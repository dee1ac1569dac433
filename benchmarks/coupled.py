"""The coupled model of a T with 6 pF across it: readings, time to fit, the codes it chooses, and its search."""

import time
from functools import partial

import numpy as np

import labctl
from benchmarks.accuracy import FREQUENCIES, LOADS, regrets
from benchmarks.common import GRID, example_tuner, median_seconds
from benchmarks.search import CircleTable
from labctl.rf import twoport
from labctl.tuner.circuit import TunerCircuit
from tests.support.rows import fit_rows, random_loads, simulated_rows
from tests.support.strays import every_state, ideal


def bridged_t(bits):
    """The example, less the smallest parts of its banks for 16 bits."""
    tuner = example_tuner("t-20-bridged")
    dropped = {20: (0, 0, 0), 16: (2, 1, 1)}[bits]
    banks = [bank.model_dump() | {"values": bank.values[n:]} for bank, n in zip(tuner.banks, dropped, strict=True)]
    return type(tuner).model_validate(tuner.model_dump() | {"banks": banks})


def by_elimination(model, frequency):
    """Every code's transfer matrix in NumPy, one contact at a time, on the lower triangle and sharing all it can."""
    (network,) = model.networks
    matrix = network.matrix[model.frequency.searchsorted(frequency)]
    entries = [[matrix[i, j : j + 1] for j in range(i + 1)] for i in range(len(matrix))]
    while len(entries) > 2:
        *last, corner = entries.pop()
        pivot = 1 / (1 - corner)
        for i, row in enumerate(entries):
            factor = last[i] * pivot
            entries[i] = [np.concatenate([entry, entry + factor * last[j]]) for j, entry in enumerate(row)]
    (s11,), (s21, s22) = entries
    scale = 1 / s21
    return s21 - s11 * s22 * scale, s11 * scale, -s22 * scale, scale


def code_of(row, model):
    """`by_elimination` counts flips with the highest bit fastest."""
    return int(f"{row:0{model.tuner.bits}b}"[::-1], 2) ^ model.networks[0].base if row >= 0 else -1


def accuracy(bits):
    tuner = bridged_t(bits)
    rows = simulated_rows(tuner, labctl.plan(tuner, "coupled"), GRID, noise=0.001, tolerance=0.1)
    rows.tuner = ideal(tuner)
    fit_rows(simulated_rows(tuner, rows.codes, GRID[:1]), "coupled")  # Loads the kernels.
    started = time.process_time()
    model = fit_rows(rows)
    print(
        f"{bits} bits: {len(rows.codes)} readings; {model.kind} fit in {time.process_time() - started:.1f} s of "
        f"processor time; {model.error:.4f} rms in S on held-out codes"
    )
    rng, found = np.random.default_rng(0), []
    for frequency in FREQUENCIES:
        s = every_state(TunerCircuit(rows.truth).multiport(frequency))
        found.append(np.array(list(regrets(model, s, frequency, random_loads(rng, LOADS, 1, 50)))))
    excess, vswr = np.concatenate(found).T
    print(
        f"  {len(excess)} matchable loads to VSWR 50: 95th percentile {np.percentile(excess, 95):.3f} dB "
        f"({max(np.percentile(part[:, 0], 95) for part in found):.3f} at the worst frequency); "
        f"largest {excess.max():.3f} dB; truly within the limit {np.mean(vswr <= 1.5):.1%}"
    )
    return model


def search(model, at):
    frequency, loads = GRID[at], random_loads(np.random.default_rng(0), 100)
    gammas, table = twoport.reflection(loads), CircleTable(by_elimination(model, frequency))
    matches = [model.match(frequency, load) for load in loads]
    scanned = [code_of(table.scan(gamma), model) for gamma in gammas]
    same = sum(code == (m.code if m.matched else -1) for code, m in zip(scanned, matches, strict=True))
    ours, scan = (
        median_seconds(partial(model.match, frequency), loads.tolist()),
        median_seconds(table.scan, gammas, time.process_time),
    )
    others = GRID[at + 1 : at + 10].tolist()
    fresh = median_seconds(lambda f: model.match(f, 25 - 50j), others, time.process_time)
    built = median_seconds(lambda f: CircleTable(by_elimination(model, f)), others, time.process_time)
    print(
        f"  {frequency / 1e6:g} MHz: the scan's code on {same} of {len(loads)} loads; "
        f"new load {ours * 1e6:.0f} us, {scan / ours:.0f}x the NumPy scan; "
        f"new frequency {fresh * 1e3:.0f} ms, {built / fresh:.1f}x the table ({built * 1e3:.0f} ms)"
    )


def main():
    accuracy(16)
    model = accuracy(20)
    for at in (5, 110, 250):
        search(model, at)
    every = median_seconds(partial(model.s, np.arange(1 << 20)), FREQUENCIES, time.process_time)
    print(f"  S of all 2^20 codes: {every * 1e3:.0f} ms")


if __name__ == "__main__":
    main()
