"""Plots of a design's response, and of a measurement against it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from labctl.design.comparison import DesignComparison
from labctl.design.divider.design import DividerDesign
from labctl.design.match.design import MatchDesign
from labctl.design.transformer import TransformerDesign
from labctl.report.charts import BLUE, GREEN, GREY, ORANGE, PALETTE, PURPLE, RED, smith_chart
from labctl.report.divider_schematic import drawn_branches
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals

_DEEPEST_DB = 60


def _frequency_axis(axes: Axes, frequency: Reals) -> Reals:
    """Labels the axis, and returns the frequencies in its unit."""
    power = int(np.clip(np.log10(frequency.max()) // 3, 0, 3))
    axes.set_xlabel(f"Frequency, {('Hz', 'kHz', 'MHz', 'GHz')[power]}")
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(axis="x", nbins=6)
    return np.asarray(frequency / 1000**power)


def _marker(frequency: Reals) -> str:
    return "o" if len(frequency) == 1 else ""


def _legend(axes: Axes, columns: int = 3) -> None:
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, fontsize=9, handlelength=1.4)


def match_response(figure: FigureBase, design: MatchDesign) -> None:
    gain, smith = figure.subplots(1, 2, width_ratios=(3, 2))
    x, marker = _frequency_axis(gain, design.frequency), _marker(design.frequency)
    *inner, _ = design.section_gains().items()
    for (name, values), colour in zip(inner, (ORANGE, GREEN, PURPLE), strict=False):
        gain.plot(x, values, label=name, color=colour, linewidth=1.2, linestyle="--", marker=marker)
    gain.plot(x, design.gain, label="whole network", color=BLUE, linewidth=2, marker=marker)
    if design.spread:
        gain.fill_between(x, *design.spread[1:], color=BLUE, alpha=0.2, linewidth=0, label="within tolerance")
    gain.set(ylabel="Transducer gain", ylim=(0, 1.03))
    _legend(gain)
    smith_chart(smith)
    # The chart is scaled so that its centre is the conjugate of the source.
    source = design.ends.source
    bare = twoport.reflection(design.ends.load, source)
    for reflection, name, colour in ((bare, "load", ORANGE), (design.reflection, "matched", BLUE)):
        smith.plot(reflection.real, reflection.imag, color=colour, label=name, marker="o", markevery=[0], markersize=4)
    if (source != twoport.Z0).any():
        smith.text(0, -1.22, "Scaled so that the source is 50 ohm", ha="center", fontsize=8, color=GREY)
    _legend(smith)


def match_beyond_band(figure: FigureBase, design: MatchDesign) -> None:
    ends, gain, matched = design.beyond_band()
    through, load, seen = panels = figure.subplots(1, 3)
    x, *_ = (_frequency_axis(axes, ends.frequency) for axes in panels)
    bare = 1 - np.abs(twoport.reflection(ends.load, ends.source)) ** 2
    through.plot(x, gain, label="matched", marker=_marker(x))
    through.plot(x, bare, label="no network", color=GREY, linestyle="--", linewidth=1.2, marker=_marker(x))
    through.set(ylabel="Transducer gain", ylim=(0, 1.03))
    # For a receiving antenna, the source is the end worth seeing.
    is_source = np.ptp(np.abs(ends.load)) == 0 and np.ptp(np.abs(ends.source)) > 0
    for axes, name, z in (
        (load, *(("Source", ends.source) if is_source else ("Load", ends.load))),
        (seen, "Input", matched),
    ):
        axes.plot(x, z.real, label="R", marker=_marker(x))
        axes.plot(x, z.imag, label="X", marker=_marker(x))
        reach = 4 * np.abs(z[np.isin(ends.frequency, design.frequency)]).max()
        axes.set(ylabel=f"{name} impedance, ohm", ylim=np.clip(axes.get_ylim(), -reach, reach))
    for axes in panels:
        axes.axvspan(*np.array(design.band) * x[-1] / ends.frequency[-1], color=GREEN, alpha=0.15, linewidth=0)
        axes.locator_params(axis="x", nbins=4)
        _legend(axes)


def transformer_response(figure: FigureBase, design: TransformerDesign) -> None:
    (wide, close), (whole, attenuation) = figure.subplots(2, 2)
    half, h = design.bandwidth / 2, design.max_reflection * design.attenuation**0.5
    for above, below, reach in ((wide, whole, 1.0), (close, attenuation, min(1.08 * half, 1.0))):
        relative = np.linspace(1 - reach, 1 + reach, 801)
        reflection = np.abs(design.response(relative))
        curves = reflection if above is wide else twoport.vswr(reflection), 1 / (1 - reflection**2)
        for axes, curve in zip((above, below), curves, strict=True):
            axes.set_xlabel("Frequency / centre frequency")
            x = _frequency_axis(axes, relative * design.centre) if design.centre else relative
            axes.plot(x, curve)
            axes.axvspan(x[400] * (1 - half), x[400] * (1 + half), color=GREEN, alpha=0.1, linewidth=0)
    for axes, worst in ((close, float(twoport.vswr(design.max_reflection))), (attenuation, design.attenuation)):
        axes.axhline(worst, color=GREY, linestyle="--", linewidth=1, label=f"L0 = {worst:.6g}, h = {h:.4g}")
        axes.set_ylim(1, 1 + max(1.5 * (worst - 1), 1e-6))
    attenuation.legend(loc="upper center", fontsize=9)
    attenuation.ticklabel_format(useOffset=False)
    attenuation.set_ylabel("L in the band")
    whole.set(ylabel="Working attenuation L", ylim=(1, None))
    close.set_ylabel("VSWR in the band")
    wide.set(ylabel="|Reflection|", ylim=(0, None))


def _channels(axes: Axes, x: Reals, values: Reals) -> None:
    """A curve for each output, or for many the range that they cover."""
    if values.shape[1] <= len(PALETTE):
        for number, curve in enumerate(values.T, start=1):
            axes.plot(x, curve, label=f"{number}", linestyle="--" if number > 3 else "-", marker=_marker(x))
    else:
        axes.fill_between(x, values.min(axis=1), values.max(axis=1), alpha=0.25, linewidth=0, label="all outputs")
        axes.plot(x, values[:, 0], label="output 1", marker=_marker(x))
    _legend(axes, 6)


def divider_response(figure: FigureBase, design: DividerDesign) -> None:
    response = design.over_band
    (loss, isolation), (match, outputs), (phase, spread) = panels = figure.subplots(3, 2)
    x, *_ = (_frequency_axis(axes, response.frequency) for axes in panels.flat)
    _channels(loss, x, response.loss_db)
    loss.set_ylabel("Loss to each output, dB")
    _channels(phase, x, response.phase_departure_deg)
    phase.set_ylabel("Deviation from linear phase, deg")
    spread.plot(x, response.phase_spread_deg, marker=_marker(x))
    spread.set(ylabel="Phase spread of the outputs, deg", ylim=(0, max(spread.get_ylim()[1], 0.1)))
    match.plot(x, twoport.vswr(response.input_reflection), marker=_marker(x))
    if design.ripple:
        match.axhline(float(twoport.vswr(design.ripple["asked"])), color=GREY, linestyle="--", lw=1, label="limit")
        _legend(match)
    _channels(outputs, x, twoport.vswr(response.output_reflection))
    for axes, name in ((match, "Input VSWR"), (outputs, "VSWR of each output")):
        axes.set(ylabel=name, ylim=(1, np.clip(axes.get_ylim()[1], 1.01, 20)))
    lowest = np.minimum(response.isolation_db, 2 * _DEEPEST_DB)
    isolation.plot(x, lowest, marker=_marker(x), label="worst pair", linewidth=3 if design.request.pairs else None)
    for (one, other), curve in design.pair_isolation.items():
        isolation.plot(x, curve, marker=_marker(x), label=f"{one} and {other}", linewidth=1.2)
    isolation.set(ylabel="Isolation between outputs, dB", ylim=(0, _DEEPEST_DB))
    _legend(isolation)


def standing_wave_plot(figure: FigureBase, design: DividerDesign) -> None:
    """The voltage along every branch of the schematic. A branch is red if all the sources behind it have failed."""
    axes, state, use = figure.add_subplot(), design.combined, design.request.combine
    assert state
    assert use
    ends: dict[tuple[float, float], list[str]] = {}
    waves = {branch: state.standing_wave(branch.name) for branch in drawn_branches(design) if branch.lines}
    top = max(volts.max() for _, volts in waves.values()) or 1.0
    for branch, (places, volts) in waves.items():
        failed = sum(branch.first <= output <= branch.last for output in set(use.failed))
        kind = bool(failed) + (failed > branch.last - branch.first)
        label = ("all sources working", "some sources failed", "sources failed")[kind]
        axes.plot(places, volts[:, 0], color=(BLUE, ORANGE, RED)[kind], label=label, zorder=2 + kind)
        ends.setdefault((round(places[-1], 2), round(16 * volts[-1, 0] / top) * top / 16), []).append(branch.name)
    for at, names in ends.items():
        text = ", ".join(names[:4]) + ", ..." * (len(names) > 4)
        axes.annotate(text, at, (3, 4), textcoords="offset points", fontsize=8, color=GREY)
    axes.set(xlabel="Distance from the common port, wavelengths. Each branch is named at its end.")
    axes.set(ylabel="Standing wave, peak V", ylim=(0, 1.12 * top), xlim=(0, 1.09 * max(ends)[0]))
    handles, labels = axes.get_legend_handles_labels()
    kinds = dict(zip(labels, handles, strict=True))
    axes.legend(kinds.values(), kinds, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize=9)


def comparison_plot(figure: FigureBase, comparison: DesignComparison) -> None:
    def level(s: Complexes) -> Reals:
        return np.maximum(twoport.decibels(s), -_DEEPEST_DB)

    sizes, errors = figure.subplots(1, 2)
    x, _ = (_frequency_axis(axes, comparison.frequency) for axes in (sizes, errors))
    difference = comparison.errors()["s"]
    worst = sorted(np.argsort(-difference.max(axis=0))[: len(PALETTE)])
    for entry, colour in zip(worst, PALETTE, strict=False):
        name = comparison.names[entry]
        sizes.plot(x, level(comparison.designed[:, entry]), color=colour, label=name, linewidth=1.2)
        sizes.plot(x, level(comparison.measured[:, entry]), ".", color=colour, markersize=4)
        errors.plot(x, difference[:, entry], color=colour, label=name, marker=_marker(x))
    if comparison.limits.s:
        errors.axhline(comparison.limits.s, color=RED, linestyle="--", linewidth=1, label="limit")
    sizes.set_ylabel("|S|, dB: designed (lines), measured (dots)")
    errors.set(ylabel="|Measured − designed|", ylim=(0, None))
    _legend(sizes, 6)
    _legend(errors, 5)
