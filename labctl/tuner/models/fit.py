"""Chooses a kind of model and fits it."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from labctl.errors import InputError
from labctl.rf.arrays import Integers
from labctl.tuner import plans
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import Model
from labctl.tuner.models.basis import natural_stars, quick_stars
from labctl.tuner.models.cascade.fit import cascade_excess, fit_cascade
from labctl.tuner.models.cascade.model import CascadeModel
from labctl.tuner.models.coupled.layout import missing_codes, obstacle, too_many_points
from labctl.tuner.models.fit_checks import doubts_of, is_sound
from labctl.tuner.models.fit_record import FitRecord
from labctl.tuner.models.table import TableModel
from labctl.tuner.readings import Progress, Readings, Rows, UndeterminedError, name_codes

ModelChoice = Literal["auto", "cascade", "quick", "coupled", "table"]

MAX_TABLE_MATRICES = 1 << 26

# A sound cascade still gives way to a coupled model that misses by this many times less.
_CLEARLY_BETTER = 2.0
_NEGLIGIBLE_ERROR = 1e-5


def _table_excess(codes: int, points: int) -> str | None:
    if codes * points <= MAX_TABLE_MATRICES:
        return None
    return (
        f"a table model of {codes} codes at {points} frequencies is over the limit of {MAX_TABLE_MATRICES} codes times "
        "frequencies; sweep fewer points, or use `--model cascade`"
    )


def _fit_table(readings: Readings, progress: Progress | None) -> TableModel:
    if excess := _table_excess(len(readings.codes), len(readings.frequency)):
        raise InputError(excess)
    table = np.empty((len(readings.frequency), len(readings.codes), 2, 2), dtype=np.complex64)
    for index, measured in enumerate(readings.by_frequency()):
        table[index] = measured
        if progress:
            progress(index + 1, len(table))
    return TableModel(readings.tuner, readings.frequency, readings.codes, table, readings.record())


def _fit_quick(readings: Readings, progress: Progress | None) -> CascadeModel:
    return fit_cascade(readings, progress, quick_stars(readings.tuner))


def _fit_any_cascade(readings: Readings, progress: Progress | None) -> CascadeModel:
    """Of banks; or of single bits, if the readings fall short of that but hold the quick plan."""
    try:
        return fit_cascade(readings, progress)
    except UndeterminedError:
        if len(_unmeasured(readings, plans.plan(readings.tuner, "quick", verification=0))):
            raise
    return _fit_quick(readings, progress)


def _fit_coupled(readings: Readings, progress: Progress | None) -> Model:
    from labctl.tuner.models.coupled.fit import fit_coupled

    return fit_coupled(readings, progress)


def _is_quick(model: Model) -> bool:
    return isinstance(model, CascadeModel) and any(
        chain.star.stages != star.stages for chain, star in zip(model.chains, natural_stars(model.tuner), strict=True)
    )


def _name(model: Model) -> str:
    return "quick cascade" if _is_quick(model) else f"{model.kind} model"


def _unmeasured(readings: Readings, codes: Integers) -> Integers:
    """Each once, in the order given."""
    return np.array(list(dict.fromkeys(codes[~np.isin(codes, readings.codes)].tolist())), dtype=np.int64)


def _can_couple(readings: Readings) -> bool:
    return obstacle(readings) is None and not len(missing_codes(readings))


def _leaves_room(record: FitRecord) -> bool:
    """Whether another model could be clearly better."""
    noise = record.known_noise or 0.0
    return not is_sound(record) or (record.error or 0.0) > max(_CLEARLY_BETTER * noise, _NEGLIGIBLE_ERROR)


def _misses(*models: Model) -> str:
    first, *others = models
    return f"a {_name(first)} misses left-out codes by {first.error:.2g}" + "".join(
        f", and a {_name(other)} by {other.error:.2g}" for other in others if other.error is not None
    )


def _choose_with_coupled(readings: Readings, progress: Progress | None) -> tuple[Model, str]:
    """A cascade that does not hold is slow to fit, so it is first tried at a few frequencies."""
    try:
        trial = _fit_any_cascade(readings.thinned(), None)
    except InputError:
        return _fit_coupled(readings, progress), "the codes determine it, and do not determine a cascade"
    coupled = _fit_coupled(readings, progress) if is_sound(trial.record) is False else None
    if coupled and is_sound(coupled.record):
        return coupled, _misses(trial, coupled)
    cascade = _fit_any_cascade(readings, progress)
    if cascade.error is None or not _leaves_room(cascade.record):
        return cascade, _why_cascade(cascade)
    coupled = coupled or _fit_coupled(readings, progress)
    if coupled.error is not None and _CLEARLY_BETTER * coupled.error < cascade.error:
        return coupled, _misses(cascade, coupled)
    return cascade, _misses(cascade, coupled)


def _why_cascade(cascade: Model) -> str:
    if cascade.error is None:
        return f"the readings determine a {_name(cascade)}, but none was spare to check it"
    if not is_sound(cascade.record):
        return f"{_misses(cascade)}, and no coupled model follows from these readings"
    return ("with single bits as stages, " if _is_quick(cascade) else "") + "its error on left-out codes is small"


def _choose(readings: Readings, progress: Progress | None) -> tuple[Model, str]:
    has_every_code, has_one_bank = len(readings.codes) == 1 << readings.tuner.bits, len(readings.tuner.banks) == 1
    if has_one_bank and has_every_code:
        return _fit_table(readings, progress), "the tuner has one bank, so there is nothing to cascade"
    if _can_couple(readings):
        best, reason = _choose_with_coupled(readings, progress)
    else:
        try:
            best = _fit_any_cascade(readings, progress)
        except UndeterminedError:
            if not has_one_bank:
                raise
            return _fit_table(readings, progress), "the tuner has one bank, and the codes determine no other model"
        reason = _why_cascade(best)
    table_fits = not _table_excess(len(readings.codes), len(readings.frequency))
    if has_every_code and table_fits and is_sound(best.record) is False:
        return _fit_table(readings, progress), f"{_misses(best)}, and every code was measured"
    return best, reason


def _further_codes(model: Model, readings: Readings) -> tuple[Integers, str]:
    """What to measure when a model is not shown to be sound, and what for."""
    tuner = readings.tuner
    if _is_quick(model):
        if model.error is None:
            return _unmeasured(readings, plans.plan(tuner, "quick")), "to check it"
        return _unmeasured(readings, plans.plan(tuner)), "for a cascade of whole banks"
    if model.error is None or obstacle(readings) or (model.kind != "coupled" and _can_couple(readings)):
        return readings.codes[:0], ""
    # A coupled model may have its plan behind it already, so it gets another draw.
    seed = len(readings.codes) if model.kind == "coupled" else 0
    return _unmeasured(readings, plans.coupled_plan(tuner, seed=seed)), "for a coupled model"


_FITS = {"cascade": _fit_any_cascade, "quick": _fit_quick, "coupled": _fit_coupled, "table": _fit_table}


def excess_of_fit(tuner: Tuner, points: int, model: plans.PlanChoice) -> str | None:
    """Why the readings of this model's plan will be too many to fit; None if they will not."""
    if model == "table":
        return _table_excess(1 << tuner.bits, points)
    if model == "coupled":
        return too_many_points(points)
    return cascade_excess(quick_stars(tuner) if model == "quick" else natural_stars(tuner), points)


def fit_quietly(rows: Rows, model: ModelChoice, progress: Progress | None) -> tuple[Model, str | None]:
    """The model, and the warning that it deserves, if any."""
    if model not in get_args(ModelChoice):
        raise InputError(f"there is no model {model!r}; choose one of {', '.join(get_args(ModelChoice))}")
    readings = Readings(rows)
    if model == "auto":
        fitted, reason = _choose(readings, progress)
    else:
        fitted = _FITS[model](readings, progress)
        reason = "it was asked for" + ("; single bits are its stages" if _is_quick(fitted) else "")
    return fitted, _judge(fitted, readings, reason)


def _judge(fitted: Model, readings: Readings, reason: str) -> str | None:
    """Complete the model's record, and give the warning that it deserves."""
    sound, doubts = is_sound(fitted.record), doubts_of(fitted, readings)
    codes, purpose = readings.codes[:0], ""
    if doubts:
        kind = "coupled" if fitted.kind == "coupled" else "cascade"
        codes, purpose = _unmeasured(readings, plans.plan(readings.tuner, kind)), f"from the {kind} plan"
    if not sound and not len(codes):
        codes, purpose = _further_codes(fitted, readings)
    if readings.uncorrected:  # Added last, since more codes would not help.
        doubts.append(f"{readings.uncorrected}; calibrate, and measure again")
    fitted.record = replace(fitted.record, reason=reason, doubts=tuple(doubts), measure_next=tuple(codes.tolist()))

    problems = []
    if sound is False:
        problems.append(
            f"the {_name(fitted)} misses left-out codes by {fitted.error:.2g} rms in S, which is more than "
            "noise explains. Check the order of the banks, the relays' settling time and the VNA's calibration"
        )
    elif doubts or len(codes):
        problems.append(f"the {_name(fitted)} is {'doubtful' if doubts else 'unchecked'}")
    problems += [doubt[0].upper() + doubt[1:] for doubt in doubts]
    if len(codes):
        problems.append(
            f"Measure {len(codes)} more codes {purpose}, and fit all the cubes together: {name_codes(codes)}"
        )
    return ". ".join(problems) or None
