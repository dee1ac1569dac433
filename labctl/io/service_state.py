"""What the service keeps in a run's folder: the code that it was told to hold, and how often each relay has moved."""

import json
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from labctl.errors import InputError
from labctl.io.atomic import write_text
from labctl.io.json_text import json_text

HOLD_FILE, HOLD_VERSION = "hold.json", 1
RELAY_COUNTS, RELAY_COUNTS_VERSION = "relays.json", 1


def _read(path: Path, version: int, key: str, default: object) -> object:
    """The stored value; `default` if there is no file; `...` if the file is corrupt or of another version."""
    if not path.exists():
        return default
    with suppress(ValueError, RecursionError, TypeError, KeyError):
        if (stored := json.loads(path.read_bytes()))["version"] == version:
            return stored[key]
    return ...


def _write(path: Path, version: int, key: str, value: object) -> None:
    write_text(path, json_text({"version": version, key: value}, indent=2) + "\n", overwrite=True)


def read_hold(path: Path, bits: int) -> int | None:
    """The held code of a tuner of that many bits, or None. Raises InputError for a corrupt file."""
    code = _read(path, HOLD_VERSION, "code", None)
    if code is None or (type(code) is int and 0 <= code < 1 << bits):
        return code
    raise InputError(
        f"{path}: this is not a held code that this labctl can read for a {bits}-bit tuner; "
        "upgrade labctl, or delete the file to tune automatically"
    )


def write_hold(path: Path, code: int | None) -> None:
    """Store the held code, or None for automatic tuning."""
    _write(path, HOLD_VERSION, "code", code)


def read_relay_counts(path: Path) -> Counter[str]:
    """The operations of each relay channel. Raises InputError for a corrupt file."""
    counts = _read(path, RELAY_COUNTS_VERSION, "operations", {})
    if isinstance(counts, dict) and all(type(count) is int and count >= 0 for count in counts.values()):
        return Counter(counts)
    raise InputError(f"{path}: not relay counts that this labctl reads; upgrade labctl, or move the file to count anew")


def write_relay_counts(path: Path, counts: Mapping[str, int]) -> None:
    """Store the operations of each relay channel."""
    _write(path, RELAY_COUNTS_VERSION, "operations", dict(sorted(counts.items())))
