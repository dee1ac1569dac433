"""The circuit model, as a record for the table of kinds."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from labctl.errors import InputError
from labctl.rf.arrays import Integers, Reals
from labctl.tuner import plans
from labctl.tuner.description import Tuner
from labctl.tuner.models.cascade.kind import CASCADE
from labctl.tuner.models.circuit.fit import fit_circuit
from labctl.tuner.models.circuit.model import CircuitModel
from labctl.tuner.models.circuit.network import LAYOUT, Circuit
from labctl.tuner.models.circuit.plan import VERIFICATION_CODES, circuit_plan
from labctl.tuner.models.fit_checks import false_gain, mirrored
from labctl.tuner.models.fit_record import FitRecord
from labctl.tuner.models.kinds import ModelKind, ReadArray
from labctl.tuner.readings import Progress, Readings, UndeterminedError

# A part whose value is still this unsure, as a share of its prior, has not been seen.
_UNSEEN = 0.9
_LEAST_CODES_PER_BIT = 1.2
# However much noise would explain, a circuit that misses by this much more chooses poor codes.
_LARGEST_MISFIT = 0.008


def _fit(readings: Readings, progress: Progress | None) -> CircuitModel:
    tuner = readings.tuner
    if len(readings.codes) < _LEAST_CODES_PER_BIT * tuner.bits and len(few := readings.lacking(circuit_plan(tuner))):
        raise UndeterminedError("circuit", few)
    fitted = fit_circuit(readings.source, progress)
    if (fitted.doubts > _UNSEEN).any() and len(missing := readings.lacking(circuit_plan(tuner))):
        raise UndeterminedError("circuit", missing)
    record = replace(readings.record(), estimated_noise=None if readings.noise else fitted.noise)
    record = record.checked(fitted.held_out, fitted.errors * 4 * len(fitted.held_out))
    model = CircuitModel.of(fitted.circuit, fitted.x, readings.frequency, record)
    if not all(np.isfinite(chain.s).all() for chain in model.chains):
        raise InputError("no circuit fits these readings; check the tuner file, or use `--model cascade`")
    return model


def _store(model: CircuitModel) -> dict[str, ArrayLike]:
    unknowns = {} if model.unknowns is None else {"circuit/unknowns": model.unknowns}
    return {**CASCADE.store(model), **unknowns, "circuit/bridge": model.bridge, "circuit/layout": LAYOUT}


def _load(read: ReadArray, tuner: Tuner, frequency: Reals, record: FitRecord) -> CircuitModel:
    """The chains predict by themselves. Unknowns of another layout are fitted again from them when they are needed."""
    x = None
    if read("circuit/layout", "iu", ()) == LAYOUT:
        x = read("circuit/unknowns", "f", (Circuit(tuner, (frequency[0], frequency[-1])).size,))
    chains = CASCADE.load(read, tuner, frequency, record).chains
    return CircuitModel(tuner, frequency, chains, record, float(read("circuit/bridge", "f", ())), x)


def _misfit(model: CircuitModel, readings: Readings) -> str | None:
    error, noise = model.error or 0.0, model.record.known_noise or 0.0
    if not model.record.is_sound or error**2 - noise**2 <= _LARGEST_MISFIT**2:
        return None
    return f"it misses held-out codes by {error:.2g} rms in S, so the tuner is not quite the circuit of its file"


def _next_codes(model: CircuitModel, readings: Readings) -> tuple[Integers, str] | None:
    if model.error is None:
        return circuit_plan(model.tuner), "to check it"
    return plans.cascade_plan(model.tuner), "as full two-ports, for a cascade"


CIRCUIT = ModelKind(
    description="circuit model",
    plan=circuit_plan,
    fit=_fit,
    store=_store,
    load=_load,
    checks=(mirrored, _misfit, false_gain),
    verification=VERIFICATION_CODES,
    excess=CASCADE.excess,
    next_codes=_next_codes,
    suspects="the kinds, values and order of the banks in the tuner file, the cables and the VNA's calibration",
    needs_whole_readings=False,
)
