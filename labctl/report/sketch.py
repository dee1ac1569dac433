"""A sheet on which to draw wires, parts and labels."""

from typing import Any

import numpy as np
from matplotlib.figure import FigureBase
from matplotlib.patches import Rectangle

from labctl.report.charts import BLUE, GREY

WIDTH = 10.0
"""In inches, unless a drawing needs more."""
INK = "#1c1c1c"

_UNIT = 0.6  # Inches to one unit of the drawing.
_FILL = "#dcecf7"


class Sketch:
    """Collects strokes, so that a figure can be sized before they are drawn. A point is x + jy."""

    def __init__(self) -> None:
        self._strokes: list[tuple[Any, dict[str, Any]]] = []
        self._boxes: list[tuple[complex, complex, str, str]] = []
        self._texts: list[tuple[complex, str, dict[str, Any]]] = []
        self._points: list[complex] = []

    def wire(self, *points: complex, **style: Any) -> None:
        self._strokes.append((np.array(points, dtype=complex), {"color": INK, "linewidth": 1.2} | style))
        self._points += points

    def dot(self, at: complex, fill: str = INK) -> None:
        self.wire(at, marker="o", markersize=4 if fill == INK else 6, markerfacecolor=fill, zorder=4)

    def box(self, centre: complex, size: complex, fill: str = _FILL, edge: str = BLUE) -> None:
        self._boxes.append((centre - size / 2, size, fill, edge))
        self._points += [centre - size / 2, centre + size / 2]

    def text(self, at: complex, text: str, side: str = "center", size: float = 10, colour: str = INK) -> None:
        self._texts.append((at, text, {"ha": side, "va": "center", "fontsize": size, "color": colour}))
        lines = text.split("\n")
        width, height = max(map(len, lines)) * size * 0.6 / 72 / _UNIT, len(lines) * size * 0.65 / 72 / _UNIT
        left = at - {"left": 0, "center": width / 2, "right": width}[side]
        self._points += [left - 1j * height, left + width + 1j * height]

    def part(self, start: complex, end: complex, symbol: str) -> None:
        """A "coil", "capacitor", "impedance" or "source" midway between two points."""
        middle, along = (start + end) / 2, (end - start) / abs(end - start)
        half = {"coil": 0.6, "capacitor": 0.09, "impedance": 0.4, "source": 0.33}[symbol]
        self.wire(start, middle - half * along)
        self.wire(middle + half * along, end)
        if symbol == "coil":
            arc = 0.15 - 0.15 * np.exp(-1j * np.linspace(0, np.pi, 17))
            self.wire(*(middle + along * np.concatenate([arc + 0.3 * turn - half for turn in range(4)])))
        elif symbol == "capacitor":
            for plate in (-half, half):
                self.wire(middle + along * (plate - 0.32j), middle + along * (plate + 0.32j), linewidth=1.8)
        elif symbol == "impedance":
            size = along * (2 * half + 0.3j)
            self.box(middle, complex(abs(size.real), abs(size.imag)), "white", INK)
        else:
            turn = np.linspace(-1, 1, 49)
            self.wire(*(middle + half * np.exp(1j * np.pi * turn)))
            self.wire(*(middle + 0.2 * turn - 0.1j * np.sin(np.pi * turn)))

    def ground(self, at: complex) -> None:
        self.wire(at, at - 0.25j)
        for step in range(3):
            self.wire(*(at + side * (0.27 - 0.09 * step) - 1j * (0.25 + 0.09 * step) for side in (-1, 1)))

    def caption(self, text: str) -> None:
        """Under all that has been drawn."""
        low, high = self._corners
        self.text(complex((low + high).real / 2, low.imag - 0.3), text, size=9, colour=GREY)

    @property
    def _corners(self) -> tuple[complex, complex]:
        points = np.array(self._points, dtype=complex)
        low, high = complex(points.real.min(), points.imag.min()), complex(points.real.max(), points.imag.max())
        return low - 0.15 - 0.15j, high + 0.15 + 0.15j

    @property
    def inches(self) -> tuple[float, float]:
        low, high = self._corners
        return max(WIDTH, (high - low).real * _UNIT + 0.1), (high - low).imag * _UNIT + 0.1

    def draw(self, figure: FigureBase) -> None:
        axes, (low, high) = figure.add_subplot(), self._corners
        for points, style in self._strokes:
            axes.plot(points.real, points.imag, **style)
        for corner, size, fill, edge in self._boxes:
            axes.add_patch(Rectangle((corner.real, corner.imag), size.real, size.imag, fc=fill, ec=edge, zorder=3))
        for at, text, style in self._texts:
            axes.text(at.real, at.imag, text, zorder=5, in_layout=False, **style)
        axes.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag), aspect="equal")
        axes.set_axis_off()
