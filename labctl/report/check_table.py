"""Checked values with their limits, and lists of runs."""

from collections.abc import Mapping, Sequence
from typing import Any

from labctl.report.page import Table


def _shown(value: object, unit: str) -> str:
    return (
        f"{value:.4g} {unit}".rstrip()
        if isinstance(value, float | int)
        else "infinite"
        if value is None
        else str(value)
    )


def _limits(check: Mapping[str, Any]) -> str:
    low, high = (None if check[key] is None else _shown(check[key], check["unit"]) for key in ("min", "max"))
    return f"{low} to {high}" if low and high else f"at least {low}" if low else f"at most {high}" if high else ""


def check_text(check: Mapping[str, Any]) -> str:
    at, limits = f" at {check['at']}" * bool(check["at"]), f"; it must be {_limits(check)}" * bool(_limits(check))
    return f"{check['name']} is {_shown(check['value'], check['unit'])}{at}{limits}."


def checks_table(checks: Sequence[Mapping[str, Any]]) -> Table:
    rows = [
        (c["name"], _shown(c["value"], c["unit"]), _limits(c), c["at"], "passed" if c["passed"] else "FAILED")
        for c in checks
    ]
    return Table(
        rows, ("Check", "Worst value", "Limit", "At", "Verdict"), ["" if c["passed"] else "bad" for c in checks]
    )


def runs_table(runs: Sequence[Mapping[str, Any]]) -> Table:
    keys = list(dict.fromkeys(key for run in runs for key in run["record"]))
    rows = [
        (
            run["folder"],
            run["started"][:19].replace("T", " "),
            *(" ".join(run["record"].get(key, "").split()) for key in keys),
            run["verdict"] + " (simulated)" * run["simulated"] + " (earlier readings)" * run["stored"],
            ", ".join(dict.fromkeys(check["name"] for check in run["checks"] if not check["passed"])),
        )
        for run in runs
    ]
    return Table(rows, ("Folder", "Started (UTC)", *keys, "Verdict", "Failed"))
