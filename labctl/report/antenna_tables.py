"""Antenna results as rows of text."""

from collections.abc import Mapping, Sequence
from typing import Any

from labctl.report.page import Table
from labctl.report.tables import figure

_DEEPEST_NULL = 60  # dB


def solution_title(solution: Mapping[str, Any], has_switches: bool) -> str:
    ground = "over perfect ground" if solution["ground"] == "perfect" else "in free space"
    if soil := solution["soil"]:
        only = "; far field only" * soil["far_field_only"]
        ground = f"over lossy ground (permittivity {soil['permittivity']:g}, {soil['conductivity']:g} S/m{only})"
    error = solution["convergence"]["impedance_error"]
    within = "" if error is None else f", converged to about {100 * error:.1f} %"
    state = f", state {solution['state']} (closed: {', '.join(solution['closed']) or 'none'})" * has_switches
    return f"{solution['antenna']} {ground}{state}: simulated with {solution['unknowns']} unknowns{within}"


def lobe_figures(point: Mapping[str, Any]) -> list[str]:
    """The front-to-back ratio and the beamwidth."""
    ratio, width = point["front_to_back_db"], point["beamwidth"]
    return [
        f"{abs(ratio):.1f}" if ratio < _DEEPEST_NULL else f">{_DEEPEST_NULL}",
        "-" if width is None else f"{width:.0f}",
    ]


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
            round(point["takeoff_angle"]),
            *lobe_figures(point),
            *(f"{point[key]:.2f}" for key in aimed),
        ]
        for point in points
    ]
    header = [
        "MHz",
        "R ohm",
        "X ohm",
        "VSWR",
        "Efficiency %",
        "Peak dBi",
        "At theta",
        "At phi",
        "Take-off",
        "F/B dB",
        "Beamwidth",
    ]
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
