"""A divider as a scikit-rf `Circuit`, the independent truth for the tree solver."""

import numpy as np
import skrf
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


def connections(design, frequency, ends=None):
    """The circuit's nodes, ports first, and each branch's lines by its name. `ends` close outputs with a reflection."""
    grid, z0 = skrf.Frequency.from_f(frequency, unit="Hz"), design.request.impedance
    relative = frequency / design.request.frequency
    gamma = design.request.loss / (20 * np.log10(np.e)) * np.sqrt(relative) + 2j * np.pi * relative
    nodes = {"in": [(Circuit.Port(grid, "in", z0=z0), 0)]}
    for output in range(1, design.tree.outputs + 1):
        if output in (ends or {}):
            end = skrf.Network(frequency=grid, s=np.full(len(frequency), ends[output]), z0=z0, name=f"end{output}")
        else:
            end = Circuit.Port(grid, f"out{output}", z0=z0)
        nodes[output] = [(end, 0)]
    by_ends, lines = {branch[:2]: branch for branch in design.branches}, {}

    def add(name, abcd, near, far):
        network = skrf.Network(
            frequency=grid, s=skrf.network.a2s(np.moveaxis(np.array(abcd), -1, 0), z0), z0=z0, name=name
        )
        nodes.setdefault(near, []).append((network, 0))
        nodes.setdefault(far, []).append((network, 1))
        return network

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
            cut = max(last for first, last in by_ends if first == branch.first and last < branch.last)
            arms = [build(by_ends[half], run[-1]) for half in ((branch.first, cut), (cut + 1, branch.last))]
            if branch.resistor:
                one = np.ones(len(frequency), dtype=complex)
                add(f"R{branch.name}", [[one, branch.resistor * one], [0 * one, one]], *arms)
        return run[min(1, len(run) - 1)]

    build(by_ends[1, design.tree.outputs], "in")
    return list(nodes.values()), lines
