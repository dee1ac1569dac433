"""Chooses a kind of model and fits it."""

import warnings
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from labctl.errors import InputError, LabctlWarning
from labctl.tuner.cascade_fit import fit_cascade
from labctl.tuner.model import FitRecord, Model
from labctl.tuner.readings import Progress, Readings, Rows
from labctl.tuner.table import TableModel

ModelChoice = Literal["auto", "cascade", "table"]

# A sound cascade fit misses left-out codes by two or three times the noise of one reading.
_SOUND_ERROR_OVER_NOISE = 6.0
_ALWAYS_SOUND_ERROR = 0.002
_SOUND_ERROR_WITH_NOISE_UNKNOWN = 0.01


def is_sound(record: FitRecord) -> bool | None:
    """Whether the error on left-out codes is near the noise; None if no code was left out."""
    if record.error is None:
        return None
    if record.noise is None:
        return record.error <= _SOUND_ERROR_WITH_NOISE_UNKNOWN
    return record.error <= max(_SOUND_ERROR_OVER_NOISE * record.noise, _ALWAYS_SOUND_ERROR)


def _fit_table(readings: Readings, progress: Progress | None) -> TableModel:
    table = np.empty((len(readings.frequency), len(readings.codes), 2, 2), dtype=np.complex64)
    for index, measured in enumerate(readings.by_frequency()):
        table[index] = measured
        if progress:
            progress(index + 1, len(table))
    record = FitRecord(readings=readings.count, noise=readings.noise)
    return TableModel(readings.tuner, readings.frequency, readings.codes, table, record)


def _choose(readings: Readings, progress: Progress | None) -> tuple[Model, str]:
    tuner = readings.tuner
    if len(tuner.banks) == 1:
        return _fit_table(readings, progress), "the tuner has one bank, so there is nothing to cascade"
    cascade = fit_cascade(readings, progress)
    sound = is_sound(cascade.record)
    if sound is None:
        return cascade, "the readings determine it, but none was spare to check it"
    if sound:
        return cascade, "its error on left-out codes is small"
    if len(readings.codes) == 1 << tuner.bits:
        return _fit_table(readings, progress), f"a cascade misses by {cascade.error:.2g}, and every code was measured"
    return cascade, "it fits poorly, but no other model covers every code"


def fit_rows(rows: Rows, model: ModelChoice = "auto", progress: Progress | None = None) -> Model:
    """Fit a model to every finished row."""
    if model not in get_args(ModelChoice):
        raise InputError(f"there is no model {model!r}; choose one of {', '.join(get_args(ModelChoice))}")
    readings = Readings(rows)
    if model == "auto":
        fitted, reason = _choose(readings, progress)
    else:
        fitted, reason = (
            {"cascade": fit_cascade, "table": _fit_table}[model](readings, progress),
            "it was asked for",
        )
    fitted.record = replace(fitted.record, reason=reason)
    if is_sound(fitted.record) is False:
        warnings.warn(
            f"the {fitted.kind} model misses left-out codes by {fitted.error:.2g} rms in S, which is more than "
            "noise explains. Check the order of the banks, the relays' settling time and the VNA's calibration",
            LabctlWarning,
            stacklevel=2,
        )
    return fitted
