"""A tuner file on its own."""

import json
from pathlib import Path
from typing import Any

from labctl.io.overwrite_policy import OutputKind, first_line
from labctl.io.yaml.loader import load_config
from labctl.rf.units import format_quantity
from labctl.tuner.description import UNITS, Tuner

_MARK = "# Calculated by labctl design tuner"
_UNITS_OF_KEYS = {"stray": "F", "lead": "H", "bridge": "F", "capacitance": "F", "resistance": "ohm", "impedance": "ohm"}

DESIGNED_TUNER = OutputKind(lambda path: first_line(path).startswith(_MARK.encode()), "is not an earlier tuner design")


def load_tuner(path: str | Path) -> Tuner:
    """Read and check a tuner file.

    Args:
        path: The YAML file.

    Returns:
        The tuner, with its values in SI units.

    Raises:
        InputError: If the file is missing or wrong. The message names the line and the key.
    """
    return load_config(Path(path), Tuner)


def _entries(keys: dict[str, Any], part_unit: str = "") -> list[str]:
    """`key: value` for each, with units as people write them."""

    def written(value: Any, unit: str | None) -> str:
        if isinstance(value, tuple):
            return f"[{', '.join(written(each, unit) for each in value)}]"
        if isinstance(value, dict):
            return f"{{{', '.join(_entries(value))}}}"
        if isinstance(value, str):
            return json.dumps(value, ensure_ascii=not value.isprintable())
        return format_quantity(value, unit, digits=12).replace(" ", "") if unit else f"{value:.12g}"

    units = _UNITS_OF_KEYS | {"values": part_unit, "fixed": part_unit}
    return [f"{key}: {written(value, units.get(key))}" for key, value in keys.items()]


def designed_tuner_text(tuner: Tuner, comment: str) -> str:
    """A tuner file without the keys that have their default values."""
    keys: dict[str, Any] = {"version": tuner.version} | tuner.model_dump(exclude_defaults=True)
    banks = keys.pop("banks")
    lines = [_MARK, f"# {comment}", *_entries(keys), "banks:  # in order from transmitter to antenna"]
    for bank in banks:
        first, *others = _entries(bank, UNITS[bank["kind"]])
        lines += [f"  - {first}", *(f"    {entry}" for entry in others)]
    return "\n".join(lines) + "\n"
