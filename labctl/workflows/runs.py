"""Listing and exporting the records of past runs."""

import csv
from collections.abc import Mapping, Sequence
from datetime import datetime
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, get_args

from labctl.errors import InputError, warn
from labctl.io.atomic import publishing
from labctl.io.cube.exporter import EXPORT, FORMULA_START, ROW_HEADING, heading_line
from labctl.io.run_record import RECORD_FILE, Verdict, read_runs

_OF_RUNS = ("folder", "name", "started", "ended", "verdict", "simulated", "stored")
_OF_CHECKS = ("step", "name", "at", "value", "unit", "min", "max", "passed")


def _moment(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text).astimezone()
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is not a date; write it like 2026-03-05 or 2026-03-05T14:30") from None


def list_runs(
    folder: str | Path = "runs",
    *,
    record: Mapping[str, str] | None = None,
    verdict: str | None = None,
    since: str | None = None,
    every: bool = False,
) -> list[dict[str, Any]]:
    """Read the records of past runs.

    Args:
        folder: A run's folder, or one that holds such folders at any depth.
        record: Keep the runs whose record has these values, in which `*` and `?` are wildcards.
        verdict: Keep those that are "passed", "failed", "completed", "error" or "unfinished".
        since: Keep those that started at or after this ISO 8601 date or time. Without a zone it is local.
        every: List each run in a folder, and not only its last.

    Returns:
        Oldest first, each run's "folder", "name", "record", "verdict", "started", "ended", "simulated", "stored"
        (whether it used earlier readings), "problem" and "checks".

    Raises:
        InputError: The folder does not exist, or a filter is invalid.
    """
    if not Path(folder).is_dir():
        raise InputError(f"there is no folder {folder}; give the one that holds the runs")
    if verdict not in (None, *get_args(Verdict)):
        raise InputError(f"there is no verdict {verdict!r}; choose one of {', '.join(get_args(Verdict))}")
    earliest, runs = since and _moment(since), []
    for path in Path(folder).rglob(RECORD_FILE):
        try:
            found = [{"folder": path.parent, **run} for run in read_runs(path.parent)[0 if every else -1 :]]
            runs += [run for run in found if not earliest or _moment(run["started"]) >= earliest]
        except InputError as error:
            warn(f"{error}. That folder is not listed")
    return [
        run
        for run in sorted(runs, key=lambda run: run["started"])
        if verdict in (None, run["verdict"])
        and all(fnmatchcase(run["record"].get(key, ""), wanted) for key, wanted in (record or {}).items())
    ]


def _cell(value: object) -> object:
    return FORMULA_START.sub(r"\1'", " ".join(str(value).split())) if isinstance(value, str | Path) else value


def export_runs(runs: Sequence[Mapping[str, Any]], out: str | Path, *, overwrite: bool = False) -> Path:
    """Write runs as a CSV table, with a line for each checked value, or one for a run that has none.

    Args:
        runs: From `list_runs`.
        out: The .csv file to write.
        overwrite: Replace an earlier export. No other file is ever replaced.

    Returns:
        The path of the file.

    Raises:
        InputError: If `out` exists, or is not a .csv file.
        StorageError: If it cannot be written.
    """
    if (out := Path(out)).suffix.lower() != ".csv":
        raise InputError(f"{out}: runs are exported as a table; end the name in .csv")
    EXPORT.check(out, overwrite=overwrite)
    keys = list(dict.fromkeys(key for run in runs for key in run["record"]))
    headings = [*_OF_RUNS, *(f"record_{_cell(key)}" for key in keys), *(f"check_{key}" for key in _OF_CHECKS)]
    lines = [
        [*(run[key] for key in _OF_RUNS), *map(run["record"].get, keys), *map(check.get, _OF_CHECKS)]
        for run in runs
        for check in run["checks"] or [{}]
    ]
    encoding = "utf-8" if str(lines + headings).isascii() else "utf-8-sig"  # Excel needs the mark.
    with publishing(out, overwrite=overwrite) as temporary, temporary.open("w", encoding=encoding, newline="") as file:
        file.write(heading_line([*headings, ROW_HEADING]).removeprefix("\ufeff"))
        csv.writer(file).writerows([*map(_cell, line), row] for row, line in enumerate(lines))
    return out
