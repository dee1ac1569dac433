"""Switched antennas for tests and benchmarks."""

from itertools import pairwise

import numpy as np
from scipy.special import ellipk

from labctl.design.antenna.structure import Antenna, Lumped, Metal, Source, Span, Switch, Wire

LEAKY = {"closed": Lumped(0.5, 5e-9), "open": Lumped(capacitance=1e-12)}


def at(wire, fraction):
    return Span(wire, fraction, fraction)


def antenna_of(ends, feed, places=(), frequency=14e6, segments=None, contacts=None, **rest):
    wires = tuple(Wire(f"wire {n}", start, end, 1e-3, segments) for n, (start, end) in enumerate(ends))
    switches = tuple(Switch(f"s{n}", at(*place), **(contacts or {})) for n, place in enumerate(places))
    metals = tuple(Metal(Span(n, 0, 1), 5.8e7) for n in range(len(wires)))
    return Antenna("test", wires, (Source(at(*feed)),), (frequency,), metals=metals, switches=switches, **rest)


def ring_of_parasites(count, **options):
    """A monopole amid others that switches join to the ground, at uneven places so that no two states tie."""
    random = np.random.default_rng(count)
    angles = 2 * np.pi * (np.arange(count) + random.uniform(-0.3, 0.3, count)) / count
    places = random.uniform(3, 11, count) * np.exp(1j * angles)
    heights = random.uniform(4.6, 5.6, count)
    ends = [((p.real, p.imag, 0), (p.real, p.imag, h)) for p, h in zip([0j, *places], [5.15, *heights], strict=True)]
    return antenna_of(ends, (0, 0), [(n + 1, 0) for n in range(count)], ground="perfect", **options)


def switched_grid(count, **options):
    """A mesh of 3 by 3 cells on a short mast, with a switch in each of `count` of its 24 edges."""
    xs, zs = (-3.1, 0, 2.3, 5.2), (1.0, 3.2, 5.9, 8.0)
    edges = [((xs[i], 0, z), (xs[i + 1], 0, z)) for z in zs for i in range(3)]
    edges += [((x, 0, zs[i]), (x, 0, zs[i + 1])) for x in xs for i in range(3)]
    chosen = np.random.default_rng(count).permutation(len(edges))[:count].tolist()
    ends = [((0, 0, 0), (0, 0, 1.0)), *edges]
    return antenna_of(ends, (0, 0), [(n + 1, 0.5) for n in chosen], ground="perfect", **options)


def switched_tree(count, seed):
    """Wires that branch at random from a mast, each behind a switch."""
    random, ends = np.random.default_rng(seed), [((0, 0, 0), (0, 0, 3.0))]
    for _ in range(count):
        start = ends[random.integers(len(ends))][1]
        ends.append((start, tuple(np.add(start, [*random.normal(0, 1.8, 2), random.uniform(0, 1.5)]).tolist())))
    return antenna_of(ends, (0, 0), [(n + 1, 0.1) for n in range(count)], ground="perfect")


def switched_ladder(count, seed):
    """Two rails in free space, fed in the first rung, with a switch in each other rung and in some of the rails."""
    xs = np.cumsum(np.random.default_rng(seed).uniform(1, 2.5, count // 2 + 1)).tolist()
    rungs = [((x, -2, 0), (x, 2, 0)) for x in xs]
    rails = [((a, y, 0), (b, y, 0)) for a, b in pairwise(xs) for y in (-2, 2)]
    places = [*range(1, len(rungs)), *range(len(rungs), len(rungs) + 2 * count // 2, 2)]
    return antenna_of(rungs + rails, (0, 0.5), [(wire, 0.5) for wire in places])


def linked_dipole(fractions, **options):
    """A 21 m dipole with a switch at each of these fractions of its length."""
    return antenna_of([((0, -10.5, 0), (0, 10.5, 0))], (0, 0.5), [(0, each) for each in fractions], **options)


def bent_wire(unknowns):
    """A wire of five legs in free space, no two alike, as a deck of 50 frequencies."""
    corners = [(0, 0, 0), (0, 0, 7), (9, 1, 8), (12, 9, 6), (5, 14, 9), (-2, 10, 3)]
    each = unknowns // 5
    wires = [" ".join(map(str, ("GW", n + 1, each, *corners[n], *corners[n + 1], 0.001))) for n in range(5)]
    return "\n".join(["CE", *wires, "GE 0", f"EX 0 3 {each // 2} 0 1 0", "FR 0 50 0 0 3 0.5", "XQ", "EN", ""])


def solved_whole(system, frequency, state, matrix=None):
    """The feed's impedance from the full matrix with the switches on its diagonal, and no reduction to ports."""
    vectors = system.port_vectors(frequency)
    matrix = system.matrix(frequency) if matrix is None else matrix.copy()
    kept = np.ones(len(matrix), dtype=bool)
    for bit, switch in enumerate(system.antenna.switches):
        (function,) = np.flatnonzero(vectors[:, bit + 1])
        part = switch.closed if state >> bit & 1 else switch.open
        kept[function] = part is not None
        matrix[function, function] += part.impedance(frequency) if part else 0
    return 1 / (vectors[kept, 0] @ np.linalg.solve(matrix[np.ix_(kept, kept)], vectors[kept, 0]))


def static_capacitance(ends, potentials, radius, cells=200):
    """Of the wires at 1 V, over a ground: by point matching of line charges, which knows nothing of junctions."""
    edges = (1 - np.cos(np.linspace(0, np.pi, cells + 1))) / 4 + np.linspace(0, 0.5, cells + 1)
    nodes = [np.array(start) + edges[:, None] * np.subtract(end, start) for start, end in ends]
    starts, stops = np.concatenate([n[:-1] for n in nodes]), np.concatenate([n[1:] for n in nodes])
    lengths, centres, coefficients = np.linalg.norm(stops - starts, axis=1), (starts + stops) / 2, 0
    for sign in (1, -1):
        offset = centres[:, None] - starts * [1, 1, sign]
        along = (offset * (stops - starts) * [1, 1, sign]).sum(axis=2) / lengths
        off = np.sqrt(np.maximum((offset**2).sum(axis=2) - along**2, 0) + radius**2)
        coefficients += sign * (np.arcsinh((lengths - along) / off) + np.arcsinh(along / off)) / lengths
    volts = np.repeat(potentials, cells)
    return 4 * np.pi * 8.8541878e-12 * volts @ np.linalg.solve(coefficients, volts)


def rod_polarisability(half_length, radius):
    """Of a solid rod with flat ends, along its axis: by rings of charge on its surface, with no thin-wire kernel."""
    side = [(radius, half_length * (1 - u**3)) for u in np.linspace(1, 0, 121)]
    face = [(radius * np.cos(angle), half_length) for angle in np.linspace(0, np.pi / 2, 16)[1:]]
    outline = np.array(side + face)
    r, z = (outline[1:] + outline[:-1]).T[..., None, None] / 2
    points, weights = np.polynomial.legendre.leggauss(24)
    u = (points + 1) / 2  # Cubed, it crowds the points at a cell's centre, where the potential is singular.
    along, weights = np.append(1 - u**3, 1 + u**3) / 2, np.tile(0.75 * weights * u**2, 2)
    rings, coefficients = outline[:-1, None] + along[:, None] * np.diff(outline, axis=0)[:, None], 0
    for sign in (1, -1):
        squared = (r + rings[..., 0]) ** 2 + (z - sign * rings[..., 1]) ** 2
        potential = 2 / np.pi * ellipk(np.minimum(4 * r * rings[..., 0] / squared, 1 - 1e-16)) / np.sqrt(squared)
        coefficients += sign * potential @ weights
    return 8 * np.pi * 8.8541878e-12 * z.ravel() @ np.linalg.solve(coefficients, z.ravel())
