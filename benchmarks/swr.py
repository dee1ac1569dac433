"""Tuning from an SWR meter: writes, matches and loss, and the time for each code."""

import statistics
import time
from functools import partial

import numpy as np

import labctl
from benchmarks.common import REAL
from labctl.rf import bands as rf_bands
from labctl.tuner.circuit import TunerCircuit, with_errors
from labctl.tuner.live.swr_search import SwrSearch
from tests.support.circuits import as_built, every_code, example, fitted_circuit
from tests.support.swr import revisits, trials

BANDS = (3.62e6, 7.13e6, 14.21e6, 28.47e6)


def show(name, rows):
    writes, within, excess, matched, near = rows
    print(
        f"{name}: {len(writes)} loads; writes {np.median(writes):.0f} and {np.quantile(writes, 0.95):.0f}; "
        f"{within.mean():.1%} truly within 1.5, {np.mean(matched > within):.1%} wrongly called so; excess loss "
        f"{np.quantile(excess, 0.9):.2f} dB at the 90th percentile; {near.mean():.0%} within the load's uncertainty"
    )


def from_memory(atu):
    found, bands = [], 0
    for seed, path in enumerate(sorted(REAL.glob("antennas/*.s1p")), start=50):
        antenna, random = labctl.read_load(path), np.random.default_rng(seed)
        true_s = partial(every_code, TunerCircuit(with_errors(atu, 0.05, seed)))
        for band in rf_bands.BANDS[:-1]:
            if antenna.span[0] <= band.low and band.high <= antenna.span[1]:
                found += (more := revisits(atu, true_s, antenna, (band.low, band.high), random, 12))
                bands += bool(more)
    if found:
        print(f"From memory: {np.mean(found):.1%} of {len(found)} frequencies in {bands} bands of real antennas")


def main():
    atu = example("atu-100")
    built = [{f: every_code(TunerCircuit(with_errors(atu, 0.05, seed)), f) for f in BANDS} for seed in range(10, 20)]
    for name, meter in {"a bridge": {}, "a radio's meter": {"limit": 3.0, "step": 0.1}}.items():
        show(f"ATU-100, {name}", np.hstack([trials(atu, each, 100, seed, **meter) for seed, each in enumerate(built)]))
        rows = [trials(atu, each, 100, seed, True, **meter) for seed, each in enumerate(built)]
        show(f"Its firmware, {name}", np.hstack(rows))
    from_memory(atu)
    for name in ("t-20", "pi-20"):
        model = fitted_circuit(example(name), truth := as_built(example(name), 21))
        show(name, trials(model, {f: every_code(truth, f) for f in BANDS}, 200, 21))
    ours, theirs = [], []
    for hertz in np.linspace(4e6, 29e6, 40).tolist():
        start = time.perf_counter()
        model.match(hertz, 20 + 30j)
        theirs.append(time.perf_counter() - start)
        search, start = SwrSearch(model, hertz, 1.5, 3.0, None, 9.99), time.perf_counter()
        search.add(0, 4.0)
        search.next_code()
        ours.append(time.perf_counter() - start)
    step, match = map(statistics.median, (ours, theirs))
    print(f"The next code on the Pi: {1e3 * step:.1f} ms, or {step / match:.1f} times a match at a new frequency")


if __name__ == "__main__":
    main()
