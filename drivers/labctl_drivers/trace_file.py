"""Internal: the text of a wire trace. A version line, then one line for each thing that happened on a connection."""

import codecs
import re
from pathlib import Path
from typing import Literal, NamedTuple, cast, get_args

from labctl_drivers.errors import LabctlError

VERSION = 1
HEADING = f"labctl-trace {VERSION}"

Kind = Literal["open", "refused", ">", "unsent", "<", "silence", "broken", "close"]

_ESCAPES = {byte: f"\\x{byte:02x}" for byte in range(256) if not 32 <= byte < 127} | str.maketrans(
    {"\n": r"\n", "\r": r"\r", "\t": r"\t", "\\": r"\\", '"': r"\""}
)
_EVENT = re.compile(
    rf"[0-9]+(?:\.[0-9]+)?\s+([0-9]{{1,9}})\s+({'|'.join(get_args(Kind))})"
    r'(?:\s+"((?:[ !#-\[\]-~]++|\\[nrt"\\]|\\x[0-9a-fA-F]{2})*+)")?'
)


class TraceError(LabctlError):
    """A trace cannot be written or read, or a driver departs from it."""


class Event(NamedTuple):
    line: int
    kind: Kind
    data: bytes

    @property
    def text(self) -> str:
        return self.data.decode(errors="replace")


def quoted(data: bytes) -> str:
    return f'"{data.decode("latin-1").translate(_ESCAPES)}"'


def event_line(seconds: float, connection: int, kind: Kind, data: bytes) -> str:
    return f"{seconds:.6f} {connection} {kind}" + (f" {quoted(data)}" if data else "")


def read_trace(path: Path) -> list[list[Event]]:
    """The events of each connection, in the order of opening. The first of each is its `open`."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise TraceError(f"cannot read the trace {path}: {error.strerror}") from error
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = re.split(r"\r\n|\r|\n", content.decode("utf-16" if wide else "utf-8-sig", "replace"))
    numbered = [(number, text) for number, line in enumerate(lines, 1) if (text := line.strip())[:1] not in ("", "#")]
    if not (heading := re.fullmatch(r"labctl-trace\s+([0-9]{1,9})", numbered[0][1] if numbered else "")):
        raise TraceError(f"{path} is not a wire trace: its first line should be `{HEADING}`")
    if int(heading[1]) != VERSION:
        raise TraceError(f"{path} is a trace of version {heading[1]}, and this labctl reads {VERSION}; upgrade labctl")
    connections: dict[str, list[Event]] = {}
    for number, text in numbered[1:]:
        if not (found := _EVENT.fullmatch(text)):
            if number == len(lines):  # The recording program was killed in mid-line.
                break
            raise TraceError(f'{path}, line {number}: expected something like `0.25 1 > "*IDN?\\n"`, not {text[:60]!r}')
        connection, kind = found[1], cast(Kind, found[2])
        if (kind == "open") == (connection in connections):
            raise TraceError(f"{path}, line {number}: connection {connection} must begin with its one `open` line")
        data = (found[3] or "").encode().decode("unicode_escape").encode("latin-1")
        connections.setdefault(connection, []).append(Event(number, kind, data))
    return list(connections.values())
