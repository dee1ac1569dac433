"""`model.match` over 2^20 codes against the scan of one stored circle for each code."""

import subprocess
import sys
import tempfile
from functools import partial, reduce
from pathlib import Path

import numba
import numpy as np

from benchmarks.common import characterised, median_seconds, seconds_each
from labctl.io.model_file import save_model
from labctl.rf import twoport
from labctl.tuner.models.table import TableModel
from tests.support.rows import random_loads

LIMIT = 0.2
LOADS = 200

MEMORY = """
import sys, labctl
def peak():
    return next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
labctl.load_model(sys.argv[2]).match(7e6, 20.0)  # A one-bank model loads the libraries and the kernels.
before = peak()
model = labctl.load_model(sys.argv[1])
for step in range(100):
    model.match(3.51e6 + step * 0.26e6, 25 - 50j)
print((peak() - before) / 1024)
"""


def by_matrix_products(factors):
    """Every code's transfer matrix, as NumPy is usually written."""
    return twoport.entries(reduce(lambda so_far, stage: (so_far @ stage[:, None]).reshape(-1, 2, 2), factors))


def by_entries(factors):
    """The same, tuned: the products are spelt out entry by entry, which NumPy does several times faster."""
    a, b, c, d = twoport.entries(factors[0])
    for stage in factors[1:]:
        e, f, g, h = (entry[:, None] for entry in twoport.entries(stage))
        a, b, c, d = (entry.ravel() for entry in (a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h))
    return a, b, c, d


def every_transfer(model, frequency, multiply=by_entries):
    (chain,) = model.chains
    transfer = twoport.s_to_transfer(model.s(chain.star.codes, frequency))
    joint = np.linalg.inv(transfer[chain.star.base_slot])
    first, *others = np.split(transfer, chain.star.offsets[1:])
    return multiply([first, *(joint @ stage for stage in others)])


class CircleTable:
    """The loads that each code matches, from the entries of its transfer matrix."""

    def __init__(self, transfer):
        a, b, c, d = transfer
        denominator = np.abs(a) ** 2 - LIMIT**2 * np.abs(c) ** 2
        centre = (LIMIT**2 * d * c.conj() - b * a.conj()) / denominator
        self.x, self.y = centre.real.copy(), centre.imag.copy()
        self.radius_squared = (LIMIT * np.abs(a * d - b * c) / denominator) ** 2
        self.c, self.d = c, d

    def scan(self, gamma):
        inside = np.flatnonzero((self.x - gamma.real) ** 2 + (self.y - gamma.imag) ** 2 <= self.radius_squared)
        return inside[np.argmin(np.abs(self.c[inside] * gamma + self.d[inside]))] if len(inside) else -1

    def scan_compiled(self, gamma):
        return _scan(self.x, self.y, self.radius_squared, self.c, self.d, gamma)


@numba.njit(fastmath=True)
def _scan(x, y, radius_squared, c, d, gamma):
    best, least = -1, 1e300
    for code in range(len(x)):
        if (x[code] - gamma.real) ** 2 + (y[code] - gamma.imag) ** 2 <= radius_squared[code]:
            incident = c[code] * gamma + d[code]
            cost = incident.real**2 + incident.imag**2
            if cost < least:
                best, least = code, cost
    return best


def peak_megabytes(model):
    small = TableModel(
        model.tuner,
        model.frequency,
        np.arange(2),
        model.s([0, 1], model.frequency).swapaxes(0, 1),
        model.record,
    )
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, "model.h5"), Path(folder, "small.h5")]
        for one, path in zip((model, small), paths, strict=True):
            save_model(one, path)
        return float(subprocess.check_output([sys.executable, "-c", MEMORY, *paths]))


def compare(model, frequency, loads):
    gammas = twoport.reflection(loads)
    table = CircleTable(every_transfer(model, frequency))
    matches = [model.match(frequency, load) for load in loads]
    same = sum(table.scan_compiled(g) == (m.code if m.matched else -1) for g, m in zip(gammas, matches, strict=True))
    ours = seconds_each(partial(model.match, frequency), loads.tolist())
    plain, compiled = median_seconds(table.scan, gammas), median_seconds(table.scan_compiled, gammas)
    new_frequencies = (frequency + 1e3 * np.arange(1, 31)).tolist()
    fresh = median_seconds(lambda f: model.match(f, 25 - 50j), new_frequencies)
    usual, tuned = (
        median_seconds(lambda f, way=multiply: CircleTable(every_transfer(model, f, way)), new_frequencies[:5])
        for multiply in (by_matrix_products, by_entries)
    )
    median = np.median(ours)
    print(
        f"  {frequency / 1e6:g} MHz: the scan's code on {same} of {len(loads)} loads\n"
        f"    new load {median * 1e6:.0f} us (mean {np.mean(ours) * 1e6:.0f}): "
        f"{plain / median:.0f}x the NumPy scan, {compiled / median:.0f}x the compiled scan\n"
        f"    new frequency {fresh * 1e3:.2f} ms: {usual / fresh:.0f}x the table by matrix products "
        f"({usual * 1e3:.0f} ms), {tuned / fresh:.0f}x the tuned table ({tuned * 1e3:.0f} ms)"
    )


def main():
    loads = random_loads(np.random.default_rng(0), LOADS)
    for name in ("pi-20", "t-20"):
        model, _ = characterised(name)
        print(f"{name}: {peak_megabytes(model):.0f} MB for the model and 100 new frequencies")
        for frequency in (3.5e6, 14e6, 28e6):
            compare(model, frequency, loads)


if __name__ == "__main__":
    main()
