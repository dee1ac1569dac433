"""A schematic of a tuner on one code, with the stress on each part."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from labctl.report.charts import GREY, RED
from labctl.report.sketch import INK, Sketch
from labctl.report.tables import shortened
from labctl.tuner.description import Bank, Tuner

_PITCH, _ROW = 1.9, 4.3
_KINDS = {
    "shunt_c": "to ground",
    "series_c": "in series",
    "bypassed_c": "in series",
    "series_l": "in series",
    "shunt_l": "to ground",
}


def _contact(sketch: Sketch, start: complex, end: complex, is_closed: bool) -> None:
    middle, along = (start + end) / 2, (end - start) / abs(end - start)
    hinge, tip = middle - 0.2 * along, middle + 0.2 * along
    sketch.wire(start, hinge, tip + (not is_closed) * 0.22j * along)
    sketch.wire(tip, end)
    for point in (hinge, tip):
        sketch.dot(point)


def _row(sketch: Sketch, top: complex, bank: Bank, parts: Sequence[Mapping[str, Any]], code: int, power: float) -> None:
    """Coils lie along a line, each with its relay across it. Capacitors hang between two, each with its own."""
    is_chain, end = bank.kind not in ("shunt_c", "series_c"), _PITCH * len(parts)
    symbol = "coil" if bank.kind.endswith("_l") else "capacitor"
    sketch.text(top - 0.3 - 0.8j, f"{shortened(bank.name, 12)}\n{_KINDS[bank.kind]}", "right")
    if not is_chain:
        sketch.wire(top, top + end - _PITCH / 2)
        sketch.wire(top + _PITCH / 2 - 1.7j, top + end - 1.7j)
    if bank.kind.startswith("shunt"):
        sketch.ground(top + end - (1.2j if is_chain else 1.7j))
    for index, part in enumerate(parts):
        left, is_in = top + _PITCH * index, part["bit"] is None or bool(code >> part["bit"] & 1)
        middle = left + _PITCH / 2
        if is_chain:
            sketch.part(left - 1.2j, left + _PITCH - 1.2j, symbol)
            if part["bit"] is not None:
                for x in (left + 0.15, left + _PITCH - 0.15):
                    sketch.wire(x - 1.2j, x - 0.4j)
                _contact(sketch, left + 0.15 - 0.4j, left + _PITCH - 0.15 - 0.4j, not is_in)
        else:
            sketch.part(middle - (part["bit"] is not None) * 0.9j, middle - 1.7j, symbol)
            if part["bit"] is not None:
                _contact(sketch, middle, middle - 0.9j, is_in)
        lines = [part["part"], f"{part['volts']:.0f} V", f"{part['amps']:.2f} A", f"{part['watts']:.2f} W"]
        if part["bit"] is not None:
            is_open = is_in == is_chain
            lines.append(f"relay {part['relay_volts']:.0f} V" if is_open else f"relay {part['relay_amps']:.2f} A")
        is_over = part["safe_power"] is not None and part["safe_power"] < power
        sketch.text(
            middle - (2.3j if is_chain else 2.7j),
            "\n".join(lines),
            size=9,
            colour=RED if is_over else INK if is_in else GREY,
        )


def stress_figure(tuner: Tuner, code: int, stress: Sequence[Mapping[str, Any]], power: float) -> Figure:
    """A row for each bank in circuit, from the transmitter down to the antenna."""
    sketch, banks = Sketch(), dict(zip(tuner.fields, tuner.banks, strict=True))
    for row, bank in enumerate(banks[field] for field in tuner.stages(code)):
        _row(sketch, -1j * _ROW * row, bank, [part for part in stress if part["bank"] == bank.name], code, power)
    if not tuner.stages(code):
        sketch.text(0, "The tuner is bypassed.")
    figure = Figure(sketch.inches)
    sketch.draw(figure)
    return figure
