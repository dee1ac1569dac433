"""A run's record: asking for it, holding it against the folder's, and writing it with the verdict."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from labctl.errors import InputError, LimitError, StoppedError, StorageError
from labctl.experiment.notebook import in_notebook
from labctl.experiment.run_log import FAILURE_LOG, LOG_FILE
from labctl.experiment.session import Session
from labctl.io.run_record import RECORD_FILE, Verdict, append_run, read_runs

ASK = "ask"
# These say nothing about the device.
_NEUTRAL = (RECORD_FILE, LOG_FILE, FAILURE_LOG, "calibration.h5", ".")


def asked(record: Mapping[str, str]) -> dict[str, str]:
    """With an answer in the place of each `ask`."""
    answers = dict(record)
    for key in (key for key, value in record.items() if value == ASK):
        if in_notebook():
            answers[key] = input(f"{key}: ").strip()
        elif sys.stdin and sys.stdin.isatty():
            print(f"{key if key.isprintable() else repr(key)}: ", end="", file=sys.stderr, flush=True)
            answers[key] = sys.stdin.readline().strip()
        if answers[key] in ("", ASK):
            raise InputError(f"the record needs a value for {key}; type it at a terminal, or add --record {key}=VALUE")
    return answers


def check_same_record(folder: Path, record: Mapping[str, str], *, is_whole: bool = True) -> None:
    """Raise InputError if the folder has results under another record. Unless `is_whole`, only given values count."""
    if not folder.is_dir() or all(path.name.startswith(_NEUTRAL) for path in folder.iterdir()):
        return
    runs = read_runs(folder)
    before = runs[-1]["record"] if runs else {}
    keys = (
        {**before, **record} if is_whole else [key for key, value in record.items() if value not in (ASK, "") and runs]
    )
    if changed := [key for key in keys if before.get(key, "") != record.get(key, "")]:
        changes = "; ".join(f"{key} was {before.get(key, '')!r} and is now {record.get(key, '')!r}" for key in changed)
        raise InputError(
            f"{folder} holds results with another record: {changes}. To measure this one, add --again or give another "
            "folder with --out"
        )


@contextmanager
def recorded(session: Session, name: str) -> Iterator[None]:
    """A run that is killed keeps its first line, with the verdict "unfinished"."""
    result = session.result

    def write(verdict: Verdict | str, ended: str | None, problem: str | None = None) -> None:
        times = {"started": session.started, "ended": ended}
        stored = any(step.get("stored") for step in result.steps)
        outcome = {"simulated": result.simulated, "stored": stored, "problem": problem, "checks": result.checks}
        append_run(session.out, {"name": name, "record": result.record, "verdict": verdict, **times, **outcome})

    write("unfinished", None)
    try:
        yield
    except BaseException as error:
        is_stopped = isinstance(error, StoppedError) or not isinstance(error, Exception)
        verdict = "failed" if isinstance(error, LimitError) else "unfinished" if is_stopped else "error"
        with suppress(StorageError):  # The first error matters more.
            write(verdict, datetime.now(UTC).isoformat(), str(error) or type(error).__name__)
        raise
    write(result.verdict, datetime.now(UTC).isoformat())
