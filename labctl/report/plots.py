"""The report's plots."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle, groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from labctl.report.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALETTE,
    PURPLE,
    RED,
    figure_of,
    fixed_figure,
    graph,
    label_points,
    placed_axes,
    plain_log_axis,
    smith_chart,
)
from labctl.report.tables import shortened
from labctl.rf import twoport
from labctl.rf.bands import segments
from labctl.tuner.diagnosis.results import Diagnosis, Relay
from labctl.tuner.models.base import Model
from labctl.tuner.readings import Rows, loads_of

_OFF_SCALE_VSWR = 500.0
_CODES_SHOWN = 4
_TUNES_LABELLED = 14
_POINTS_SHOWN = 100
_MODEL_POINTS = 300
_BITS_LABELLED = 12
_LEAST_DB = -80


def _stride(count: int, most: int) -> int:
    return math.ceil(count / most)


def _megahertz(tune: Mapping[str, Any]) -> str:
    return f"{tune['frequency'] / 1e6:.4g}"


def _with_legend(axes: Axes, **options: Any) -> Figure:
    figure = figure_of(axes)
    figure.legend(loc="upper center", borderaxespad=0, **options)
    return figure


def _on_scale(vswr: float | None) -> float:
    return min(vswr or _OFF_SCALE_VSWR, _OFF_SCALE_VSWR)


def tunes_figure(tunes: Sequence[Mapping[str, Any]]) -> Figure:
    """VSWR before and after each tune."""
    bars = graph(5, 4.2, left=0.6, bottom=0.75)
    limit = tunes[0].get("vswr_limit")
    places = np.arange(len(tunes))
    before = [_on_scale(tune["antenna_vswr"]) for tune in tunes]
    after = [_on_scale(tune["measured_vswr"] or tune["vswr"]) for tune in tunes]
    bars.vlines(places, after, before, color="#bbbbbb")
    bars.plot(places, before, "o", color=ORANGE, label="antenna alone")
    bars.plot(places, after, "s", color=BLUE, label="through the tuner")
    if limit:
        bars.axhline(limit, color=GREEN, linestyle="--", linewidth=1.2, label=f"limit, {limit:g}")
    bars.set_ylim(0.95, 1.3 * max(*before, *after, 2))
    plain_log_axis(bars)
    step = _stride(len(tunes), _TUNES_LABELLED)
    bars.set_xticks(places[::step], [_megahertz(tune) for tune in tunes[::step]], rotation=45)
    bars.set(xlabel="Frequency (MHz)", ylabel="VSWR")
    return _with_legend(bars, ncols=3, columnspacing=1, handletextpad=0.3)


def antenna_figure(tunes: Sequence[Mapping[str, Any]]) -> Figure:
    """Where the antenna lay on the Smith chart at each tune."""
    figure = fixed_figure(5, 4.2)
    chart = placed_axes(figure, 0, 0.05, 5, 4.1)
    smith_chart(chart, tunes[0].get("vswr_limit"))
    loads = twoport.reflection([t["load"]["resistance"] + 1j * t["load"]["reactance"] for t in tunes])
    chart.plot(loads.real, loads.imag, "o", color=ORANGE, markersize=5)
    step = _stride(len(tunes), _TUNES_LABELLED)
    label_points(chart, loads[::step].tolist(), [str(tune.get("band") or _megahertz(tune)) for tune in tunes[::step]])
    return figure


def _banks(diagnosis: Diagnosis) -> Iterator[tuple[list[Relay], str]]:
    """The relays of each bank that has parts, and its colour."""
    banks = groupby((relay for relay in diagnosis.relays if relay.nominal), lambda relay: relay.bank)
    for (_, relays), colour in zip(banks, cycle((BLUE, ORANGE, PURPLE))):
        yield list(relays), colour


def _graph_by_bit(diagnosis: Diagnosis) -> Axes:
    axes, count = graph(5, 3.4, top=0.25), sum(bool(relay.nominal) for relay in diagnosis.relays)
    axes.set(xlabel="Code bit", xlim=(-1, count), xticks=range(0, count, _stride(count, _BITS_LABELLED)))
    for relays, _ in _banks(diagnosis):
        first, name = relays[0].bit, shortened(relays[0].bank, 2 * len(relays))
        axes.text((first + relays[-1].bit) / 2, 1.02, name, ha="center", transform=axes.get_xaxis_transform())
        axes.axvline(first - 0.5, color=GREY, linewidth=0.6, visible=first > 0)
    return axes


def _draw_ranges(axes: Axes, ranges: Sequence[tuple[int, float, float, float]], colour: str) -> None:
    """Each is a bit, its value, and the least and the most that it may be."""
    bits, values, lows, highs = np.reshape(ranges, (-1, 4)).T
    axes.vlines(bits, lows, highs, color=colour)
    axes.plot(bits, values, "o", color=colour, markersize=4)


def parts_figure(diagnosis: Diagnosis) -> Figure:
    """How far each part is from nominal. A stuck relay switches none of its part."""
    axes, tolerance = _graph_by_bit(diagnosis), 100 * diagnosis.limits.tolerance
    axes.axhspan(-tolerance, tolerance, color=GREEN, alpha=0.1, linewidth=0)
    for relays, colour in _banks(diagnosis):
        ranges = []
        for relay in relays:
            if relay.value and relay.nominal:
                off, doubt = 100 * (relay.value / relay.nominal - 1), 100 * (relay.uncertainty or 0) / relay.nominal
                ranges.append((relay.bit, off, off - doubt, off + doubt))
            else:
                axes.text(relay.bit, 0, relay.status, rotation=90, ha="center", va="center", size=8, color=RED)
        _draw_ranges(axes, ranges, colour)
    axes.set_ylabel("Off nominal (%)")
    return figure_of(axes)


def q_figure(diagnosis: Diagnosis) -> Figure:
    """Each part's Q, or its lower bound."""
    axes = _graph_by_bit(diagnosis)
    for relays, colour in _banks(diagnosis):
        _draw_ranges(axes, [(r.bit, r.q, r.q_low, r.q_high) for r in relays if r.q and r.q_low and r.q_high], colour)
        bounded = {relay.bit: relay.q_low for relay in relays if relay.q_low and not relay.q}
        axes.plot(list(bounded), list(bounded.values()), "^", color=colour, markerfacecolor="none")
    bounds = [q for relay in diagnosis.relays for q in (relay.q_low, relay.q_high) if q]
    axes.set(ylabel="Q", ylim=(min(bounds) / 2, max(bounds) * 2))
    plain_log_axis(axes)
    return figure_of(axes)


def error_figure(model: Model) -> Figure:
    """The error on held-out codes against frequency."""
    axes = graph(5, 3.6, left=0.9)
    errors = np.maximum(model.record.error_by_frequency, 1e-9)
    axes.plot(model.frequency / 1e6, errors, ".-" if len(errors) < 30 else "-", color=BLUE, label="on held-out codes")
    if noise := model.record.known_noise:
        axes.axhline(noise, color=RED, linestyle="--", linewidth=1.2, label="noise of one reading")
    shown = [*errors, noise or errors[0]]
    axes.set(xlabel="Frequency (MHz)", ylabel="rms error in S", ylim=(min(shown) / 2, max(shown) * 2))
    plain_log_axis(axes)
    return _with_legend(axes, ncols=2)


def _rows_to_show(cube: Rows, model: Model | None) -> list[int]:
    finished = np.flatnonzero(cube.done)
    checked = finished[np.isin(cube.codes[finished], model.record.left_out if model else ())]
    rows = checked if len(checked) else finished
    if cube.ports == 1:  # A code may have been read with several terminations.
        rows = np.sort(rows[np.unique(cube.codes[rows], return_index=True)[1]])
    return [int(row) for row in rows[np.unique(np.linspace(0, len(rows) - 1, _CODES_SHOWN).astype(int))]]


def readings_figures(cube: Rows, model: Model | None) -> dict[str, Figure]:
    """For S11 and S21, some measured codes as dots, with the model's curves over them."""
    rows = _rows_to_show(cube, model)
    codes = cube.codes[rows]
    stride = _stride(len(cube.frequency), _POINTS_SHOWN)
    measured = cube.read(rows, slice(None, None, stride))
    parts = segments(model.span, model.record.gaps) if model else []
    fine = np.array([np.linspace(*ends, max(_MODEL_POINTS // len(parts), 2)) for ends in parts])
    known = [int(code) for code in codes if model and model.knows(int(code))]
    predicted = dict(zip(known, model.s(known, fine.ravel()), strict=True)) if model and known else {}
    if cube.ports == 1:  # S11 is as read, with that row's termination.
        loads = np.nan_to_num(loads_of(cube, np.array(rows)))
        for code, load in dict(zip(codes.tolist(), loads, strict=True)).items():
            if (s := predicted.get(code)) is not None:
                s[:, 0, 0] = twoport.input_reflection(s, np.interp(fine.ravel(), cube.frequency, load))

    figures = {}
    for port, name in enumerate(("S11", "S21")[: cube.ports]):
        axes = graph(5, 3.6, left=0.85, top=0.5)
        for code, s, colour in zip(codes, measured, PALETTE, strict=False):
            megahertz = cube.frequency[::stride] / 1e6
            axes.plot(megahertz, twoport.decibels(s[:, port, 0]), ".", color=colour, markersize=4, label=f"code {code}")
            if code in predicted:
                curves = twoport.decibels(predicted[code][:, port, 0]).reshape(fine.shape)
                axes.plot(fine.T / 1e6, curves.T, color=colour, linewidth=0.9)
        axes.set(xlabel="Frequency (MHz)", ylabel=f"|{name}| (dB)", ylim=(max(axes.get_ylim()[0], _LEAST_DB), None))
        figures[name] = _with_legend(axes, ncols=2, fontsize=9)
    return figures
