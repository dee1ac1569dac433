"""Why tunes are no match, and what they warn of, for the report and the terminal alike."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from labctl.report.page import Verdict
from labctl.report.tables import figure
from labctl.rf.units import format_frequency

# Older records have no loss limit, and say "matched" whatever the loss.
_USUAL_LOSS_LIMIT = 3.0
_LOSS_KEY = "`tuning.max_loss`"


def _is_lossy(tune: Mapping[str, Any]) -> bool:
    loss = math.inf if tune["loss_db"] is None else tune["loss_db"]
    return bool(loss > (tune.get("loss_limit") or _USUAL_LOSS_LIMIT))


def why_unmatched(tune: Mapping[str, Any]) -> str:
    """From a tune's record, with its limits."""
    warnings = tune.get("warnings", ())
    if not (tune["load"]["resistance"] or 0) > 0:
        is_explained = any("open or shorted" in warning for warning in warnings)
        return "see the warnings" if is_explained else "the antenna reflects everything; check the feed line"
    # A tune leaves a code that is too lossy for one that shows the true mismatch, so only its warning tells.
    if any(_LOSS_KEY in warning for warning in warnings):
        return f"every code that reaches the VSWR limit loses too much for {_LOSS_KEY}"
    if any("keeps the ratings" in warning for warning in warnings):
        return "every code that matches would exceed a rating at this power"
    limit = tune.get("vswr_limit") or math.inf
    vswr = tune.get("band_vswr") or tune["measured_vswr"] or tune["vswr"] or math.inf
    if vswr > limit:
        return f"VSWR {figure(vswr)} is over the limit of {limit:g}" + "; see the warnings" * bool(warnings)
    if _is_lossy(tune) and tune.get("loss_limit"):
        return f"the tuner loses {figure(tune['loss_db'])} dB, over {_LOSS_KEY} ({tune['loss_limit']:g} dB)"
    if warnings:
        return "the readings do not confirm that the code is within every limit; see the warnings"
    return f"no code was confirmed to be within {_LOSS_KEY} and any ratings or `tuning.max_heat`"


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
