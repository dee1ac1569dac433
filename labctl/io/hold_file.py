"""The code that the operator has told the service to hold, kept in a run's folder."""

import json
from pathlib import Path

from labctl.errors import InputError
from labctl.io.atomic import write_text
from labctl.io.json_text import json_text

HOLD_FILE = "hold.json"
HOLD_VERSION = 1


def read_hold(path: Path, bits: int) -> int | None:
    """The held code of a tuner of that many bits, or None."""
    if not path.exists():
        return None
    try:
        stored = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        stored = None
    match stored:
        case {"version": version, "code": code} if version == HOLD_VERSION and (
            code is None or (type(code) is int and 0 <= code < 1 << bits)
        ):
            return code
    raise InputError(
        f"{path}: this is not a held code that this labctl can read for a {bits}-bit tuner; "
        "upgrade labctl, or delete the file to tune automatically"
    )


def write_hold(path: Path, code: int | None) -> None:
    write_text(path, json_text({"version": HOLD_VERSION, "code": code}, indent=2) + "\n", overwrite=True)
