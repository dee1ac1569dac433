"""The file of a self-test: a ZIP archive of `results.json` and the wire trace."""

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from labctl.errors import InputError, MissingFileError
from labctl.io.atomic import publishing
from labctl.io.json_text import json_text
from labctl.schema import Section

FORMAT, VERSION = "labctl-self-test", 1
_RESULTS, _TRACE = "results.json", "wire.trace"
_LARGEST_MEMBER = 200_000_000

Verdict = Literal["passed", "failed", "not checked"]


class Check(Section):
    name: str
    verdict: Verdict
    detail: str


class _Heading(Section, extra="ignore"):
    format: Literal["labctl-self-test"]
    version: int


class Record(Section):
    """The results, and all that a replay needs besides the trace."""

    format: str = FORMAT
    version: int = VERSION
    labctl: str
    platform: str
    started: str
    simulated: bool
    identities: dict[str, str]
    checks: tuple[Check, ...]
    settling_time: float | None
    setup: dict[str, Any]
    """As in an experiment file, with the resources that were used."""
    answers: tuple[str | None, ...]
    """For each request to the operator, None or why it was not carried out."""
    ptt_waits: tuple[float, ...]


@dataclass(frozen=True)
class SelfTest:
    """The outcome of a self-test.

    Attributes:
        path: The file that holds the results and the wire trace.
        checks: Each has a `name`, a `verdict` and a `detail`.
        settling_time: Of the relays, in seconds, if it was measured.
        identities: What each instrument calls itself.
        simulated: Whether the bench was simulated.
    """

    path: Path
    checks: tuple[Check, ...]
    settling_time: float | None
    identities: dict[str, str]
    simulated: bool

    @classmethod
    def of(cls, path: Path, record: Record) -> "SelfTest":
        return cls(path, record.checks, record.settling_time, record.identities, record.simulated)

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """For each check's name: "passed", "failed" or "not checked"."""
        return {check.name: check.verdict for check in self.checks}

    @property
    def ok(self) -> bool:
        """No check failed. Some may not have been made."""
        return "failed" not in self.verdicts.values()

    def as_dict(self) -> dict[str, Any]:
        """Return the keys that `labctl probe --self-test --json` prints."""
        return {
            "ok": self.ok,
            "file": str(self.path),
            "simulated": self.simulated,
            "identities": self.identities,
            "settling_time": self.settling_time,
            "checks": [check.model_dump() for check in self.checks],
        }


def write_self_test(path: Path, record: Record, trace: bytes) -> None:
    with publishing(path) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_RESULTS, json_text(record.model_dump(), indent=1))
        archive.writestr(_TRACE, trace)


def read_self_test(path: Path) -> tuple[Record, bytes]:
    """The record, and the text of the trace."""
    if not path.exists():
        raise MissingFileError(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if any(member.file_size > _LARGEST_MEMBER for member in archive.infolist()):
                raise zipfile.BadZipFile
            results, trace = archive.read(_RESULTS), archive.read(_TRACE)
        version = _Heading.model_validate_json(results).version
        if version == VERSION:
            return Record.model_validate_json(results), trace
    except (OSError, EOFError, KeyError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{path} is corrupt, or is not the file of a self-test; give one that `labctl probe --self-test` wrote"
        ) from None
    raise InputError(f"{path} is a self-test of version {version}, and this labctl reads {VERSION}; upgrade labctl")
