"""Coverage results as a table and as a picture file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, get_args

from labctl.errors import InputError
from labctl.report.page import Table
from labctl.report.picture_file import PictureKind
from labctl.rf.units import format_impedance
from labctl.tuner.coverage.losses import losses_of
from labctl.tuner.coverage.region import Coverage

View = Literal["loads", "loss", "power", "frequency"]

MAX_CHARTS = 36

_PLOT = PictureKind("coverage plot")


def coverage_table(results: Sequence[Mapping[str, Any]]) -> Table:
    """From each result's `as_dict`, with the loss map's `summary` if there is one."""
    losses = ["median_loss_db", "worst_loss_db"] if "median_loss_db" in results[0] else []
    powers = ["median_safe_power", "least_safe_power"] if "median_safe_power" in results[0] else []
    rows = []
    for result in results:
        gap = ["-", "-"]
        for largest in result["largest_gaps"][:1]:
            gap = [f"{100 * largest['area']:.2f}", format_impedance(complex(*largest["load"].values()))]
        rows.append(
            [
                *(result["tuner"], result["bits"], f"{result['frequency'] / 1e6:.6g}", f"{result['vswr']:g}"),
                *(f"{100 * result['covered']:.2f}", result["pieces"], result["gaps"], *gap),
                *("-" if result[key] is None else f"{result[key]:.3f}" for key in losses),
                *("-" if result[key] is None else f"{result[key]:.0f}" for key in powers),
            ]
        )
    header = ["Tuner", "Bits", "MHz", "VSWR limit", "Covered %", "Regions", "Gaps", "Largest gap %", "Load in that gap"]
    return Table(rows, header + ["Median dB", "Worst dB"][: len(losses)] + ["Median W", "Least W"][: len(powers)])


def check_plot(path: Path, show: str, count: int = 1) -> None:
    """Refuse now what `plot_coverage` would refuse for this many results."""
    if show not in get_args(View):
        raise InputError(f"a coverage plot cannot show {show!r}; choose one of {', '.join(get_args(View))}")
    if show != "frequency" and count > MAX_CHARTS:
        raise InputError(f"{count} Smith charts do not fit in one plot; ask for up to {MAX_CHARTS}, or show frequency")
    _PLOT.check(path)


def plot_coverage(results: Coverage | Sequence[Coverage], path: str | Path, show: View = "loads") -> Path:
    """Draw coverage results into a picture file.

    Args:
        results: One or more results with the same `load_vswr`.
        path: A .png or .svg file. An earlier coverage plot is replaced, but no other file is.
        show: "loads" for a Smith chart of each result's matched loads, "loss" for their least loss, "power" for the
            safe power of those codes, or "frequency" for coverage against frequency.

    Returns:
        The path.

    Raises:
        InputError: If the path is another kind of file, or there are more than 36 Smith charts.
    """
    from labctl.report import coverage_plots

    results, path = [results] if isinstance(results, Coverage) else results, Path(path)
    check_plot(path, show, len(results))
    if len({result.load_vswr for result in results}) != 1:
        raise InputError("a coverage plot takes one or more results, all with the same `load_vswr`")
    columns = next((count for count in (3, 4, 5, 2) if len(results) % count == 0), 3)
    if show == "frequency":
        _PLOT.write(path, lambda: coverage_plots.frequency_figure(results))
    elif show == "loads":
        _PLOT.write(path, lambda: coverage_plots.loads_figure(results, columns))
    else:
        draw = coverage_plots.power_figure if show == "power" else coverage_plots.loss_figure
        _PLOT.write(path, lambda: draw([losses_of(result) for result in results], columns))
    return path
