"""A diagnosis as rows of text, for the report and the terminal alike."""

import math
from collections.abc import Sequence

from labctl.report.page import Table
from labctl.tuner.description import SHOWN_IN
from labctl.tuner.diagnosis.comparison import PartChange
from labctl.tuner.diagnosis.results import Diagnosis, Relay


def _value(relay: Relay) -> str:
    """To the decimal place of its uncertainty."""
    if relay.value is None or not relay.uncertainty or relay.unit is None:
        return "-"
    unit, size = SHOWN_IN[relay.unit]
    decimals = max(-math.floor(math.log10(relay.uncertainty / size / 2)), 0)
    return f"{relay.value / size:.{decimals}f} ± {relay.uncertainty / size:.{decimals}f} {unit}"


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):g}"


def _q(relay: Relay) -> str:
    if relay.q and relay.q_low and relay.q_high:
        return f"{_rounded(relay.q)} ({_rounded(relay.q_low)} to {_rounded(relay.q_high)})"
    if relay.q_low:
        return f"over {_rounded(relay.q_low)}"
    return "-" if relay.value is None else "unmeasurable"


def parts_table(diagnosis: Diagnosis) -> Table:
    problems = {"part_value": "OFF VALUE", "low_q": "LOSSY"}
    blamed = {bit: problems[f.kind] for f in diagnosis.findings if f.kind in problems for bit in f.bits}
    rows, levels = [], []
    for relay in diagnosis.relays:
        is_bad = relay.status not in ("works", "unchecked")
        levels.append("bad" if is_bad or relay.bit in blamed else "doubtful" if relay.status == "unchecked" else "")
        rows.append(
            {
                "Code bit": str(relay.bit),
                "Relay": relay.bank if relay.bank_bit is None else f"{relay.bank} bit {relay.bank_bit}",
                "State": relay.status.upper() if is_bad else blamed.get(relay.bit, relay.status),
                "Nominal": relay.part or "-",
                "Measured": _value(relay),
                "Off by": f"{100 * (relay.value / relay.nominal - 1):+.1f} %" if relay.value and relay.nominal else "-",
                "Nominal Q": f"{relay.nominal_q:g}" if relay.nominal_q else "-",
                "Measured Q": _q(relay),
                "At MHz": f"{relay.frequency / 1e6:g}" if relay.frequency else "-",
            }
        )
    header = [name for name in rows[0] if any(row[name] != "-" for row in rows)]
    return Table([[row[name] for name in header] for row in rows], header, levels)


def changes_table(parts: Sequence[PartChange]) -> Table:
    rows = [
        (p.after.name, _value(p.before), _value(p.after), f"{100 * p.change:+.1f} %", _q(p.before), _q(p.after))
        for p in parts
    ]
    return Table(rows, ("Part", "Before", "After", "Change", "Q before", "Q after"))
