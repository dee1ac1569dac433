"""Switched antennas for tests and benchmarks."""

import numpy as np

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


def linked_dipole(fractions, **options):
    """A 21 m dipole with a switch at each of these fractions of its length."""
    return antenna_of([((0, -10.5, 0), (0, 10.5, 0))], (0, 0.5), [(0, each) for each in fractions], **options)
