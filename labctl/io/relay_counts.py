"""How often each relay channel has moved, kept in a run's folder."""

import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from labctl.errors import InputError
from labctl.io.atomic import write_text
from labctl.io.json_text import json_text

RELAY_COUNTS = "relays.json"
RELAY_COUNTS_VERSION = 1


def read_relay_counts(path: Path) -> Counter[str]:
    if not path.exists():
        return Counter()
    try:
        stored = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        stored = None
    match stored:
        case {"version": version, "operations": dict(counts)} if version == RELAY_COUNTS_VERSION and all(
            type(count) is int and count >= 0 for count in counts.values()
        ):
            return Counter(counts)
    raise InputError(f"{path}: not relay counts that this labctl reads; upgrade labctl, or move the file to count anew")


def write_relay_counts(path: Path, counts: Mapping[str, int]) -> None:
    stored = {"version": RELAY_COUNTS_VERSION, "operations": dict(sorted(counts.items()))}
    write_text(path, json_text(stored, indent=2) + "\n", overwrite=True)
