"""Plots of coverage: matchable loads and least loss on Smith charts, and coverage against frequency."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from numpy.typing import ArrayLike

from labctl.report.charts import PALETTE, RED, smith_chart, styled
from labctl.rf.twoport import Z0
from labctl.rf.units import format_impedance, format_quantity
from labctl.tuner.coverage.losses import LossMap, searched_map
from labctl.tuner.coverage.question import load_radius
from labctl.tuner.coverage.region import Coverage, coverage
from labctl.tuner.model import Model

_PANEL_INCHES = 3.2
_REPORT_LOAD_VSWR = 10.0
_REPORT_MAP_RESOLUTION = 44
_REPORT_CURVE_RESOLUTION = 26
_REPORT_CURVE_POINTS = 11


def _label(result: Coverage, named: bool = True) -> str:
    generator = "" if result.generator == Z0 else f" at {format_impedance(result.generator)}"
    return f"{result.tuner.name + ', ' if named else ''}VSWR {result.vswr:g}{generator}"


def _panels(results: Sequence[Coverage], columns: int, disc: float) -> tuple[Figure, list[Axes]]:
    columns = min(columns, len(results))
    rows = -(-len(results) // columns)
    figure = Figure(figsize=(_PANEL_INCHES * columns + 1.2, (_PANEL_INCHES + 0.35) * rows))
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(results))]
    for axes in panels:
        smith_chart(axes)
        rim = load_radius(disc) * np.exp(2j * np.pi * np.linspace(0, 1, 121))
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
    return f"{_label(result, named)}\n{format_quantity(result.frequency, 'Hz', 5)}"


def loads_figure(results: Sequence[Coverage], columns: int = 3) -> Figure:
    """The matchable loads over the whole Smith chart, with the disc that each result counts."""
    figure, panels = _panels(results, columns, results[0].load_vswr)
    for axes, result in zip(panels, results, strict=True):
        chart = coverage(result.source, result.frequency, result.vswr, np.inf, generator=result.generator)
        _paint(axes, chart, 1.0, ListedColormap(["#7fbfe6"]), Normalize(0, 1))
        axes.set_title(f"{_title(result)}: {result.covered:.1%} covered", fontsize=9)
    figure.supxlabel(f"Blue: matchable loads (ohm). Dashed: load VSWR {results[0].load_vswr:g}.", fontsize=9)
    return figure


def loss_figure(maps: Sequence[LossMap], columns: int = 3, named: bool = True) -> Figure:
    """The least loss of each load, on one colour scale. Unmatched loads stay white."""
    figure, panels = _panels(maps, columns, maps[0].load_vswr)
    losses = np.concatenate([each.loss_db[each.matched] for each in maps])
    scale = Normalize(0, max(float(np.percentile(losses, 98)), 0.01) if len(losses) else 1)
    for axes, each in zip(panels, maps, strict=True):
        image = _paint(axes, each, each.loss_db, "viridis_r", scale)
        axes.set_title(_title(each, named), fontsize=9)
    figure.colorbar(image, ax=panels, label="Least loss (dB); white: no match", extend="max", shrink=0.8)
    return figure


def frequency_figure(results: Sequence[Coverage]) -> Figure:
    """A curve for each tuner and VSWR limit."""
    figure = Figure(figsize=(10, 3.4))
    axes = figure.subplots()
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
    figure.legend(lines, [label for _, label in curves], loc="outside right upper")
    return figure


def report_figures(model: Model, vswr: float) -> list[tuple[Figure, str]]:
    """Coarse and quick figures for the report, each with its caption."""
    low, high = model.span

    def maps(count: int, resolution: int) -> list[LossMap]:
        # Round frequencies read better.
        spread = [float(f"{hertz:.2g}") for hertz in np.geomspace(low, high, count)]
        if len(set(spread)) < count:
            spread = np.linspace(low, high, count).tolist()
        frequencies = sorted({min(max(hertz, low), high) for hertz in spread})
        return [searched_map(model, hertz, vswr, _REPORT_LOAD_VSWR, resolution) for hertz in frequencies]

    loads = f"the loads with a VSWR up to {_REPORT_LOAD_VSWR:g}"
    with styled():
        figures = [
            (
                loss_figure(maps(3, _REPORT_MAP_RESOLUTION), named=False),
                f"The least loss, heat and mismatch together, with which the tuner brings {loads} (dashed circle) "
                f"within VSWR {vswr:g}. No code matches the loads left white.",
            )
        ]
        if high > low:
            figures.append(
                (
                    frequency_figure(maps(_REPORT_CURVE_POINTS, _REPORT_CURVE_RESOLUTION)),
                    f"The share of {loads} that can be matched, by area on the Smith chart. It is sampled, and good "
                    "to a few per cent; `labctl coverage` gives exact figures.",
                )
            )
    return figures
