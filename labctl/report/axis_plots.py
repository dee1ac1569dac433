"""Plots of a cube against each of its axes, and of its repeatability from cycle to cycle."""

from collections.abc import Iterator

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from labctl.io.cube.axes import REPEAT, TERMINATION, Column
from labctl.io.cube.reader import Cube
from labctl.report.charts import BLUE, ORANGE, PALETTE, figure_of
from labctl.report.page import Part, Plot
from labctl.rf.arrays import Integers, Reals
from labctl.rf.twoport import decibels
from labctl.rf.units import format_frequency
from labctl.tuner.diagnosis.sampling import spread

_CODES, _TRACES, _POINTS, _CYCLES, _CYCLE_CODES, _CYCLE_POINTS, _LOGGED = 4, 6, 400, 500, 32, 32, 6

_CANDIDATES = 256


def _axes(x: str, y: str) -> Axes:
    axes = Figure(figsize=(5, 3.6)).add_subplot(xlabel=x, ylabel=y)
    axes.ticklabel_format(useOffset=False)
    return axes


def _plot(axes: Axes, caption: str) -> Plot:
    if len(axes.get_legend_handles_labels()[1]) > 1:
        figure_of(axes).legend(loc="outside upper center", ncols=2 + (len(axes.lines) != 4), fontsize=9)
    return Plot.of(figure_of(axes), caption)


def _line(axes: Axes, x: Reals | Integers, y: Reals, label: str = "", colour: object = None) -> None:
    axes.plot(x, y, ".-" if len(x) <= 40 else "-", label=label, color=colour)


def _rows(cube: Cube) -> Integers:
    """The number of each row, with a dimension for each axis and one for the plan."""
    return np.arange(len(cube.codes)).reshape(*(len(column.points) for column in cube.columns if column.points), -1)


def _against(cube: Cube, index: int, axis: Column) -> Iterator[Plot]:
    """The other axes are at their first values."""
    every = np.moveaxis(_rows(cube), index, 0)
    rows = every.reshape(len(every), -1, every.shape[-1])[:, 0]
    _, first = np.unique(cube.codes[rows[0]], return_index=True)
    columns = [rows[:, place] for place in first[spread(len(first), _CANDIDATES)]]
    series = [own[spread(len(own), _POINTS)] for own in (column[cube.done[column]] for column in columns) if len(own)]
    others = [f"{c.name} at {c.text(c.points[:1])}" for c in cube.columns if len(c.points) > 1 and c is not axis]
    held = f", with {' and '.join(others)}" * bool(others)
    middle, port, name = len(cube.frequency) // 2, cube.ports - 1, f"S{cube.ports}1"
    if series:
        # The codes that change most. In decibels and degrees, one that passes little would show only noise.
        ends = cube.read([row for own in series for row in own[[0, -1]]], slice(middle, middle + 1))[:, 0, port, 0]
        change = np.abs(ends[1::2] - ends[::2]) * np.abs(ends[::2])
        series = [series[at] for at in np.argsort(-change, kind="stable")[:_CODES]]
        size, phase = (
            _axes(axis.label, f"Change in |{name}| (dB)"),
            _axes(axis.label, f"Change in phase of {name} (deg)"),
        )
        for own in series:
            s = cube.read(own, slice(middle, middle + 1))[:, 0, port, 0]
            x, label, turned = cube.values[axis.name][own], f"code {cube.codes[own[0]]}", np.unwrap(np.angle(s))
            _line(size, x, decibels(s) - decibels(s[:1]), label)
            _line(phase, x, np.degrees(turned - turned[0]), label)
        at = f"at {format_frequency(cube.frequency[middle])}, from the first value{held}."
        at += " These codes change most." * (len(columns) > _CODES)
        yield _plot(size, f"The change in the size of {name} {at}")
        yield _plot(phase, f"The change in the phase of {name} {at}")
        traces, shown = _axes("Frequency (MHz)", f"|{name}| (dB)"), series[0][spread(len(series[0]), _TRACES)]
        stride, colours = -(-len(cube.frequency) // _POINTS), mpl.colormaps["viridis"](np.linspace(0, 0.85, len(shown)))
        frequency = cube.frequency[::stride]
        breaks = np.searchsorted(frequency, [high for _, high in cube.gaps])
        for row, s, colour in zip(shown, cube.read(shown, slice(None, None, stride)), colours, strict=True):
            x, y = (np.insert(each, breaks, np.nan) for each in (frequency / 1e6, decibels(s[:, port, 0])))
            _line(traces, x, y, axis.text([cube.values[axis.name][row]]), colour)
        yield _plot(
            traces, name + f" of code {cube.codes[shown[0]]}" * bool(cube.tuner.banks) + f" by {axis.name}{held}."
        )
    for logged in [column for column in cube.columns if not column.points][:_LOGGED]:
        axes, done = _axes(axis.label, logged.label), np.flatnonzero(cube.done)
        some = done[spread(len(done), 5 * _POINTS)]
        axes.plot(cube.values[axis.name][some], cube.values[logged.name][some], ".", color=BLUE)
        yield _plot(axes, f"The readings of {logged.name} against {axis.name}.")


def _repeatability(cube: Cube) -> Iterator[Plot]:
    every = _rows(cube)
    rows = every[(0,) * (every.ndim - 2)]
    rows = rows[cube.done[rows].all(axis=1)]
    if len(rows) < 2:
        return
    cycles, places = spread(len(rows), _CYCLES), spread(rows.shape[1], _CYCLE_CODES)
    stride = slice(None, None, -(-len(cube.frequency) // _CYCLE_POINTS))
    s = cube.read(rows[np.ix_(cycles, places)].ravel(), stride).reshape(len(cycles), len(places), -1)
    change = np.sqrt(np.mean(np.abs(s[1:] - s[0]) ** 2, axis=-1))
    axes = _axes("Cycle", "Change from cycle 1 (rms in S)")
    _line(axes, cycles[1:] + 1, change.max(axis=1), "worst code", ORANGE)
    if len(places) > 1:
        _line(axes, cycles[1:] + 1, np.median(change, axis=1), "median code", BLUE)
    axes.set_ylim(bottom=0)
    sampled = " Only some of the cycles and codes are shown." * (change.size < (len(rows) - 1) * rows.shape[1])
    held = " The other axes are at their first values." * (every.ndim > 2)
    yield _plot(axes, f"How far each cycle's readings are from those of the first, noise included.{held}{sampled}")


def _logs(cube: Cube) -> Iterator[Plot]:
    done = np.flatnonzero(cube.done)
    some = done[spread(len(done), 5 * _POINTS)]
    for logged in [column for column in cube.columns if not column.points][:_LOGGED]:
        _line(axes := _axes("Row", logged.label), some.astype(float), cube.values[logged.name][some], colour=PALETTE[0])
        yield _plot(axes, f"The readings of {logged.name}, in measuring order.")


def axis_parts(cube: Cube) -> Iterator[Part]:
    if not cube.done.any():
        return
    for index, axis in enumerate(cube.columns):
        if axis.name == REPEAT:
            yield Part("Repeatability", list(_repeatability(cube)) or ["Fewer than two cycles are finished."])
        elif len(axis.points) > 1 and axis.name != TERMINATION:
            yield Part(f"Against {axis.name}", list(_against(cube, index, axis)))
    if plots := list(_logs(cube)):
        yield Part("Logged values", plots)
