"""A page that draws a solved antenna: its wires, currents, pattern and VSWR."""

import os
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection  # type: ignore[import-untyped]

from labctl.design.antenna.radiation import polarisation_vectors
from labctl.design.antenna.solution import AntennaPoint, AntennaSolution
from labctl.design.antenna.structure import Antenna, Direction, Polarisation, Span
from labctl.report.antenna_tables import lobe_figures, points_table, solution_title
from labctl.report.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    fixed_figure,
    plain_log_axis,
    smith_chart,
    styled,
)
from labctl.report.page import Part, Plot, write_page
from labctl.rf import twoport
from labctl.rf.arrays import Complexes
from labctl.rf.units import format_frequency

_PATTERN_RANGE = 30.0
_OFF_SCALE_VSWR = 1000.0
_NAMES_SHOWN = 16
_CURVES: dict[Literal["total", "theta", "phi"], tuple[str, str]] = {
    "total": (BLUE, "-"),
    "theta": (ORANGE, "--"),
    "phi": (GREEN, ":"),
}


def _hand_placed(**margins: float) -> Figure:
    """For 3-D and polar axes, which take as long to lay out automatically as to draw."""
    figure = fixed_figure(10, 4.6)
    figure.subplots_adjust(**margins)
    return figure


def _centre(antenna: Antenna, span: Span) -> list[float]:
    return antenna.wires[span.wire].middle_of(span)


def _frame(axes: Any, solution: AntennaSolution) -> None:
    """Equal scales, seen from the side on which the antenna is widest."""
    ends = solution.pieces.reshape(-1, 3)
    low, high = ends.min(axis=0), ends.max(axis=0)
    over_ground = solution.antenna.ground != "free"
    low[2] = 0 if over_ground else low[2]
    size = np.maximum(high - low, 0.4 * (high - low).max()) * 1.05
    low = (low + high - size) / 2
    low[2] = 0 if over_ground else low[2]
    high = low + size
    if over_ground:
        x, y = np.meshgrid([low[0], high[0]], [low[1], high[1]])
        axes.plot_surface(x, y, 0 * x, color=GREEN, alpha=0.12, shade=False)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set(xlabel="x (m)", ylabel="y (m)", zlabel="z (m)")
    axes.xaxis.labelpad = axes.yaxis.labelpad = 10
    axes.patch.set_visible(False)  # It would hide the neighbouring plot's label.
    axes.locator_params(nbins=4)
    axes.set_box_aspect(size, zoom=0.8)
    axes.view_init(20, -65 if size[0] >= size[1] else -25)


def _wires_figure(solution: AntennaSolution, point: AntennaPoint) -> Figure:
    figure, antenna = _hand_placed(left=0.01, right=0.87, bottom=0.02, top=0.98, wspace=0.05), solution.antenna
    geometry, currents = figure.subplots(1, 2, subplot_kw={"projection": "3d", "computed_zorder": False})
    geometry.add_collection(Line3DCollection([(wire.start, wire.end) for wire in antenna.wires], colors=GREY))
    closed = antenna.closed(solution.state)
    for number, network in enumerate(antenna.networks):
        ends = np.array([_centre(antenna, span) for span in network.ends]).T
        geometry.plot(*ends, "--", color=ORANGE, label=None if number else "line or network")
    marks = (
        ("load", [load.span for load in antenna.loads], "D", PURPLE, PURPLE),
        ("feed", [source.span for source in antenna.sources], "o", RED, RED),
        ("closed switch", [each.span for each in antenna.switches if each.name in closed], "s", BLUE, BLUE),
        ("open switch", [each.span for each in antenna.switches if each.name not in closed], "s", BLUE, "white"),
    )
    for label, spans, marker, edge, face in marks:
        if spans:
            places = np.array([_centre(antenna, span) for span in spans]).T
            geometry.plot(*places, marker, color=edge, markerfacecolor=face, label=label)
    for switch in antenna.switches if len(antenna.switches) <= _NAMES_SHOWN else ():
        geometry.text(*_centre(antenna, switch.span), f"  {switch.name}", fontsize=8, va="bottom")
    geometry.legend(loc="upper center", ncols=4, columnspacing=1, handletextpad=0.2)

    _frame(geometry, solution)
    _draw_currents(currents, solution, point.currents / np.sqrt(2 * abs(point.power)), "Current for 1 W (A rms)")
    return figure


def _draw_currents(axes: Any, solution: AntennaSolution, currents: Complexes, label: str) -> None:
    size = np.abs(currents.mean(axis=1))
    lines = Line3DCollection(solution.pieces, array=size, cmap="viridis", linewidths=3, clim=(0, size.max() or 1))
    axes.add_collection(lines)
    axes.figure.colorbar(lines, cax=axes.figure.add_axes((0.91, 0.2, 0.014, 0.6)), label=label)
    _frame(axes, solution)


def _received_figure(
    solution: AntennaSolution, point: AntennaPoint, direction: Direction, part: Polarisation
) -> Figure:
    waves, field = polarisation_vectors(part), point.far_field(*direction)
    wave = waves[0] if len(waves) == 1 or not field.any() else field.conj() / np.linalg.norm(field)
    figure = _hand_placed(left=0.01, right=0.87, bottom=0.02, top=0.98)
    currents = 1e3 * point.received_currents(*direction, *wave)
    _draw_currents(figure.add_subplot(projection="3d"), solution, currents, "Current for 1 V/m (mA)")
    return figure


def _lobe_sentence(point: AntennaPoint) -> str:
    lobe, (ratio, _) = point.lobe, lobe_figures(point.lobe._asdict())
    widths = {"azimuth": lobe.beamwidth, "elevation": lobe.elevation_beamwidth}
    known = " and ".join(f"{width:.0f}° in {cut}" for cut, width in widths.items() if width)
    sentence = f"The take-off angle is {round(lobe.takeoff_angle)}°, and the front-to-back ratio {ratio} dB."
    return sentence + f" The beamwidth is {known}." * bool(known)


def _pattern_figure(solution: AntennaSolution, point: AntennaPoint) -> Figure:
    """Two cuts through the peak."""
    figure, peak = _hand_placed(left=0.04, right=0.96, bottom=0.14, top=0.86, wspace=0.15), point.peak
    upright, level = figure.subplots(1, 2, subplot_kw={"projection": "polar"})
    reach = 180 if solution.antenna.ground == "free" else 90
    tilt, turn = np.linspace(-reach, reach, 721), np.linspace(0, 360, 721)
    # Round a peak at the pole the cone would be a single point.
    cone = peak.theta if 10 < peak.theta < 170 else 60.0
    top = 5 * np.ceil(peak.gain_dbi / 5) if np.isfinite(peak.gain_dbi) else 0.0
    cuts = ((upright, tilt, np.abs(tilt), peak.phi + 180 * (tilt < 0)), (level, turn, cone, turn))
    for axes, angles, theta, phi in cuts:
        for polarisation, (colour, style) in _CURVES.items():
            gain = np.fmax(point.gain_dbi(theta, phi, polarisation), top - _PATTERN_RANGE)
            axes.plot(np.radians(angles), gain, style, color=colour, label=polarisation)
        axes.set(ylim=(top - _PATTERN_RANGE, top), yticks=top - np.arange(0, _PATTERN_RANGE, 10))
    upright.set(theta_zero_location="N", theta_direction=-1, rlabel_position=-45, thetalim=np.radians([-reach, reach]))
    ticks = np.arange(-reach + 30 * (reach == 180), reach + 1, 30)
    upright.set_thetagrids(ticks, [f"{abs(tick)}°" for tick in ticks])
    upright.set_title(f"Gain (dBi) against theta; phi = {round(peak.phi) % 360}° on the right", fontsize=10)
    level.set_title(f"Gain (dBi) against phi, at theta = {cone:.0f}°", fontsize=10)
    figure.legend(*level.get_legend_handles_labels(), loc="lower center", ncols=3)
    return figure


def _match_figure(solution: AntennaSolution) -> Figure:
    figure = Figure(figsize=(10, 4.2))
    curve, chart = figure.subplots(1, 2, width_ratios=(3, 2))
    gamma, style = twoport.reflection(solution.impedance), ".-" if len(solution.points) < 60 else "-"
    vswr = np.minimum(twoport.vswr(gamma), _OFF_SCALE_VSWR)
    curve.plot(solution.frequency / 1e6, vswr, style)
    curve.set(xlabel="Frequency (MHz)", ylabel="VSWR at 50 ohm", ylim=(1, 1.3 * max(vswr.max(), 2)))
    if vswr.max() > 10:
        plain_log_axis(curve)
    smith_chart(chart, 2)
    chart.plot(gamma.real, gamma.imag, style, color=BLUE)
    return figure


def write_antenna_report(
    solution: AntennaSolution,
    path: str | os.PathLike[str],
    *,
    direction: Direction | None = None,
    polarisation: Polarisation = "total",
) -> None:
    """Write an HTML page with the wires, currents, pattern and VSWR.

    Args:
        solution: From `solve_antenna`. Currents and pattern are drawn at its frequency of lowest VSWR.
        path: The page to write. An earlier report is replaced, but no other file.
        direction: (theta, phi) in degrees. It adds the currents that a wave from there induces.
        polarisation: Of that wave, as for `AntennaPoint.gain_dbi`. "total" is the one that the antenna receives best.

    Raises:
        InputError: The name belongs to some other file, or the direction is below the ground.
    """
    point, document = min(solution.points, key=lambda each: each.vswr), solution.as_dict(direction, polarisation)
    at = f"at {format_frequency(point.frequency)}"
    with styled():
        wires = [Plot.of(_wires_figure(solution, point), f"The wires, and their current {at}.")]
        if direction:
            caption = f"Receiving into 50 ohm {at}, from theta {direction[0]:g}° and phi {direction[1]:g}°."
            wires.append(Plot.of(_received_figure(solution, point, direction, polarisation), caption))
        pattern = Plot.of(
            _pattern_figure(solution, point),
            f"The pattern {at}; its peak is {point.peak.gain_dbi:.2f} dBi. {_lobe_sentence(point)}",
        )
        match = Plot.of(_match_figure(solution), "The feed. The dashed circle is VSWR 2.")
    parts = [
        Part("Geometry and currents", [*wires]),
        Part("Pattern", [pattern]),
        Part("Impedance", [match, points_table(document["points"])]),
    ]
    write_page(Path(path), solution.antenna.name, solution_title(document, bool(solution.antenna.switches)), [], parts)
