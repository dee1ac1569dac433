"""The faults and the drift of a sweep, kept beside its cube as lines of JSON."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from labctl.io.atomic import append_line
from labctl.io.json_text import json_text

LOG_VERSION = 1


def log_of(cube: Path) -> Path:
    return cube.with_name(f"{cube.stem}-events.jsonl")


def note(cube: Path, event: str, **details: object) -> None:
    line = json_text({"version": LOG_VERSION, "time": datetime.now(UTC).isoformat(), "event": event, **details})
    append_line(log_of(cube), line)


def start_afresh(cube: Path) -> None:
    """For a new cube in the place of one that was moved away, whose lines are kept and no longer count."""
    if log_of(cube).exists():
        note(cube, "created")


def summary(cube: Path) -> dict[str, Any]:
    """Over all the runs that filled a cube: its failed tries, and the largest drift; None if that was not checked."""
    faults = 0
    drifts: list[float] = []
    with suppress(OSError), log_of(cube).open("rb") as log:
        for line in log:
            with suppress(ValueError, KeyError, TypeError, RecursionError):  # A kill may have torn it.
                entry = json.loads(line)
                if entry["event"] == "created":
                    faults, drifts = 0, []
                faults += entry["event"] == "fault"
                if entry["event"] == "reference":
                    drifts.append(float(entry["drift"]))
    return {"faults": faults, "drift": max(drifts, default=None)}
