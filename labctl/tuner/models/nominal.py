"""A tuner as its file describes it, as a model around one frequency."""

from functools import lru_cache

import numpy as np

from labctl.errors import InputError
from labctl.rf.arrays import Reals
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import Model
from labctl.tuner.models.circuit.model import CircuitModel
from labctl.tuner.models.circuit.network import Circuit, obstacle
from labctl.tuner.models.fit_record import FitRecord

DETUNING = 1.025
"""Parts that are a few per cent off change a code about as much as this factor in frequency does."""


@lru_cache(maxsize=16)
def nominal_model(tuner: Tuner, hertz: float) -> Model:
    """It spans `hertz` to `DETUNING` times that. Losses and strays that the file leaves out get typical values."""
    return _nominal(tuner, np.array([hertz, hertz * DETUNING]))


def _nominal(tuner: Tuner, frequency: Reals) -> Model:
    if reason := obstacle(tuner):
        raise InputError(f"{reason}; describe it in the tuner file, or give a fitted model")
    circuit = Circuit(tuner, (float(frequency[0]), float(frequency[-1])))
    return CircuitModel.of(circuit, np.zeros(circuit.size), frequency, FitRecord(error=0.0))


def wide_nominal_model(tuner: Tuner) -> Model:
    """For the amateur bands from 160 m to 6 m, and a little beyond."""
    return _nominal(tuner, np.geomspace(1.5e6, 60e6, 60))
