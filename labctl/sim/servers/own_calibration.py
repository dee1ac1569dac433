"""The calibration that a user has made on a simulated VNA itself."""

from typing import Literal

import numpy as np

from labctl.rf.arrays import Complexes, Reals

CalibrationKind = Literal["full", "port 1", "port 2", "response"]
"""A full two-port calibration; open, short and load on one port; or a normalisation of each parameter."""

_COVERED = {"full": [[1, 1], [1, 1]], "port 1": [[1, 0], [0, 0]], "port 2": [[0, 0], [0, 1]], "response": [[0, 0]] * 2}
_RAW_GAIN, _RAW_DELAY = 0.9, 3e-9


def applies_to(kind: CalibrationKind, parameter: str) -> bool:
    return kind == "response" or bool(_COVERED[kind][int(parameter[1]) - 1][int(parameter[2]) - 1])


def with_remaining_errors(s: Complexes, frequency: Reals, kind: CalibrationKind) -> Complexes:
    """A parameter that is not fully corrected keeps some loss and delay."""
    if kind == "full":
        return s
    error = _RAW_GAIN * np.exp(-2j * np.pi * frequency * _RAW_DELAY)
    return np.where(_COVERED[kind], s, s * error[:, None, None])
