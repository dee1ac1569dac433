"""A calibration, described."""

from collections.abc import Mapping
from typing import Any

from labctl.report.page import Table
from labctl.report.tables import span_text


def calibration_table(info: Mapping[str, Any]) -> Table:
    rows = [
        ("Made", f"{info['created'][:19]} UTC{', on a simulated bench' if info['simulated'] else ''}"),
        ("VNA", info["identity"]),
        ("Frequencies", span_text(info)),
    ]
    for name, plane in info["planes"].items():
        errors = f"directivity {plane['directivity_db']:.0f} dB, source match {plane['source_match_db']:.0f} dB"
        rows.append((f"Path {name}", f"{'SOLT' if plane['ports'] == 2 else 'SOL'}; uncorrected, at worst: {errors}"))
    return Table(rows)
