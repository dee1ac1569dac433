"""The look that all plots share, their saving, and the Smith chart."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

import matplotlib as mpl
import matplotlib.rcsetup
import matplotlib.ticker
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from labctl.rf import twoport

# Told apart by people of any colour vision.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#777777"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, "#56b4e9")

_STYLE: Any = {
    "figure.constrained_layout.use": True,
    "font.size": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=PALETTE),
    "grid.color": "#e3e3e3",
    "legend.frameon": False,
    "text.parse_math": False,  # Users' names may hold dollar signs.
    "svg.hashsalt": "labctl",
}
_RESISTANCES = (10, 25, 50, 100, 250)
_LABEL_INCHES, _RIGHT_MARGIN = 0.2, 0.12


@contextmanager
def styled() -> Iterator[None]:
    """Draw and save figures inside this."""
    with mpl.rc_context(_STYLE):
        yield


def image_of(figure: Figure, image_format: str, creator: str | None = None) -> bytes:
    """The contents of a png, svg or pdf file. An svg has no date, so the same figure gives the same bytes."""
    image = io.BytesIO()
    metadata = {"Creator": creator} | ({"Date": None} if image_format == "svg" else {})
    figure.savefig(image, format=image_format, dpi=130, metadata=metadata)
    return image.getvalue()


def fixed_figure(width: float, height: float) -> Figure:
    """One whose axes are given their places, in inches. Working a layout out takes twice as long as drawing."""
    with mpl.rc_context({"figure.constrained_layout.use": False}):
        return Figure(figsize=(width, height))


def placed_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """In inches from the lower left of a `fixed_figure`."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def graph(width: float, height: float, *, left: float = 0.7, bottom: float = 0.5, top: float = 0.35) -> Axes:
    """The axes of a new `fixed_figure`, within these margins. Their labels stand at its edges."""
    across, up = width - left - _RIGHT_MARGIN, height - bottom - top
    axes = placed_axes(fixed_figure(width, height), left, bottom, across, up)
    axes.xaxis.set_label_coords(0.5, (_LABEL_INCHES - bottom) / up)
    axes.yaxis.set_label_coords((_LABEL_INCHES - left) / across, 0.5)
    return axes


def figure_of(axes: Axes) -> Figure:
    return cast(Figure, axes.figure)


def plain_log_axis(axes: Axes) -> None:
    """A logarithmic y axis labelled with ordinary numbers."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(mpl.ticker.LogLocator(subs=(1, 2, 5) if high < 2000 * low else (1,)))
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.yaxis.set_minor_locator(mpl.ticker.NullLocator())


def label_points(axes: Axes, points: Sequence[complex], labels: Sequence[str]) -> None:
    """Labels points of a Smith chart, each in the nearest place that is clear of other text and points."""

    def half_size(label: str, points_high: float) -> complex:
        return complex(0.003 * len(label), 0.0048) * points_high

    taken = [(point, 0.035 + 0.035j) for point in points]
    for text in axes.texts:
        half = half_size(text.get_text(), 7)
        shift = half.conjugate() if text.get_horizontalalignment() == "right" else 0
        taken.append((complex(*text.get_position()) - shift, half))
    turns = np.exp(2j * np.pi * np.arange(16) / 16)
    for point, label in zip(points, labels, strict=True):
        half = half_size(label, 8)
        gaps = np.repeat(np.arange(0.05, 0.6, 0.05), len(turns))
        places = point + np.resize(turns, len(gaps)) * gaps
        places += np.resize(turns.real * half.real + 1j * turns.imag * half.imag, len(gaps))
        centres, halves = np.array(taken).T
        apart, needed = places[:, None] - centres, half + halves
        clashes = np.sum((np.abs(apart.real) < needed.real) & (np.abs(apart.imag) < needed.imag), axis=1)
        best = int(np.argmin(clashes + (np.maximum(np.abs(places.real), np.abs(places.imag)) > 1.1)))
        taken.append((places[best], half))
        leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.6, "shrinkA": 0} if gaps[best] > 0.06 else None
        place = (places[best].real, places[best].imag)
        axes.annotate(label, (point.real, point.imag), place, ha="center", va="center", size=8, arrowprops=leader)


def smith_chart(axes: Axes, vswr: float | None = None) -> None:
    """The grid of a 50 ohm Smith chart, labelled in ohms, and the circle of a VSWR limit."""
    along = 50 * np.tan(np.linspace(-np.pi / 2, np.pi / 2, 401)[1:-1])
    turn = np.exp(2j * np.pi * np.linspace(0, 1, 241))
    grid = [np.array([-1, 1], dtype=complex)]
    for ohms in _RESISTANCES:
        grid.append(twoport.reflection(ohms + 1j * along * (1 + ohms / 50)))
        axes.text(float(twoport.reflection(ohms).real), 0.015, f"{ohms}", fontsize=7, color=GREY, ha="right")
        for sign in (1, -1):
            grid.append(twoport.reflection(along[along >= 0] * (1 + ohms / 50) + 1j * sign * ohms))
            edge = 1.09 * complex(twoport.reflection(1j * sign * ohms))
            label = f"{'+' if sign > 0 else '−'}j{ohms}"
            axes.text(edge.real, edge.imag, label, fontsize=7, color=GREY, ha="center", va="center")
    lines = np.concatenate([np.append(line, np.nan) for line in grid])
    axes.plot(lines.real, lines.imag, color="#cccccc", linewidth=0.6, zorder=1.5)
    axes.plot(turn.real, turn.imag, color=GREY, linewidth=1)
    if vswr:
        circle = twoport.reflection_limit(vswr) * turn
        axes.plot(circle.real, circle.imag, color=GREEN, linestyle="--", linewidth=1.2, label=f"VSWR {vswr:g}")
    axes.set(xlim=(-1.18, 1.18), ylim=(-1.15, 1.15), aspect="equal")
    axes.set_axis_off()
