"""The tables of a designed tuner, from its `as_dict`."""

from collections.abc import Sequence
from typing import Any

from labctl.report.page import Table
from labctl.rf.bands import format_band
from labctl.rf.units import format_quantity

Figures = dict[str, Any]


def parts_table(found: Figures) -> Table:
    rows = [
        (
            f"{bank['name']} ({bank['kind']}, {len(bank['values'])})",
            ", ".join(format_quantity(value, bank["unit"]) for value in bank["values"]),
        )
        for bank in found["banks"]
    ]
    return Table(rows + [("mode relays", ", ".join(found["modes"]))] * bool(found["modes"]))


def _decibels(loss: float | None) -> str:
    return "-" if loss is None else f"{loss:z.2f}"


def coverage_by_frequency(found: Figures) -> Table:
    """For a disc of loads, beside the baseline if there is one."""

    def cells(result: Figures) -> list[str]:
        return [f"{100 * result['covered']:.2f}", *map(_decibels, (result["median_loss_db"], result["worst_loss_db"]))]

    header = ["MHz", "Covered %", "Median dB", "Worst dB"]
    rows = [[f"{result['frequency'] / 1e6:.5g}", *cells(result)] for result in found["results"]]
    if found["baseline"]:
        header += ["Before: covered %", "Before: median dB", "Before: worst dB"]
        rows = [row + cells(result) for row, result in zip(rows, found["baseline"]["results"], strict=True)]
    return Table(rows, header)


def matches_by_band(found: Figures) -> Table:
    """For given loads, beside the baseline if there is one."""

    def cells(results: Sequence[Figures], load: int, low: float, high: float) -> list[str]:
        tunes = [each["loads"][load] for each in results if low <= each["frequency"] <= high]
        losses = [tune["loss_db"] for tune in tunes if tune["matched"]]
        worst = max(tune["vswr"] for tune in tunes)
        return [f"{len(losses)} of {len(tunes)}", f"{worst:.2f}", _decibels(max(losses, default=None))]

    header, columns = ["Load", "Band", "Points matched", "Worst VSWR", "Worst dB"], [found["results"]]
    if found["baseline"]:
        header += ["Before: matched", "Before: VSWR", "Before: dB"]
        columns.append(found["baseline"]["results"])
    rows = [
        [name, format_band(band), *(cell for results in columns for cell in cells(results, load, *band))]
        for load, name in enumerate(found["loads"])
        for band in found["bands"]
    ]
    return Table(rows, header)
