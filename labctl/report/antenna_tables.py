"""Antenna results as rows of text."""

from collections.abc import Mapping, Sequence
from typing import Any

from labctl.report.page import Table
from labctl.report.tables import figure


def solution_title(solution: Mapping[str, Any], has_switches: bool) -> str:
    ground = "over perfect ground" if solution["ground"] == "perfect" else "in free space"
    state = f", state {solution['state']} (closed: {', '.join(solution['closed']) or 'none'})" * has_switches
    return f"{solution['antenna']} {ground}{state}: simulated with {solution['unknowns']} unknowns"


def points_table(points: Sequence[Mapping[str, Any]]) -> Table:
    aimed = [key for key in ("gain_dbi", "received_voltage") if key in points[0]]
    rows = [
        [
            f"{point['frequency'] / 1e6:.7g}",
            f"{point['impedance']['resistance']:.2f}",
            f"{point['impedance']['reactance']:.2f}",
            figure(point["vswr"]),
            f"{100 * point['efficiency']:.1f}",
            f"{point['peak_gain_dbi']:.2f}",
            f"{point['peak_direction']['theta']:.0f}",
            round(point["peak_direction"]["phi"]) % 360,
            *(f"{point[key]:.2f}" for key in aimed),
        ]
        for point in points
    ]
    header = ["MHz", "R ohm", "X ohm", "VSWR", "Efficiency %", "Peak dBi", "At theta", "At phi"]
    return Table(rows, header + ["Aimed dBi", "Received V"][: len(aimed)])


def states_table(states: Sequence[Mapping[str, Any]]) -> Table:
    """The worst figures of each state."""
    gains = ["gain_dbi", "realised_gain_dbi"] * any(state["gain_dbi"] is not None for state in states)
    rows = [
        [
            state["state"],
            figure(state["vswr"]),
            f"{100 * state['efficiency']:.1f}",
            *("-" if state[key] is None else f"{state[key]:.2f}" for key in gains),
            ",".join(state["closed"]) or "none",
        ]
        for state in states
    ]
    return Table(rows, ["State", "VSWR", "Efficiency %", *["Gain dBi", "Realised dBi"][: len(gains)], "Closed"])
