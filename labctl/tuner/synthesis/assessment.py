"""What a designed tuner matches, found from every code of its whole circuit."""

from typing import Any

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes
from labctl.tuner.coverage.losses import loss_map
from labctl.tuner.coverage.region import coverage
from labctl.tuner.coverage.request import Question
from labctl.tuner.description import Tuner
from labctl.tuner.synthesis.request import TunerRequest

_LOSS_RESOLUTION = 48


def disc_figures(tuner: Tuner, frequency: float, request: TunerRequest) -> dict[str, Any]:
    """For every load up to the request's VSWR. `covered` is what `labctl coverage` gives."""
    case = (tuner, frequency, request.vswr, request.disc_vswr)
    losses = loss_map(*case, generator=request.generator, resolution=_LOSS_RESOLUTION)
    too_lossy = losses.loss_db[losses.matched] > request.max_loss
    return {
        "frequency": frequency,
        "covered": coverage(*case, generator=request.generator).covered,
        "too_lossy": float(losses.covered * too_lossy.mean()) if len(too_lossy) else 0.0,
        **losses.summary(),
    }


def load_figures(tuner: Tuner, frequency: float, request: TunerRequest, loads: Complexes) -> dict[str, Any]:
    """For given reflections: the code of least loss within both limits, or else that of least VSWR."""
    best: list[tuple[bool, float, int, float, float]] = [(True, np.inf, 0, np.inf, np.inf)] * len(loads)
    for codes, s in Question.checked(tuner, frequency, request.vswr, request.generator).blocks():
        for place, load in enumerate(loads):
            vswr = twoport.vswr(twoport.input_reflection(s, load))
            loss = twoport.loss_db(twoport.transducer_gain(s, load))
            matched = (vswr <= request.vswr) & (loss <= request.max_loss)
            cost = np.where(matched, loss, np.inf) if matched.any() else np.fmin(vswr, np.inf)
            at = int(cost.argmin())
            best[place] = min(best[place], (not matched[at], cost[at], int(codes[at]), vswr[at], loss[at]))
    found = [
        {"matched": not missed, "code": code, "vswr": float(vswr), "loss_db": float(loss)}
        for missed, _, code, vswr, loss in best
    ]
    losses = [each["loss_db"] for each in found if each["matched"]]
    return {
        "frequency": frequency,
        "covered": len(losses) / len(loads),
        "median_loss_db": float(np.median(losses)) if losses else None,
        "worst_loss_db": max(losses, default=None),
        "loads": found,
    }
