"""Why tunes are no match, and what they warn of, for the report and the terminal alike."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from labctl.report.page import Verdict
from labctl.report.tables import figure
from labctl.rf.units import format_frequency

# Older records have no loss limit, and say "matched" whatever the loss.
_USUAL_LOSS_LIMIT = 3.0


def _is_lossy(tune: Mapping[str, Any]) -> bool:
    loss = math.inf if tune["loss_db"] is None else tune["loss_db"]
    return bool(loss > (tune.get("loss_limit") or _USUAL_LOSS_LIMIT))


def why_unmatched(tune: Mapping[str, Any]) -> str:
    """From a tune's record, with its limits."""
    if not (tune["load"]["resistance"] or 0) > 0:
        return "the antenna reflects everything; check the feed line and the VNA's calibration"
    limit = tune.get("vswr_limit") or math.inf
    vswr = tune.get("band_vswr") or tune["measured_vswr"] or tune["vswr"] or math.inf
    if vswr > limit:
        return f"the best code found leaves VSWR {figure(vswr)}, over the limit of {limit:g}"
    if _is_lossy(tune) and tune.get("loss_limit"):
        return (
            f"the tuner loses {figure(tune['loss_db'])} dB, over `tuning.max_loss` ({tune['loss_limit']:g} dB); "
            "the VSWR is low only because the tuner dissipates the power"
        )
    return "no code was shown to keep within `tuning.max_loss` and any `tuning.max_heat`"


def tune_problems(tunes: Sequence[Mapping[str, Any]], known: Sequence[str] = ()) -> list[Verdict]:
    """One for each tune that is no match, and for each warning that is not among those `known`."""
    found = []
    for tune in tunes:
        at = f"at {format_frequency(tune['frequency'])}"
        if not tune["matched"]:
            found.append(Verdict("bad", f"No match {at}: {why_unmatched(tune)}."))
        elif "loss_limit" not in tune and _is_lossy(tune):
            found.append(Verdict("bad", f"The match {at} loses {figure(tune['loss_db'])} dB in the tuner."))
    warnings = dict.fromkeys(warning for tune in tunes for warning in tune.get("warnings", ()))
    return found + [Verdict("doubtful", f"Warning: {warning}") for warning in warnings if warning not in known]
