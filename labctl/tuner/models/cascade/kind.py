"""The cascade model and its quick variant, as records for the table of kinds."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from labctl.rf.arrays import Integers, Reals
from labctl.tuner import plans
from labctl.tuner.description import BitField, Tuner
from labctl.tuner.models.basis import Star, natural_stars, quick_stars
from labctl.tuner.models.cascade.fit import cascade_excess, fit_cascade
from labctl.tuner.models.cascade.model import CascadeModel, Chain
from labctl.tuner.models.cascade.order import better_order
from labctl.tuner.models.fit_checks import false_gain, mirrored, where
from labctl.tuner.models.fit_record import FitRecord
from labctl.tuner.models.kinds import ModelKind, ReadArray
from labctl.tuner.readings import Progress, Readings, UndeterminedError

_BASE_OVER_NOISE = 30


def _fit(readings: Readings, progress: Progress | None) -> CascadeModel:
    """A cascade of banks; or of single bits, if the readings are too few for that but include the quick plan."""
    try:
        return fit_cascade(readings, progress)
    except UndeterminedError:
        if len(readings.lacking(QUICK.plan(readings.tuner, 0, 0))):
            raise
    return QUICK.fit(readings, progress)


def _store(model: CascadeModel) -> dict[str, ArrayLike]:
    arrays: dict[str, ArrayLike] = {}
    for mode, chain in enumerate(model.chains):
        arrays[f"modes/{mode}/base"] = np.uint64(chain.star.base)
        arrays[f"modes/{mode}/stages"] = np.array(chain.star.stages, dtype=np.uint8)
        arrays[f"modes/{mode}/code"] = chain.star.codes.astype(np.uint64)
        arrays[f"modes/{mode}/s"] = chain.s
    return arrays


def _load(read: ReadArray, tuner: Tuner, frequency: Reals, record: FitRecord) -> CascadeModel:
    chains = []
    for mode in range(tuner.mode_field.size):
        stages = tuple(BitField(*stage) for stage in read(f"modes/{mode}/stages", "iu", (None, 2)).tolist())
        star = Star.around(tuner, int(read(f"modes/{mode}/base", "iu", ())), stages)
        banks = sum(bank.mask for bank in tuner.stages(star.base))
        if star.base >> tuner.mode_field.shift != mode or sum(stage.mask for stage in stages) != banks:
            raise ValueError(f"the stages of mode {mode} are not those of its tuner")
        s = read(f"modes/{mode}/s", "c", (len(frequency), len(star.codes), 2, 2))
        chains.append(Chain(star, s.astype(np.complex128, copy=False)))
    return CascadeModel(tuner, frequency, chains, record)


def _weak_base(model: CascadeModel, readings: Readings) -> str | None:
    for chain in model.chains:
        flags = np.abs(chain.s[:, chain.star.base_slot, 1, 0]) < _BASE_OVER_NOISE * readings.noise_floor
        if len(chain.star.stages) > 1 and flags.any():
            return (
                f"{where(model.frequency, flags)} it builds on code {chain.star.base}, which passes too little "
                "there; measure around a code that transmits well, or narrow the sweep"
            )
    return None


def _after_cascade(model: CascadeModel, readings: Readings) -> tuple[Integers, str] | None:
    from labctl.tuner.models.coupled.layout import missing_codes, obstacle

    if model.error is None or obstacle(readings) or not len(missing_codes(readings)):
        return None
    return plans.coupled_plan(model.tuner), "for a coupled model"


def _after_quick(model: CascadeModel, readings: Readings) -> tuple[Integers, str]:
    if model.error is None:
        return plans.plan(model.tuner, "quick"), "to check it"
    return plans.plan(model.tuner, "cascade"), "for a cascade of whole banks"


def _quick_note(tuner: Tuner) -> str | None:
    note = f"No bank of {tuner.name} can be measured bit by bit, so the quick plan has every setting of each."
    return note if quick_stars(tuner) == natural_stars(tuner) else None


CASCADE = ModelKind(
    description="cascade model",
    plan=plans.cascade_plan,
    fit=_fit,
    store=_store,
    load=_load,
    checks=(mirrored, _weak_base, false_gain, better_order),
    excess=lambda tuner, points: cascade_excess(natural_stars(tuner), points),
    next_codes=_after_cascade,
)
QUICK: ModelKind[CascadeModel] = replace(
    CASCADE,
    description="quick cascade",
    plan=lambda tuner, verification, seed: plans.star_plan(tuner, quick_stars(tuner), verification, seed),
    fit=lambda readings, progress: fit_cascade(readings, progress, quick_stars(readings.tuner)),
    verification=plans.QUICK_VERIFICATION_CODES,
    excess=lambda tuner, points: cascade_excess(quick_stars(tuner), points),
    plan_note=_quick_note,
    next_codes=_after_quick,
)
