"""Plots of coverage: matchable loads and least loss on Smith charts, and coverage against frequency."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from labctl.errors import InputError
from labctl.report.charts import PALETTE, RED, figure_of, fixed_figure, graph, placed_axes, smith_chart
from labctl.report.tables import shortened
from labctl.rf.twoport import Z0
from labctl.rf.units import format_impedance, format_quantity
from labctl.tuner.coverage.losses import LossMap, safe_powers
from labctl.tuner.coverage.region import Coverage, coverage
from labctl.tuner.coverage.request import load_radius
from labctl.tuner.models.base import Model

# In inches: a Smith chart, the title above it, and what stands beside and below them all.
_PANEL, _TITLE, _MARGIN, _SIDE, _FOOT = 3.2, 0.55, 0.2, 0.9, 0.35
_TITLE_LETTERS = 44
_CURVES_SIZE = (10, 3.4)
_REPORT_LOAD_VSWR = 10.0
_REPORT_MOST_BITS = 24
_REPORT_MAPS = 3
_REPORT_MAP_RESOLUTION = 44
_REPORT_CURVE_RESOLUTION = 26
_REPORT_CURVE_POINTS = 11


_MOST_WATTS = 1e6


def _label(result: Coverage, named: bool = True) -> str:
    generator = "" if result.generator == Z0 else f" at {format_impedance(result.generator)}"
    return f"{result.tuner.name + ', ' if named else ''}VSWR {result.vswr:g}{generator}"


def _panels(
    results: Sequence[Coverage], columns: int, *, side: float = 0.0, foot: float = 0.0
) -> tuple[Figure, list[Axes]]:
    """A Smith chart for each result, with its disc of loads, and so many inches free to their right and below."""
    columns = min(columns, len(results))
    rows = math.ceil(len(results) / columns)
    figure = fixed_figure(_MARGIN + _PANEL * columns + _MARGIN + side, (_PANEL + _TITLE) * rows + foot)
    panels = []
    for place in range(len(results)):
        row, column = divmod(place, columns)
        bottom = foot + (rows - 1 - row) * (_PANEL + _TITLE)
        panels.append(placed_axes(figure, _MARGIN + column * _PANEL, bottom, _PANEL, _PANEL))
    for axes in panels:
        smith_chart(axes)
        rim = load_radius(results[0].load_vswr) * np.exp(2j * np.pi * np.linspace(0, 1, 121))
        axes.plot(rim.real, rim.imag, color=RED, linestyle="--", linewidth=1)
    return figure, panels


def _paint(
    axes: Axes, result: Coverage, values: ArrayLike, colours: str | ListedColormap, scale: Normalize
) -> AxesImage:
    radius = load_radius(result.load_vswr)
    return axes.imshow(
        np.where(result.matched, values, np.nan),
        cmap=colours,
        norm=scale,
        origin="lower",
        extent=(-radius, radius, -radius, radius),
        # Coarse maps are embedded cell for cell, which keeps a page light.
        interpolation="none" if len(result.matched) < 200 else "antialiased",
    )


def _title(result: Coverage, named: bool = True) -> str:
    label = _label(result, named)
    if named and len(label) > _TITLE_LETTERS:
        label = f"{shortened(result.tuner.name, _TITLE_LETTERS)}\n{_label(result, named=False)}"
    return f"{label}\n{format_quantity(result.frequency, 'Hz', 5)}"


def loads_figure(results: Sequence[Coverage], columns: int = 3) -> Figure:
    """The matchable loads over the whole Smith chart, with the disc that each result counts."""
    figure, panels = _panels(results, columns, foot=_FOOT)
    for axes, result in zip(panels, results, strict=True):
        chart = coverage(result.source, result.frequency, result.vswr, np.inf, generator=result.generator)
        _paint(axes, chart, 1.0, ListedColormap(["#7fbfe6"]), Normalize(0, 1))
        axes.set_title(f"{_title(result)}: {result.covered:.1%} covered", fontsize=9, y=1)
    key = f"Blue: matchable loads (ohm). Dashed: load VSWR {results[0].load_vswr:g}."
    figure.supxlabel(key, y=_FOOT / 4 / figure.get_figheight(), fontsize=9)
    return figure


def loss_figure(maps: Sequence[LossMap], columns: int = 3, named: bool = True) -> Figure:
    """The least loss of each load, on one colour scale. Unmatched loads stay white."""
    losses = np.concatenate([each.loss_db[each.matched] for each in maps])
    scale = Normalize(0, max(float(np.percentile(losses, 98)), 0.01) if len(losses) else 1)
    return _maps(maps, [each.loss_db for each in maps], columns, named, "viridis_r", scale, "Least loss (dB)")


def power_figure(maps: Sequence[LossMap], columns: int = 3) -> Figure:
    """The safe power of each load's code of least loss."""
    values = [np.minimum(safe_powers(each), _MOST_WATTS) for each in maps]
    powers = np.concatenate([own[each.matched] for own, each in zip(values, maps, strict=True)])
    scale = Normalize(0, float(np.percentile(powers, 98)) if len(powers) else 1)
    return _maps(maps, values, columns, True, "plasma", scale, "Safe power (W)")


def _maps(
    maps: Sequence[LossMap],
    values: Sequence[ArrayLike],
    columns: int,
    named: bool,
    colours: str,
    scale: Normalize,
    label: str,
) -> Figure:
    figure, panels = _panels(maps, columns, side=_SIDE)
    for axes, each, own in zip(panels, maps, values, strict=True):
        image = _paint(axes, each, own, colours, scale)
        axes.set_title(_title(each, named), fontsize=9, y=1)
    width, height = figure.get_size_inches()
    bar = placed_axes(figure, width - _SIDE - 0.1, 0.1 * height, 0.14, 0.8 * height)
    figure.colorbar(image, cax=bar, label=f"{label}; white: no match", extend="max")
    return figure


def _draw_curves(axes: Axes, results: Sequence[Coverage]) -> tuple[list[Line2D], list[str]]:
    """One for each tuner and VSWR limit. Returns them, and their labels."""
    # Two tuners may have one name.
    curves: dict[tuple[int, str], list[tuple[float, float]]] = {}
    for result in results:
        curves.setdefault((id(result.source), _label(result)), []).append(
            (result.frequency / 1e6, 100 * result.covered)
        )
    lines = [
        axes.plot(*zip(*sorted(points), strict=True), marker="os^D"[number // len(PALETTE) % 4], markersize=4)[0]
        for number, points in enumerate(curves.values())
    ]
    axes.set(xlabel="Frequency (MHz)", ylabel=f"Loads within VSWR {results[0].load_vswr:g} matched (%)", ylim=(0, 103))
    return lines, [label for _, label in curves]


def frequency_figure(results: Sequence[Coverage]) -> Figure:
    """Coverage against frequency."""
    figure = Figure(figsize=_CURVES_SIZE)
    figure.legend(*_draw_curves(figure.subplots(), results), loc="outside right upper")
    return figure


def _round_frequencies(model: Model, count: int) -> list[float]:
    low, high = model.span
    spread = [float(f"{hertz:.2g}") for hertz in np.geomspace(low, high, count)]
    if len(set(spread)) < count:
        spread = np.linspace(low, high, count).tolist()
    return sorted({float(np.clip(hertz, *model.segment_near(hertz))) for hertz in spread})


def report_figures(model: Model, vswr: float) -> list[tuple[Figure, str]]:
    """Coarse and quick figures for the report, each with its caption."""
    from labctl.tuner.coverage.load_search import searched_coverage, searched_map

    if model.predicts and model.tuner.bits > _REPORT_MOST_BITS:
        raise InputError(f"beyond {_REPORT_MOST_BITS} bits the maps take too long for a report; use `labctl coverage`")
    maps = {
        hertz: searched_map(model, hertz, vswr, _REPORT_LOAD_VSWR, _REPORT_MAP_RESOLUTION)
        for hertz in _round_frequencies(model, _REPORT_MAPS)
    }
    loads = f"the loads with a VSWR up to {_REPORT_LOAD_VSWR:g}"
    caption = (
        f"The least loss, heat and mismatch together, with which the tuner brings {loads} (dashed circle) "
        f"within VSWR {vswr:g}. No code matches the white areas."
    )
    figures = [(loss_figure(list(maps.values()), named=False), caption)]
    if len(maps) > 1:
        curve = [
            maps.get(hertz) or searched_coverage(model, hertz, vswr, _REPORT_LOAD_VSWR, _REPORT_CURVE_RESOLUTION)
            for hertz in _round_frequencies(model, _REPORT_CURVE_POINTS)
        ]
        _draw_curves(axes := graph(*_CURVES_SIZE, left=0.6, top=0.1), curve)
        caption = (
            f"The share of {loads} that can be brought within VSWR {vswr:g}, by area on the Smith chart. It is "
            "sampled, and good to a few per cent; `labctl coverage` gives exact figures."
        )
        figures.append((figure_of(axes), caption))
    return figures
