"""A design or a comparison as one page, or as one image."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure, FigureBase

from labctl.design.base import Design
from labctl.design.comparison import DesignComparison
from labctl.design.divider.design import DividerDesign
from labctl.design.match.design import MatchDesign
from labctl.design.transformer import TransformerDesign
from labctl.report import responses, schematics
from labctl.report.charts import image_of, styled
from labctl.report.design_tables import comparison_table, design_tables
from labctl.report.page import Part, Plot, Verdict, write_page
from labctl.report.sketch import WIDTH, Sketch

_PLOT_HEIGHT = 3.8


def _drawings(design: Design) -> tuple[Sketch, Callable[[FigureBase], None], float]:
    """The schematic, what draws the response, and the height in inches that it needs."""
    if isinstance(design, MatchDesign):
        return schematics.ladder_sketch(design), partial(responses.match_response, design=design), _PLOT_HEIGHT
    if isinstance(design, TransformerDesign):
        return schematics.transformer_sketch(design), partial(responses.transformer_response, design=design), 3.2
    assert isinstance(design, DividerDesign)
    return schematics.divider_sketch(design), partial(responses.divider_response, design=design), 6.6


def _plot(draw: Callable[[FigureBase], None], inches: tuple[float, float], caption: str) -> Plot:
    with styled():
        figure = Figure(inches)
        draw(figure)
        return Plot.of(figure, caption)


def design_image(design: Design, image_format: str, creator: str) -> bytes:
    sketch, response, height = _drawings(design)
    width, above = sketch.inches
    with styled():
        figure = Figure((width, above + height + 0.4))
        figure.suptitle(design.title)
        top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(above, height)).flat
        sketch.draw(top)
        response(bottom)
        return image_of(figure, image_format, creator)


def write_design_page(design: Design, path: Path) -> None:
    sketch, response, height = _drawings(design)
    found = design.as_dict()
    parts, *others = design_tables(found)
    verdicts = []
    if flagged := found.get("flagged"):
        verdicts.append(Verdict("doubtful", f"{len(flagged)} of the lines have an impedance outside the limits."))
    drawn = [
        Part("Schematic", [_plot(sketch.draw, sketch.inches, "Port 1 is on the left.")]),
        parts,
        Part("Response", [_plot(response, (WIDTH, height), "Calculated from the parts above.")]),
    ]
    write_page(path, design.title, "A calculated design; no network was measured.", verdicts, [*drawn, *others])


def write_comparison_page(comparison: DesignComparison, path: Path, measured: str, note: str = "") -> None:
    draw = partial(responses.comparison_plot, comparison=comparison)
    plot = _plot(draw, (WIDTH, _PLOT_HEIGHT), "S-parameters are referred to 50 ohm.")
    verdict = Verdict("good" if comparison.passed else "bad", comparison.summary, note)
    part = Part("Measured against designed", [comparison_table(comparison), plot])
    write_page(path, comparison.title, f"Compared with {measured}", [verdict], [part])
