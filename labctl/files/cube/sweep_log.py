"""The faults and the drift of a sweep, kept beside its cube as lines of JSON."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from labctl.files.atomic import storage_error
from labctl.files.json_text import json_text

LOG_VERSION = 1


def log_of(cube: Path) -> Path:
    return cube.with_name(f"{cube.stem}-events.jsonl")


def note(cube: Path, event: str, **details: object) -> None:
    line = json_text({"version": LOG_VERSION, "time": datetime.now(UTC).isoformat(), "event": event, **details})
    try:
        with log_of(cube).open("a+b") as log:
            log.seek(max(log.tell() - 1, 0))
            is_torn = log.read(1) not in (b"", b"\n")
            log.write(b"\n" * is_torn + line.encode() + b"\n")
    except OSError as error:
        raise storage_error(log_of(cube), error) from error


def summary(cube: Path) -> dict[str, Any]:
    """Over all the runs that filled a cube: its failed tries, and the largest drift; None if that was not checked."""
    faults, drifts = 0, []
    with suppress(OSError), log_of(cube).open("rb") as log:
        for line in log:
            with suppress(ValueError, KeyError, TypeError):  # A kill may have torn it.
                entry = json.loads(line)
                faults += entry["event"] == "fault"
                if entry["event"] == "reference":
                    drifts.append(float(entry["drift"]))
    return {"faults": faults, "drift": max(drifts, default=None)}
