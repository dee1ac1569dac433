"""Schematics of ladders, transformers and dividers."""

from collections.abc import Sequence

import numpy as np

from labctl.design.divider.design import DividerDesign
from labctl.design.match.design import MatchDesign
from labctl.design.match.ladder import is_coil, is_series
from labctl.design.transformer import TransformerDesign
from labctl.report.charts import GREY, RED
from labctl.report.sketch import INK, Sketch
from labctl.rf.lines import QUARTER, Line
from labctl.rf.units import format_quantity

_WHOLE_TREE = 16  # With more outputs, only the way to output 1 is drawn.
_ROW_WIDTH = 10


def _short(name: str) -> str:
    return name if len(name) <= 28 else f"{name[:12]}...{name[-13:]}"


def ladder_sketch(design: MatchDesign) -> Sketch:
    sketch, top = Sketch(), 2.2j
    sketch.part(0, top, "source")
    sketch.part(top, 1.8 + top, "impedance")
    sketch.text(0.9 + top + 0.65j, f"Source\n{_short(design.source.name)}")
    sketch.dot(1.8 + top, "white")
    sketch.wire(1.8 + top, 2.4 + top)
    x = 2.4
    for element in design.elements:
        symbol = "coil" if is_coil(element.kind) else "capacitor"
        label = f"{element.name}\n{format_quantity(element.value, element.unit)}"
        if is_series(element.kind):
            sketch.part(x + top, x + 2.6 + top, symbol)
            sketch.text(x + 1.3 + top + 0.75j, label)
        else:
            sketch.wire(x + top, x + 2.6 + top)
            sketch.part(x + 0.6 + top, x + 0.6, symbol)
            sketch.dot(x + 0.6 + top)
            sketch.dot(x + 0.6)
            sketch.text(x + 1.05 + top / 2, label, "left")
        x += 2.6
    sketch.dot(x + top, "white")
    sketch.wire(x + top, x + 0.9 + top)
    sketch.part(x + 0.9 + top, x + 0.9, "impedance")
    sketch.text(x + 1.25 + top / 2, f"Load\n{_short(design.load.name)}", "left")
    sketch.wire(0, x + 0.9)
    sketch.ground(1.8)
    return sketch


def transformer_sketch(design: TransformerDesign) -> Sketch:
    """A line of lower impedance is drawn wider, as it would be on a board."""
    sketch, request, count = Sketch(), design.request, len(design.impedances)
    pitch = min(2.0, 12.6 / count)
    logs = np.log([request.source, request.load, *design.impedances])
    widths = 0.25 + 0.85 * (logs.max() - logs[2:]) / max(np.ptp(logs), 1e-3)
    sketch.wire(-0.6, count * pitch + 0.6)
    for number, (impedance, width) in enumerate(zip(design.impedances, widths, strict=True)):
        sketch.box((number + 0.5) * pitch, complex(pitch, width))
        sketch.text((number + 0.5) * pitch + 0.85j, f"{impedance:.4g}", size=10 if count < 9 else 9)
    sketch.dot(-0.6, "white")
    sketch.dot(count * pitch + 0.6, "white")
    sketch.text(-0.8, f"Source\n{request.source:g}", "right")
    sketch.text(count * pitch + 0.8, f"Load\n{request.load:g}", "left")
    length = f", {format_quantity(design.length, 'm')}" if design.length else ""
    sketch.caption(f"Impedances in ohm. Each line is a quarter wave{length}.")
    return sketch


def _line(sketch: Sketch, design: DividerDesign, at: complex, line: Line) -> complex:
    """Returns its far end."""
    sketch.wire(at, at + 1.1)
    sketch.box(at + 0.55, 0.86 + 0.36j, *(() if design.request.is_buildable(line) else ("#fcece0", RED)))
    sketch.text(at + 0.55, f"{line.impedance:.{1 if line.impedance < 1000 else 0}f}", size=9)
    if line.length != QUARTER:
        sketch.text(at + 0.55 + 0.35j, f"{line.length:.3g} λ", size=8, colour=GREY)
    return at + 1.1


def _run(sketch: Sketch, design: DividerDesign, at: complex, lines: Sequence[Line]) -> complex:
    for line in lines:
        at = _line(sketch, design, at, line)
    return at


def _fork(sketch: Sketch, design: DividerDesign, at: complex, fork: int, heights: Sequence[float]) -> list[complex]:
    """The junction, arms and resistor. Returns where the two branches go on."""
    tree, ends = design.tree, []
    sketch.dot(at + 0.3)
    for branch, height in zip(tree.branches[2 * fork + 1 : 2 * fork + 3], heights, strict=True):
        corner = complex(at.real + 0.3, height)
        sketch.wire(at, at + 0.3, corner)
        ends.append(_line(sketch, design, corner, branch.lines[0]) + 0.2)
        sketch.wire(ends[-1] - 0.2, ends[-1])
    if resistor := tree.branches[tree.stems[fork]].resistor:
        middle = (ends[0] + ends[1]) / 2 - 0.1
        sketch.wire(ends[0] - 0.1, ends[1] - 0.1)
        sketch.box(middle, 0.2 + 0.5j, "white", INK)
        sketch.text(middle - 0.17, f"{resistor:.1f}", "right", size=9)
        for end in ends:
            sketch.dot(end - 0.1)
    return ends


def _port(sketch: Sketch, at: complex, name: str) -> None:
    sketch.wire(at, at + 0.3)
    sketch.dot(at + 0.3, "white")
    sketch.text(at + 0.5, name, "left", size=9)


def divider_sketch(design: DividerDesign) -> Sketch:
    sketch, tree = Sketch(), design.tree
    forks = {int(stem): fork for fork, stem in enumerate(tree.stems)}
    whole = tree.outputs <= _WHOLE_TREE

    def height(number: int) -> float:
        if number not in forks:
            return -1.05 * tree.branches[number].first
        return (height(2 * forks[number] + 1) + height(2 * forks[number] + 2)) / 2

    def follow(number: int, at: complex) -> None:
        branch = tree.branches[number]
        at = _run(sketch, design, at, branch.lines[bool(number) :])
        if number not in forks:
            return _port(sketch, at, f"Out {branch.first}")
        one, two = 2 * forks[number] + 1, 2 * forks[number] + 2
        if not whole and at.real > _ROW_WIDTH:
            # Back to the margin, as text wraps.
            below = at.imag - 2.1
            sketch.wire(at, complex(at.real, below), complex(0, below), complex(0, below - 0.9))
            at = complex(0, below - 0.9)
        heights = [height(one), height(two)] if whole else [at.imag, at.imag - 1.1]
        first, second = _fork(sketch, design, at, forks[number], heights)
        if whole:
            follow(two, second)
        else:
            sketch.wire(second, second + 0.15, second + 0.15 - 0.3j, linestyle=":")
            sketch.text(second - 0.2 - 0.5j, f"to {tree.branches[two].name}", size=8, colour=GREY)
        return follow(one, first)

    start = complex(0, height(0) if whole else 0)
    sketch.wire(start - 0.3, start)
    sketch.dot(start - 0.3, "white")
    sketch.text(start - 0.5, "In", "right", size=9)
    follow(0, start)
    note = "Lines and resistors in ohm. Lines are a quarter wave unless marked."
    sketch.caption(note + ("" if whole else " Only the path to output 1 is drawn."))
    return sketch
