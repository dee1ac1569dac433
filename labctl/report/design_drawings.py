"""A design or a comparison as one page, or as one image."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure, FigureBase

from labctl.design.base import Design
from labctl.design.comparison import DesignComparison
from labctl.design.divider.design import DividerDesign
from labctl.design.match.design import MatchDesign
from labctl.design.transformer import TransformerDesign
from labctl.report import responses, schematics
from labctl.report.charts import image_of, styled
from labctl.report.design_tables import comparison_table, design_tables
from labctl.report.divider_schematic import divider_sketch
from labctl.report.page import Part, Plot, Verdict, write_page
from labctl.report.sketch import WIDTH, Sketch

_PLOT_HEIGHT = 3.8


class _Drawing(NamedTuple):
    heading: str
    draw: Callable[[FigureBase], None]
    height: float
    """In inches."""


def _drawings(design: Design) -> tuple[Sketch, list[_Drawing]]:
    """The schematic, and the plots that go under it."""
    if isinstance(design, MatchDesign):
        response = partial(responses.match_response, design=design)
        beyond = _Drawing("Beyond the band", partial(responses.match_beyond_band, design=design), 3.2)
        return schematics.ladder_sketch(design), [_Drawing("Response", response, _PLOT_HEIGHT), beyond]
    if isinstance(design, TransformerDesign):
        response = partial(responses.transformer_response, design=design)
        return schematics.transformer_sketch(design), [_Drawing("Response", response, 5.6)]
    assert isinstance(design, DividerDesign)
    plots = [_Drawing("Response", partial(responses.divider_response, design=design), 9.4)]
    if design.combined:
        plots.insert(0, _Drawing("Standing wave", partial(responses.standing_wave_plot, design=design), 3.4))
    return divider_sketch(design), plots


def _plot(draw: Callable[[FigureBase], None], inches: tuple[float, float], caption: str) -> Plot:
    with styled():
        figure = Figure(inches)
        draw(figure)
        return Plot.of(figure, caption)


def design_image(design: Design, image_format: str, creator: str) -> bytes:
    sketch, plots = _drawings(design)
    width, above = sketch.inches
    drawings = [_Drawing("Schematic", sketch.draw, above), *plots]
    heights = [each.height for each in drawings]
    with styled():
        figure = Figure((width, sum(heights) + 0.4))
        figure.suptitle(design.title)
        panels = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)
        for drawing, panel in zip(drawings, panels.flat, strict=True):
            drawing.draw(panel)
        return image_of(figure, image_format, creator)


def write_design_page(design: Design, path: Path) -> None:
    sketch, plots = _drawings(design)
    found = design.as_dict()
    parts, *others = design_tables(found)
    verdicts = []
    if flagged := found.get("flagged"):
        verdicts.append(Verdict("doubtful", f"{len(flagged)} of the lines have an impedance outside the limits."))
    if (ripple := found.get("ripple")) and not ripple["met"]:
        text = "The input reflection reaches {reached:.3g}, which misses the ripple of {asked:g}."
        verdicts.append(Verdict("doubtful", text.format(**ripple)))
    drawn = [
        Part("Schematic", [_plot(sketch.draw, sketch.inches, "Port 1 is on the left.")]),
        parts,
        *(
            Part(name, [_plot(draw, (WIDTH, height), "Calculated from the parts above.")])
            for name, draw, height in plots
        ),
    ]
    write_page(path, design.title, "A calculated design; no network was measured.", verdicts, [*drawn, *others])


def write_comparison_page(comparison: DesignComparison, path: Path, measured: str, note: str = "") -> None:
    draw = partial(responses.comparison_plot, comparison=comparison)
    plot = _plot(draw, (WIDTH, _PLOT_HEIGHT), "S-parameters are referred to 50 ohm.")
    verdict = Verdict("good" if comparison.passed else "bad", comparison.summary, note)
    part = Part("Measured against designed", [comparison_table(comparison), plot])
    write_page(path, comparison.title, f"Compared with {measured}", [verdict], [part])
