"""A divider as a scikit-rf `Circuit`, the independent truth for the tree solver."""

import itertools

import numpy as np
import skrf
from scipy.linalg import expm
from skrf.circuit import Circuit

from labctl.workflows.design import design_divider

CENTRE = 1e9


def random_divider(outputs, seed, **options):
    """A lopsided tree in which every line and resistor differs, and some forks have no resistor."""
    rng, branches = np.random.default_rng(seed), []

    def grow(first, last):
        count = rng.integers(0 if not branches else 1, 4)
        lines = [{"impedance": rng.uniform(20, 120), "length": rng.uniform(0.05, 0.6)} for _ in range(count)]
        resistor = rng.uniform(40, 200) if first < last and rng.random() < 0.85 else None
        branches.append({"outputs": f"{first}-{last}", "lines": lines, "resistor": resistor})
        if first < last:
            cut = int(rng.integers(first, last))
            grow(first, cut)
            grow(cut + 1, last)

    grow(1, outputs)
    return design_divider(frequency=CENTRE, branches=branches, **options)


def random_wide_divider(ways, kind, seed, **options):
    """One fork of unlike arms, with a `kind` of resistors, if any. Its first arm forks again, in two."""
    rng = np.random.default_rng(seed)

    def branch(outputs, **resistors):
        lines = [{"impedance": rng.uniform(20, 120), "length": rng.uniform(0.05, 0.45)} for _ in range(2)]
        return {"outputs": outputs, "lines": lines[: rng.integers(1, 3)], **resistors}

    values = rng.uniform(30, 200, ways if kind == "star" else ways * (ways - 1) // 2).tolist()
    branches = [branch(f"1-{ways + 1}", **({kind: values} if kind else {})), branch("1-2", resistor=90)]
    branches += [branch(str(output)) for output in range(1, ways + 2)]
    return design_divider(frequency=CENTRE, branches=branches, impedance=rng.uniform(25, 100, ways + 2), **options)


def connections(design, frequency, ends=None):
    """The circuit's nodes, ports first, and each branch's lines by its name. `ends` close outputs with a reflection."""
    grid, z0 = skrf.Frequency.from_f(frequency, unit="Hz"), design.reference
    ports = design.request.port_impedances
    relative = frequency / design.request.frequency
    gamma = design.request.loss / (20 * np.log10(np.e)) * np.sqrt(relative) + 2j * np.pi * relative
    nodes = {"in": [(Circuit.Port(grid, "in", z0=z0), 0)]}
    for output in range(1, design.tree.outputs + 1):
        if output in (ends or {}):
            s = np.full(len(frequency), ends[output])
            end = skrf.Network(frequency=grid, s=s, z0=ports[output], name=f"end{output}")
        else:
            end = Circuit.Port(grid, f"out{output}", z0=ports[output])
        nodes[output] = [(end, 0)]
    by_ends, lines = {branch[:2]: branch for branch in design.branches}, {}

    def add(name, abcd, near, far):
        network = skrf.Network(
            frequency=grid, s=skrf.network.a2s(np.moveaxis(np.array(abcd), -1, 0), z0), z0=z0, name=name
        )
        nodes.setdefault(near, []).append((network, 0))
        nodes.setdefault(far, []).append((network, 1))
        return network

    def add_resistor(name, ohms, near, far):
        """The telegrapher's equations, integrated along it. With no length this is a series resistor."""
        angle, impedance = gamma * design.request.resistor_length, design.request.resistor_impedance or z0
        abcd = [expm(np.array([[0, ohms + each * impedance], [each / impedance, 0]])) for each in angle]
        add(f"R{name}", np.moveaxis(np.array(abcd), 0, -1), near, far)

    def build(branch, node):
        """Returns the node after the branch's first line."""
        run, lines[branch.name] = [node], []
        for number, (ohms, length) in enumerate(branch.lines, start=1):
            is_port = branch.first == branch.last and number == len(branch.lines)
            run.append(branch.first if is_port else (branch.name, number))
            cosh, sinh = np.cosh(gamma * length), np.sinh(gamma * length)
            abcd = [[cosh, ohms * sinh], [sinh / ohms, cosh]]
            lines[branch.name].append(add(f"{branch.name}/{number}", abcd, *run[-2:]))
        if branch.first < branch.last:
            arms, start = {}, branch.first
            while start <= branch.last:
                inside = (last for first, last in by_ends if first == start and (first, last) != branch[:2])
                part = by_ends[start, max(last for last in inside if last <= branch.last)]
                arms[part.name], start = build(part, run[-1]), part.last + 1
            if branch.resistor:
                add_resistor(branch.name, branch.resistor, *arms.values())
            for arm, ohms in zip(arms, branch.star, strict=False):
                add_resistor(f"{branch.name}:{arm}", ohms, arms[arm], (branch.name, "centre"))
            for (one, two), ohms in zip(itertools.combinations(arms, 2), branch.polygon, strict=False):
                add_resistor(f"{branch.name}:{one}/{two}", ohms, arms[one], arms[two])
        return run[min(1, len(run) - 1)]

    build(by_ends[1, design.tree.outputs], "in")
    return list(nodes.values()), lines
