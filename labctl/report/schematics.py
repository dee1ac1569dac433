"""Schematics of ladders and transformers."""

import numpy as np

from labctl.design.match.design import MatchDesign
from labctl.design.match.ladder import is_coil, is_line, is_series
from labctl.design.transformer import TransformerDesign
from labctl.report.sketch import Sketch
from labctl.rf.units import format_quantity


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
        if is_line(element.kind):
            label += f"\n{element.value / design.ends.parts.wavelength:.4f} λ"
        if element.kind == "series_line":
            sketch.wire(x + top, x + 2.6 + top)
            sketch.box(x + 1.3 + top, 1.8 + 0.35j)
            sketch.text(x + 1.3 + top + 0.85j, label)
        elif is_line(element.kind):
            is_open = element.kind == "shunt_open"
            sketch.wire(x + top, x + 2.6 + top)
            sketch.wire(x + 0.6 + top, x + 0.6 + 0.35j * is_open)
            sketch.box(x + 0.6 + 0.55 * top, 0.35 + 1.2j)
            sketch.dot(x + 0.6 + top)
            sketch.dot(x + 0.6 + 0.35j, "white") if is_open else sketch.dot(x + 0.6)
            sketch.text(x + 1.05 + top / 2, f"{label}\n{'open' if is_open else 'shorted'}", "left")
        elif is_series(element.kind):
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
    if any(is_line(element.kind) for element in design.elements):
        request = design.request
        sketch.caption(f"Lines of {request.line_impedance:g} ohm, with velocity factor {request.velocity_factor:g}.")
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
