"""A calibration, described."""

from collections.abc import Mapping
from typing import Any

from labctl.report.page import Table
from labctl.rf.units import format_frequency


def calibration_table(info: Mapping[str, Any]) -> Table:
    rows = [
        ("Made", info["created"][:19] + " UTC" + ", on a simulated bench" * info["simulated"]),
        ("VNA", info["identity"]),
        ("Frequencies", f"{info['points']}, {format_frequency(info['start'])} to {format_frequency(info['stop'])}"),
    ]
    for name, plane in info["planes"].items():
        errors = f"directivity {plane['directivity_db']:.0f} dB, source match {plane['source_match_db']:.0f} dB"
        rows.append((f"Path {name}", f"{'SOLT' if plane['ports'] == 2 else 'SOL'}; uncorrected, at worst: {errors}"))
    return Table(rows)
