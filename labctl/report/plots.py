"""The report's plots."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from labctl.files.cube import Cube
from labctl.report.charts import BLUE, GREEN, GREY, ORANGE, PALETTE, RED, plain_log_axis, smith_chart
from labctl.rf import twoport
from labctl.tuner.model import Model

_OFF_SCALE_VSWR = 500.0
_CODES_SHOWN = 4
_MODEL_POINTS = 600


def tune_label(tune: Mapping[str, Any]) -> str:
    return str(tune.get("band") or f"{tune['frequency'] / 1e6:.4g}")


def _on_scale(vswr: float | None) -> float:
    return min(vswr or _OFF_SCALE_VSWR, _OFF_SCALE_VSWR)


def tunes_figure(tunes: Sequence[Mapping[str, Any]]) -> Figure:
    """VSWR before and after each tune, and where the antenna lay on the Smith chart."""
    figure = Figure(figsize=(10, 4.2))
    bars, chart = figure.subplots(1, 2, width_ratios=(3, 2))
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
    step = -(-len(tunes) // 14)
    bars.set_xticks(places[::step], [f"{tune['frequency'] / 1e6:.4g}" for tune in tunes[::step]])
    bars.set(xlabel="Frequency (MHz)", ylabel="VSWR")
    bars.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)

    smith_chart(chart, limit)
    loads = twoport.reflection([t["load"]["resistance"] + 1j * t["load"]["reactance"] for t in tunes])
    chart.plot(loads.real, loads.imag, "o", color=ORANGE)
    for tune, load in zip(tunes[::step], loads[::step], strict=True):
        chart.annotate(tune_label(tune), (load.real, load.imag), (4, 4), textcoords="offset points", fontsize=8)
    chart.set_title("The antenna (ohm)", fontsize=10)
    return figure


def error_figure(model: Model) -> Figure:
    """The error on left-out codes against frequency."""
    figure = Figure(figsize=(10, 3))
    axes = figure.subplots()
    errors = np.maximum(model.record.error_by_frequency, 1e-9)
    axes.plot(
        model.frequency / 1e6,
        errors,
        ".-" if len(errors) < 30 else "-",
        color=BLUE,
        label="on left-out codes",
    )
    if model.record.noise:
        axes.axhline(model.record.noise, color=RED, linestyle="--", linewidth=1.2, label="noise of one reading")
    shown = [*errors, model.record.noise or errors[0]]
    axes.set(xlabel="Frequency (MHz)", ylabel="rms error in S", ylim=(min(shown) / 2, max(shown) * 2))
    plain_log_axis(axes)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure


def _rows_to_show(cube: Cube, model: Model | None) -> list[int]:
    finished = np.flatnonzero(cube.done)
    checked = finished[np.isin(cube.codes[finished], model.record.left_out if model else ())]
    rows = checked if len(checked) else finished
    return [int(row) for row in rows[np.unique(np.linspace(0, len(rows) - 1, _CODES_SHOWN).astype(int))]]


def readings_figure(cube: Cube, model: Model | None) -> Figure:
    """Some measured codes, as dots, with the model's curves over them."""
    figure = Figure(figsize=(10, 3.6))
    names = {"S11": (0, 0), "S21": (1, 0)} if cube.ports == 2 else {"S11": (0, 0)}
    panels = figure.subplots(1, len(names), squeeze=False)[0]
    rows = _rows_to_show(cube, model)
    codes = cube.codes[rows]
    stride = -(-len(cube.frequency) // 150)
    measured = cube.read(rows, slice(None, None, stride))
    fine = np.linspace(*model.span, _MODEL_POINTS) if model else np.empty(0)
    known = [int(code) for code in codes if model and model.knows(int(code))]
    predicted = dict(zip(known, model.s(known, fine), strict=True)) if model and known else {}

    for axes, (name, (i, j)) in zip(panels, names.items(), strict=True):
        for code, s, colour in zip(codes, measured, PALETTE, strict=False):
            level = 20 * np.log10(np.abs(s[:, i, j]) + 1e-9)
            axes.plot(cube.frequency[::stride] / 1e6, level, ".", color=colour, markersize=4, label=f"code {code}")
            if code in predicted:
                axes.plot(
                    fine / 1e6,
                    20 * np.log10(np.abs(predicted[code][:, i, j]) + 1e-9),
                    color=colour,
                    linewidth=0.9,
                )
        axes.set(xlabel="Frequency (MHz)", ylabel=f"|{name}| (dB)", ylim=(max(axes.get_ylim()[0], -80), None))
    if predicted:
        panels[0].plot([], [], color=GREY, linewidth=0.9, label="model")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=_CODES_SHOWN + 1)
    return figure
