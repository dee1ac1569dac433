"""The coupled model, as a record for the table of kinds."""

import numpy as np
from numpy.typing import ArrayLike

from labctl.rf.arrays import Integers, Reals
from labctl.tuner.description import Tuner
from labctl.tuner.models.coupled.layout import has_few_mixed_codes, too_many_points
from labctl.tuner.models.coupled.model import CoupledModel
from labctl.tuner.models.coupled.network import Network
from labctl.tuner.models.fit_checks import false_gain, mirrored, where
from labctl.tuner.models.fit_record import FitRecord
from labctl.tuner.models.kinds import ModelKind, ReadArray
from labctl.tuner.plans import coupled_plan
from labctl.tuner.readings import Progress, Readings

# A fit that fails at a larger share of its frequencies has some other problem than a resonance.
_MOST_STALLED = 0.5


def _fit(readings: Readings, progress: Progress | None) -> CoupledModel:
    from labctl.tuner.models.coupled.fit import fit_coupled

    return fit_coupled(readings, progress)


def _store(model: CoupledModel) -> dict[str, ArrayLike]:
    arrays: dict[str, ArrayLike] = {}
    for mode, network in enumerate(model.networks):
        arrays[f"modes/{mode}/base"] = np.uint64(network.base)
        arrays[f"modes/{mode}/bits"] = network.bits.astype(np.uint8)
        arrays[f"modes/{mode}/matrix"] = network.matrix
    return arrays


def _load(read: ReadArray, tuner: Tuner, frequency: Reals, record: FitRecord) -> CoupledModel:
    if frequency[0] <= 0:
        raise ValueError("its frequencies are not above 0")
    networks = []
    for mode in range(tuner.mode_field.size):
        base = int(read(f"modes/{mode}/base", "iu", ()))
        bits = read(f"modes/{mode}/bits", "iu", (None,)).astype(np.int64)
        switched = set(range(sum(bank.width for bank in tuner.stages(base))))
        if base >> tuner.mode_field.shift != mode or set(bits.tolist()) != switched or (np.diff(bits) < 0).any():
            raise ValueError(f"the contacts of mode {mode} are not those of its tuner")
        matrix = read(f"modes/{mode}/matrix", "c", (len(frequency), len(bits) + 2, len(bits) + 2))
        if not np.isfinite(matrix).all():
            raise ValueError(f"the matrix of mode {mode} holds values that are not numbers")
        networks.append(Network(base, bits, matrix.astype(np.complex128, copy=False)))
    return CoupledModel(tuner, frequency, networks, record)


def _thin_coupling(model: CoupledModel, readings: Readings) -> str | None:
    if has_few_mixed_codes(readings):
        return "few of its codes change several banks at once, so it may choose codes that lose more than the best"
    return None


def _stalled(model: CoupledModel, readings: Readings) -> str | None:
    errors = np.array(model.record.error_by_frequency)
    flags = errors > model.record.largest_sound_error
    if not flags.any() or flags.mean() > _MOST_STALLED:
        return None
    return (
        f"{where(model.frequency, flags)} it misses held-out codes by up to {errors.max():.2g} rms in S, so its "
        "matches there are unreliable; a coupled fit can stall near a coil's self-resonance, so use the model only "
        "outside that range, or end the sweep below it"
    )


def _next_codes(model: CoupledModel, readings: Readings) -> tuple[Integers, str] | None:
    # The plan may have been measured already, so this is another random draw of it.
    return None if model.error is None else (coupled_plan(model.tuner, seed=len(readings.codes)), "for a coupled model")


COUPLED = ModelKind(
    description="coupled model",
    plan=coupled_plan,
    fit=_fit,
    store=_store,
    load=_load,
    checks=(mirrored, _thin_coupling, false_gain, _stalled),
    excess=lambda tuner, points: too_many_points(points),
    plan_after_warning="coupled",
    next_codes=_next_codes,
)
