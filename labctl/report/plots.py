"""The report's plots."""

from collections.abc import Mapping, Sequence
from itertools import groupby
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
    label_points,
    plain_log_axis,
    smith_chart,
)
from labctl.rf import twoport
from labctl.tuner.diagnosis.results import Diagnosis, Relay
from labctl.tuner.model import Model
from labctl.tuner.readings import Rows

_OFF_SCALE_VSWR = 500.0
_CODES_SHOWN = 4
_TUNES_LABELLED = 14
_MODEL_POINTS = 600


def tune_label(tune: Mapping[str, Any]) -> str:
    return str(tune.get("band") or f"{tune['frequency'] / 1e6:.4g}")


def _on_scale(vswr: float | None) -> float:
    return min(vswr or _OFF_SCALE_VSWR, _OFF_SCALE_VSWR)


def tunes_figure(tunes: Sequence[Mapping[str, Any]]) -> Figure:
    """VSWR before and after each tune."""
    figure = Figure(figsize=(5, 4.2))
    bars = figure.subplots()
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
    step = -(-len(tunes) // _TUNES_LABELLED)
    bars.set_xticks(places[::step], [f"{tune['frequency'] / 1e6:.4g}" for tune in tunes[::step]], rotation=45)
    bars.set(xlabel="Frequency (MHz)", ylabel="VSWR")
    figure.legend(loc="outside upper center", ncols=3, columnspacing=1, handletextpad=0.3)
    return figure


def antenna_figure(tunes: Sequence[Mapping[str, Any]]) -> Figure:
    """Where the antenna lay on the Smith chart at each tune."""
    figure = Figure(figsize=(5, 4.2))
    chart = figure.subplots()
    smith_chart(chart, tunes[0].get("vswr_limit"))
    loads = twoport.reflection([t["load"]["resistance"] + 1j * t["load"]["reactance"] for t in tunes])
    chart.plot(loads.real, loads.imag, "o", color=ORANGE, markersize=5)
    step = -(-len(tunes) // _TUNES_LABELLED)
    label_points(chart, loads[::step].tolist(), [tune_label(tune) for tune in tunes[::step]])
    return figure


def parts_figure(diagnosis: Diagnosis) -> Figure:
    """How far each part is from nominal. A stuck relay switches none of its part."""
    figure = Figure(figsize=(5, 3.4))
    axes = figure.subplots()
    tolerance = 100 * diagnosis.limits.tolerance
    axes.axhspan(-tolerance, tolerance, color=GREEN, alpha=0.1, linewidth=0)
    parts = [relay for relay in diagnosis.relays if relay.nominal]
    for relay, colour in zip(parts, _bank_colours(parts), strict=True):
        if relay.value and relay.nominal:
            off, doubt = 100 * (relay.value / relay.nominal - 1), 100 * (relay.uncertainty or 0) / relay.nominal
            axes.errorbar(relay.bit, off, doubt, fmt="o", color=colour, markersize=4)
        else:
            axes.text(relay.bit, 0, relay.status, rotation=90, ha="center", va="center", size=8, color=RED)
    axes.set_ylabel("Off nominal (%)")
    _label_banks(axes, parts)
    return figure


def q_figure(diagnosis: Diagnosis) -> Figure:
    figure = Figure(figsize=(5, 3.4))
    axes = figure.subplots()
    parts = [relay for relay in diagnosis.relays if relay.nominal]
    for relay, colour in zip(parts, _bank_colours(parts), strict=True):
        if relay.q and relay.q_low and relay.q_high:
            reach = [[relay.q - relay.q_low], [relay.q_high - relay.q]]
            axes.errorbar(relay.bit, relay.q, reach, fmt="o", color=colour, markersize=4)
        elif relay.q_low:
            axes.plot(relay.bit, relay.q_low, "^", color=colour, markerfacecolor="none")
    bounds = [q for relay in parts for q in (relay.q_low, relay.q_high) if q]
    axes.set(ylabel="Q", ylim=(min(bounds) / 2, max(bounds) * 2))
    plain_log_axis(axes)
    _label_banks(axes, parts)
    return figure


def _bank_colours(parts: Sequence[Relay]) -> list[str]:
    banks = list(dict.fromkeys(relay.bank for relay in parts))
    return [(BLUE, ORANGE, PURPLE)[banks.index(relay.bank) % 3] for relay in parts]


def _label_banks(axes: Axes, parts: Sequence[Relay]) -> None:
    axes.set(xlabel="Code bit", xlim=(-1, len(parts)), xticks=range(0, len(parts), -(-len(parts) // 12)))
    for bank, group in groupby(parts, lambda relay: relay.bank):
        bits = [relay.bit for relay in group]
        name = bank if len(bank) <= 2 * len(bits) else bank[: 2 * len(bits) - 1] + "…"
        axes.text(float(np.mean(bits)), 1.02, name, ha="center", transform=axes.get_xaxis_transform())
        axes.axvline(bits[0] - 0.5, color=GREY, linewidth=0.6, visible=bits[0] > 0)


def error_figure(model: Model) -> Figure:
    """The error on left-out codes against frequency."""
    figure = Figure(figsize=(5, 3.6))
    axes = figure.subplots()
    errors = np.maximum(model.record.error_by_frequency, 1e-9)
    axes.plot(
        model.frequency / 1e6,
        errors,
        ".-" if len(errors) < 30 else "-",
        color=BLUE,
        label="on left-out codes",
    )
    if noise := model.record.noise or model.record.estimated_noise:
        axes.axhline(noise, color=RED, linestyle="--", linewidth=1.2, label="noise of one reading")
    shown = [*errors, noise or errors[0]]
    axes.set(xlabel="Frequency (MHz)", ylabel="rms error in S", ylim=(min(shown) / 2, max(shown) * 2))
    plain_log_axis(axes)
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def _rows_to_show(cube: Rows, model: Model | None) -> list[int]:
    finished = np.flatnonzero(cube.done)
    checked = finished[np.isin(cube.codes[finished], model.record.left_out if model else ())]
    rows = checked if len(checked) else finished
    return [int(row) for row in rows[np.unique(np.linspace(0, len(rows) - 1, _CODES_SHOWN).astype(int))]]


def readings_figures(cube: Rows, model: Model | None) -> dict[str, Figure]:
    """For S11 and S21, some measured codes as dots, with the model's curves over them."""
    rows = _rows_to_show(cube, model)
    codes = cube.codes[rows]
    stride = -(-len(cube.frequency) // 100)
    measured = cube.read(rows, slice(None, None, stride))
    fine = np.linspace(*model.span, _MODEL_POINTS) if model else np.empty(0)
    known = [int(code) for code in codes if model and model.knows(int(code))]
    predicted = dict(zip(known, model.s(known, fine), strict=True)) if model and known else {}

    figures = {}
    for port, name in enumerate(("S11", "S21")[: cube.ports]):
        figure = figures[name] = Figure(figsize=(5, 3.6))
        axes = figure.subplots()
        for code, s, colour in zip(codes, measured, PALETTE, strict=False):
            megahertz = cube.frequency[::stride] / 1e6
            axes.plot(megahertz, twoport.decibels(s[:, port, 0]), ".", color=colour, markersize=4, label=f"code {code}")
            if code in predicted:
                axes.plot(fine / 1e6, twoport.decibels(predicted[code][:, port, 0]), color=colour, linewidth=0.9)
        axes.set(xlabel="Frequency (MHz)", ylabel=f"|{name}| (dB)", ylim=(max(axes.get_ylim()[0], -80), None))
        figure.legend(loc="outside upper center", ncols=2, fontsize=9)
    return figures
