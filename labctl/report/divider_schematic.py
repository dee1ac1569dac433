"""The schematic of a divider. That of a combiner also shows its sources, powers and voltages."""

import numpy as np

from labctl.design.divider.design import DividerDesign
from labctl.design.divider.tree import Branch
from labctl.report.charts import BLUE, GREY, RED
from labctl.report.sketch import INK, Sketch
from labctl.rf.lines import QUARTER
from labctl.rf.units import format_quantity

_WHOLE_TREE = 16  # With more outputs, only the path to one of them is drawn.
_WHOLE_POLYGON = 10  # With more resistors, it is drawn as one block.
_ROW_WIDTH = 10


def _path(design: DividerDesign) -> list[int] | None:
    """In a large tree, the branches that lead to the first failed output, or else to output 1."""
    tree, use = design.tree, design.request.combine
    output = use.failed[0] if use and use.failed else 1
    return tree.path(int(tree.leaves[output - 1])) if tree.outputs > _WHOLE_TREE else None


def drawn_branches(design: DividerDesign) -> list[Branch]:
    """All of a small tree. Of a large one, those on the path and those that leave it."""
    tree, path = design.tree, _path(design)
    if path is None:
        return list(tree.branches)
    return [tree.branches[0], *(tree.branches[each] for on in path[1:] for each in tree.fed[tree.forks[on]])]


class _Drawer:
    def __init__(self, design: DividerDesign) -> None:
        self.sketch, self.design, self.tree, self.state = Sketch(), design, design.tree, design.combined
        self.path = _path(design)
        self.forks = {int(stem): fork for fork, stem in enumerate(self.tree.stems)}
        is_roomy = self.state or not self.tree.is_binary
        self.pitch = 1.5 if is_roomy else 1.05
        self.powers = np.array([power[0] for power in self.state.resistors.values()]) if self.state else None

    def height(self, number: int) -> float:
        if number not in self.forks:
            return -self.pitch * self.tree.branches[number].first
        fed = self.tree.fed[self.forks[number]]
        return (self.height(fed[0]) + self.height(fed[-1])) / 2

    def watts(self, power: float) -> str:
        assert self.state
        return format_quantity(float(f"{power:.3g}") if power > 1e-9 * self.state.available else 0, "W")

    def line(self, at: complex, branch: Branch, place: int) -> complex:
        """Returns its far end."""
        sketch, line = self.sketch, branch.lines[place]
        sketch.wire(at, at + 1.1)
        sketch.box(at + 0.55, 0.86 + 0.36j, *(() if self.design.request.is_buildable(line) else ("#fcece0", RED)))
        sketch.text(at + 0.55, f"{line.impedance:.{1 if line.impedance < 1000 else 0}f}", size=9)
        if line.length != QUARTER:
            sketch.text(at + 0.55 + 0.35j, f"{line.length:.3g} λ", size=8, colour=GREY)
        if self.state:
            volts = round(float(self.state.peak_voltages[branch.name][place, 0]), 6)
            sketch.text(at + 0.55 - 0.36j, format_quantity(float(f"{volts:.3g}"), "V"), size=8, colour=BLUE)
        return at + 1.1

    def resistor(self, start: complex, end: complex, number: int) -> None:
        """It hangs from `start`, with its labels on the right."""
        sketch, middle = self.sketch, start - 0.5j * min(self.pitch, abs(end - start))
        sketch.wire(start, end)
        sketch.box(middle, 0.2 + 0.5j, "white", INK)
        sketch.dot(start)
        value = f"{self.tree.resistors.ohms[number]:.1f}"
        sketch.text(middle + 0.17 + 0.13j * bool(self.state), value, "left", size=9)
        if self.powers is not None:
            sketch.text(middle + 0.17 - 0.15j, self.watts(self.powers[number]), "left", size=8, colour=RED)

    def resistors(self, fork: int, x: float, heights: dict[int, float]) -> float:
        """Between the arms at these heights, from `x` rightwards. Returns the width that they take."""
        sketch, stem, table = self.sketch, self.tree.branches[self.tree.stems[fork]], self.tree.resistors
        numbers = np.flatnonzero(table.forks == fork).tolist()
        top, bottom = max(heights.values()), min(heights.values())
        if len(heights) < len(self.tree.fed[fork]) or len(stem.polygon) > _WHOLE_POLYGON:
            values = " to ".join(dict.fromkeys(f"{pick(table.ohms[numbers]):.1f}" for pick in (min, max) if numbers))
            text = f"{'Star' if stem.star else 'Polygon'} of {len(numbers)}\nresistors\n{values}"
            if numbers:
                hottest = "" if self.powers is None else f"\nup to {self.watts(self.powers[numbers].max())}"
                sketch.box(complex(x + 1, (top + bottom) / 2), complex(2, top - bottom + 0.4), "white", INK)
                sketch.text(complex(x + 1, (top + bottom) / 2), text + hottest, size=9)
            return 2.1
        if stem.star:
            drop = 0.72 * self.pitch
            for number, y in zip(numbers, heights.values(), strict=True):
                self.resistor(complex(x, y), complex(x, y - drop), number)
                sketch.wire(complex(x, y - drop), complex(x + 1.2, y - drop))
                sketch.dot(complex(x + 1.2, y - drop))
            sketch.wire(complex(x + 1.2, top - drop), complex(x + 1.2, bottom - drop))
            return 1.4
        for column, number in enumerate(numbers):
            ends = sorted((heights[arm] for arm in table.ends[:, number]), reverse=True)
            start, end = (complex(x + 1.05 * column, y) for y in ends)
            self.resistor(start, end, number)
            sketch.dot(end)
        return 1.05 * len(numbers) - 0.2 if numbers else 0.0

    def port(self, at: complex, output: int) -> None:
        sketch, use, ports = self.sketch, self.design.request.combine, self.design.request.port_impedances
        name = f"Out {output}" + (f", {ports[output]:g} Ω" if np.ptp(ports) else "")
        sketch.wire(at, at + 0.3)
        if use is None:
            sketch.dot(at + 0.3, "white")
            return sketch.text(at + 0.5, name, "left", size=9)
        sketch.part(at + 0.3, at + 0.96, "source")
        if output not in use.failed:
            drive, phase = (values[(output - 1) % len(values)] for values in (use.drive, use.phases))
            text = f"{name}\n{format_quantity(drive, 'W')}" + (f", {phase:g}°" if any(use.phases) else "")
            return sketch.text(at + 1.15, text, "left", size=9)
        for corner in (0.33 + 0.33j, 0.33 - 0.33j):
            sketch.wire(at + 0.63 - corner, at + 0.63 + corner, color=RED, linewidth=2)
        return sketch.text(at + 1.15, f"{name}\nfailed ({use.failure})", "left", size=9, colour=RED)

    def fork(self, at: complex, fork: int) -> dict[int, complex]:
        """Draws the junction, arms and resistors. Returns where each branch that is to be followed goes on."""
        sketch, fed = self.sketch, self.tree.fed[fork]
        if self.path is None:
            heights = {number: self.height(number) for number in fed}
        else:
            shown = sorted(fed, key=lambda number: number not in (self.path or ()))[:2]
            heights = {number: at.imag - row * (self.pitch + 0.05) for row, number in enumerate(shown)}
        sketch.dot(at + 0.3)
        for number, y in heights.items():
            sketch.wire(at, at + 0.3, complex(at.real + 0.3, y))
            x = self.line(complex(at.real + 0.3, y), self.tree.branches[number], 0).real
        far = x + 0.2 + self.resistors(fork, x + 0.1, heights)
        for y in heights.values():
            sketch.wire(complex(x, y), complex(far, y))
        ends = {number: complex(far, y) for number, y in heights.items()}
        if self.path is not None:
            number, end = ends.popitem()
            sketch.wire(end, end + 0.15, end + 0.15 - 0.3j, linestyle=":")
            name = self.tree.branches[number].name if len(fed) == 2 else f"{len(fed) - 1} other arms"
            sketch.text(end - 0.55j, f"to {name}", size=8, colour=GREY)
        return ends

    def follow(self, number: int, at: complex) -> None:
        branch = self.tree.branches[number]
        for place in range(bool(number), len(branch.lines)):
            at = self.line(at, branch, place)
        if number not in self.forks:
            return self.port(at, branch.first)
        if self.path is not None and at.real > _ROW_WIDTH:
            # Back to the margin, as text wraps.
            below = at.imag - self.pitch - 1.05
            self.sketch.wire(at, at + 0.9, complex(at.real + 0.9, below), complex(0, below), complex(0, below - 0.9))
            at = complex(0, below - 0.9)
        for each, end in self.fork(at, self.forks[number]).items():
            self.follow(each, end)
        return None


def divider_sketch(design: DividerDesign) -> Sketch:
    drawer = _Drawer(design)
    sketch, state, path = drawer.sketch, drawer.state, drawer.path
    start = complex(0, 0 if path else drawer.height(0))
    name = ("Common" if state else "In") + (
        f", {design.reference:g} Ω" if np.ptp(design.request.port_impedances) else ""
    )
    sketch.wire(start - 0.3, start)
    sketch.dot(start - 0.3, "white")
    sketch.text(start - 0.5, name + (f"\n{drawer.watts(state.output[0])}" if state else ""), "right", size=9)
    drawer.follow(0, start)
    note = "Impedances in ohm. Lines are a quarter wave unless marked."
    sketch.caption(note + (f" Only the path to output {design.branches[path[-1]].name} is drawn." if path else ""))
    if state:
        sketch.caption("Blue: the peak voltage on each line. Red: the power in each resistor.")
    return sketch
