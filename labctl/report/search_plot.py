"""The course of a genetic search over an antenna's switches."""

from pathlib import Path
from typing import TYPE_CHECKING

from labctl.design.antenna.optimise import AntennaOptimum
from labctl.report.picture_file import PictureKind

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SEARCH_PLOT = PictureKind("search plot")
_LABELS = {"vswr": "Worst VSWR", "gain": "Least gain (dBi)", "mix": "Least gain, less the weighted mismatch (dB)"}


def _figure(optimum: AntennaOptimum) -> "Figure":
    from matplotlib.figure import Figure

    from labctl.report.charts import BLUE, plain_log_axis

    axes = (figure := Figure(figsize=(7, 4))).subplots()
    if optimum.history:
        tried, best = zip(*optimum.history, strict=True)
        axes.step([*tried, optimum.evaluated], [*best, best[-1]], where="post", color=BLUE)
        axes.plot(tried, best, ".", color=BLUE)
        if optimum.objective == "vswr" and best[0] > 10:
            plain_log_axis(axes)
    title = "The best state so far (simulated)" if optimum.history else "No state was within the VSWR limit"
    axes.set(xscale="log", xlabel="States evaluated", ylabel=_LABELS[optimum.objective], title=title)
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.xaxis.set_minor_formatter("")
    return figure


def plot_search(optimum: AntennaOptimum, path: Path) -> None:
    SEARCH_PLOT.write(path, lambda: _figure(optimum))
