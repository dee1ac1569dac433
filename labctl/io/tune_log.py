"""The record of tunes in a run's folder: one JSON object a line, only ever added to."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from labctl.errors import InputError, warn
from labctl.io.atomic import append_line
from labctl.io.json_text import json_text

TUNE_LOG = "tunes.jsonl"
TUNE_LOG_VERSION = 1


class _Load(BaseModel, strict=True):
    resistance: float | None
    reactance: float | None


class _Tune(BaseModel, strict=True):
    """What reports need of a line. None stands for infinity, or for what was not measured."""

    frequency: float
    load: _Load
    code: int
    values: dict[str, str]
    matched: bool
    vswr: float | None
    vswr_limit: float | None = None
    loss_limit: float | None = None
    band_vswr: float | None = None
    measured_vswr: float | None
    antenna_vswr: float | None
    loss_db: float | None
    relay_writes: int
    warnings: list[str] = []


def append_tune(path: Path, tune: Mapping[str, Any]) -> None:
    append_line(path, json_text({"version": TUNE_LOG_VERSION, **tune}))


def read_tunes(path: Path, *, lenient: bool = False) -> Iterator[dict[str, Any]]:
    """Oldest first. A torn line is passed over, and so with a warning is one that has lost a figure.

    If `lenient`, so is a line of another version, or of no tune at all.
    """
    if not path.is_file():
        return
    with path.open("rb") as file:
        for number, line in enumerate(file, start=1):
            try:
                tune = json.loads(line)
            except (ValueError, RecursionError):
                continue
            if not isinstance(tune, dict) or tune.pop("version", None) != TUNE_LOG_VERSION:
                problem = f"{path}:{number}: not a tune that this labctl reads"
                if not lenient:
                    raise InputError(f"{problem}; upgrade labctl, or move the file")
                warn(f"{problem}, so it is left out")
                continue
            try:
                _Tune.model_validate(tune)
            except ValidationError as error:
                warn(f"{path}:{number}: `{error.errors()[0]['loc'][0]}` is damaged, so this tune is left out")
            else:
                yield tune


def latest_tunes(path: Path, *, lenient: bool = False) -> list[dict[str, Any]]:
    """The tunes that the last run made together."""
    latest: list[dict[str, Any]] = []
    for tune in read_tunes(path, lenient=lenient):
        if latest and tune.get("run") != latest[-1].get("run"):
            latest.clear()
        latest.append(tune)
    return latest
