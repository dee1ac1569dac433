"""The record of the runs in a folder: a line of JSON as each begins and as it ends, only ever added to."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from labctl.errors import InputError
from labctl.io.atomic import append_line
from labctl.io.json_text import json_text
from labctl.schema import Name

RECORD_FILE = "record.jsonl"
RECORD_VERSION = 1

Verdict = Literal["passed", "failed", "completed", "error", "unfinished"]


def _as_text(value: Any) -> Any:
    if isinstance(value, float):
        raise ValueError("put a value that looks like a number in quotes, so that it is kept as it is written")
    return "" if value is None else str(value).lower() if isinstance(value, bool) else value


Record = dict[Name, Annotated[str, Field(max_length=2000), BeforeValidator(_as_text)]]


class _Check(BaseModel):
    model_config = ConfigDict(defer_build=True)

    step: str
    name: str
    value: float | str | None
    unit: str
    min: float | None
    max: float | None
    at: str
    passed: bool


class _Run(BaseModel):
    model_config = ConfigDict(defer_build=True)

    name: str
    record: dict[str, str]
    verdict: Verdict
    started: str
    ended: str | None
    simulated: bool
    stored: bool
    problem: str | None
    checks: list[_Check]


def append_run(folder: Path, run: Mapping[str, Any]) -> None:
    append_line(folder / RECORD_FILE, json_text({"version": RECORD_VERSION, **run}))


def read_runs(folder: Path) -> list[dict[str, Any]]:
    """Each run's last line, oldest first. A line that a kill has torn is passed over."""
    runs: dict[str, dict[str, Any]] = {}
    path = folder / RECORD_FILE
    lines = path.read_bytes().splitlines() if path.is_file() else []
    for number, line in enumerate(lines, start=1):
        try:
            run = json.loads(line)
        except (ValueError, RecursionError):
            continue
        if not isinstance(run, dict) or run.get("version") != RECORD_VERSION:
            raise InputError(f"{path}:{number}: not a record that this labctl reads; upgrade labctl, or move the file")
        try:
            runs[run["started"]] = _Run.model_validate(run).model_dump()
        except (ValidationError, KeyError, TypeError):
            raise InputError(f"{path}:{number}: this record is damaged; restore the file, or remove the line") from None
    if any(map(bytes.strip, lines)) and not runs:
        raise InputError(f"{path} is damaged, and holds no whole record; restore it, or move it away")
    return list(runs.values())
