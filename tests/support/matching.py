"""Loads to match, and truths for matching networks that share nothing with the search."""

import itertools

import numpy as np
from scipy.optimize import differential_evolution

from labctl.rf.nodal import GROUND, Netlist

# Onishchuk, Pegasin and Pegasin: radian band, flatness as printed, their least gain, the best worst-case gain.
PAPER = (((0.4, 0.8), 1.033, 0.9085, 0.909), ((0.8, 1.2), 1.014, 0.8657, 0.867), ((1.2, 1.6), 1.007, 0.8193, 0.826))


def write_load(path, frequency, impedance, reference=50):
    gamma = (impedance - reference) / (impedance + reference)
    rows = [f"{f:.17g} {g.real:.17g} {g.imag:.17g}" for f, g in zip(frequency, gamma, strict=True)]
    path.write_text("\n".join([f"# Hz S RI R {reference}", *rows, ""]))
    return path


def paper_load(folder):
    omega = np.linspace(0, 2, 401)
    return write_load(folder / "paper.s1p", omega / (2 * np.pi), 1 / (1 + 4j * omega), reference=1)


def hertz(radian_band):
    return tuple(omega / (2 * np.pi) for omega in radian_band)


def nodal_s(elements, frequency, coil_q=None, capacitor_q=None):
    netlist, node = Netlist(), 1
    netlist.port(node)
    for element in elements:
        far = node + 1 if element.kind.startswith("series") else GROUND
        if element.kind.endswith("l"):
            netlist.coil(node, far, element.value, coil_q)
        else:
            netlist.capacitor(node, far, element.value, capacitor_q)
        node = far or node
    netlist.port(node)
    return netlist.solve(frequency).s


def best_least_gain(frequency, load, seed=0):
    """By differential evolution over all sixteen lossless Pi and T networks, from a 50 ohm source."""
    relative, best = (frequency / frequency.mean())[:, None], 0

    def cost(logs, series_first, coils):
        z = load[:, None]
        for place, (log, coil) in enumerate(zip(logs, coils, strict=True)):
            x = 50j * np.exp(log) * (relative if coil else -1 / relative)
            z = z + x if (place % 2 == 0) == series_first else z * x / (z + x)
        return -(200 * z.real / np.abs(z + 50) ** 2).min(axis=0)

    for shape in itertools.product((True, False), itertools.product((True, False), repeat=3)):
        options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 1e-5, "maxiter": 200}
        best = max(best, -differential_evolution(cost, [(-7, 7)] * 3, shape, seed=seed, **options).fun)
    return best
