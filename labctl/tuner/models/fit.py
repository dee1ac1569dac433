"""Chooses a kind of model and fits it."""

import logging
from dataclasses import replace

from labctl.errors import InputError, counted
from labctl.tuner import plans
from labctl.tuner.allowed import code_count
from labctl.tuner.models.base import Model
from labctl.tuner.models.cascade.kind import CASCADE
from labctl.tuner.models.circuit.network import obstacle as circuit_obstacle
from labctl.tuner.models.coupled.kind import COUPLED
from labctl.tuner.models.coupled.layout import missing_codes, obstacle
from labctl.tuner.models.fit_record import FitRecord
from labctl.tuner.models.kinds import KINDS, model_kind
from labctl.tuner.models.table import TABLE, table_excess
from labctl.tuner.readings import CODES_NAMED, Progress, Readings, Rows, UndeterminedError, listed

_log = logging.getLogger(__name__)

# A sound cascade still gives way to a coupled model that misses by this many times less.
_CLEARLY_BETTER = 2.0
_NEGLIGIBLE_ERROR = 1e-5
_SHARE_LACKING = 0.2


def _name(model: Model) -> str:
    return model_kind(model.variant).description


def _can_couple(readings: Readings) -> bool:
    return obstacle(readings) is None and not len(missing_codes(readings))


def _leaves_room(record: FitRecord) -> bool:
    """Whether another model could be clearly better."""
    noise = record.known_noise or 0.0
    return not record.is_sound or (record.error or 0.0) > max(_CLEARLY_BETTER * noise, _NEGLIGIBLE_ERROR)


def _misses(*models: Model) -> str:
    first, *others = models
    return f"a {_name(first)} misses held-out codes by {first.error:.2g}" + "".join(
        f", and a {_name(other)} by {other.error:.2g}" for other in others if other.error is not None
    )


def _choose_with_coupled(readings: Readings, progress: Progress | None) -> tuple[Model, str]:
    """A cascade that does not hold is slow to fit, so it is first tried at a few frequencies."""
    try:
        trial = CASCADE.fit(readings.thinned(), None)
    except InputError:
        return COUPLED.fit(readings, progress), "the codes determine it, and do not determine a cascade"
    coupled = COUPLED.fit(readings, progress) if trial.record.is_sound is False else None
    if coupled and coupled.record.is_sound:
        return coupled, _misses(trial, coupled)
    cascade = CASCADE.fit(readings, progress)
    if cascade.error is None or not _leaves_room(cascade.record):
        return cascade, _why_cascade(cascade)
    coupled = coupled or COUPLED.fit(readings, progress)
    if coupled.error is not None and _CLEARLY_BETTER * coupled.error < cascade.error:
        return coupled, _misses(cascade, coupled)
    return cascade, _misses(cascade, coupled)


def _why_cascade(cascade: Model) -> str:
    if cascade.error is None:
        return f"the readings determine a {_name(cascade)}, but no code was left over to check it"
    if not cascade.record.is_sound:
        return f"{_misses(cascade)}, and no coupled model follows from these readings"
    return (
        "with single bits as stages, " if cascade.variant == "quick" else ""
    ) + "its error on held-out codes is small"


def _follows_circuit_plan(readings: Readings) -> bool:
    if circuit_obstacle(readings.tuner) or len(readings.codes) < readings.tuner.bits:
        return False
    planned = plans.plan(readings.tuner, "circuit")
    return len(readings.lacking(planned)) <= _SHARE_LACKING * len(planned)


def _choose(readings: Readings, progress: Progress | None) -> tuple[Model, str]:
    if readings.partial:
        return model_kind("circuit").fit(readings, progress), "no other model can do without S22"
    has_every_code, has_one_bank = len(readings.codes) == code_count(readings.tuner), len(readings.tuner.banks) == 1
    if has_one_bank and has_every_code:
        return TABLE.fit(readings, progress), "the tuner has one bank, so there is nothing to cascade"
    if _can_couple(readings):
        best, reason = _choose_with_coupled(readings, progress)
    else:
        try:
            best = CASCADE.fit(readings, progress)
        except UndeterminedError:
            if _follows_circuit_plan(readings):
                return model_kind("circuit").fit(readings, progress), "the codes are those of its plan"
            if not has_one_bank:
                raise
            return TABLE.fit(readings, progress), "the tuner has one bank, and the codes determine no other model"
        reason = _why_cascade(best)
    table_fits = not table_excess(len(readings.codes), len(readings.frequency))
    if has_every_code and table_fits and best.record.is_sound is False:
        return TABLE.fit(readings, progress), f"{_misses(best)}, and every code was measured"
    return best, reason


def fit_quietly(rows: Rows, model: str, progress: Progress | None) -> tuple[Model, str | None]:
    """Fit the kind of model named, or choose one for "auto". Its warning, if any, is returned and not issued."""
    if model != "auto" and model not in KINDS:
        raise InputError(f"there is no model {model!r}; choose one of auto, {', '.join(KINDS)}")
    readings = Readings(rows)
    if readings.partial and (
        circuit_obstacle(rows.tuner) or (model != "auto" and model_kind(model).needs_whole_readings)
    ):
        other = "" if circuit_obstacle(rows.tuner) else ", or use `--model circuit`"
        raise InputError(f"{'a' if model == 'auto' else 'this'} model {readings.partial}{other}")
    _log.info("Fitting (%s) %d readings at %d frequencies", model, readings.count, len(readings.frequency))
    if model == "auto":
        fitted, reason = _choose(readings, progress)
    else:
        fitted = model_kind(model).fit(readings, progress)
        reason = "it was asked for" + ("; single bits are its stages" if fitted.variant == "quick" else "")
    _log.info("Fitted a %s: %s. Held-out error %s, noise %s", _name(fitted), reason, fitted.error, readings.noise)
    return fitted, _judge(fitted, readings, reason)


def _judge(fitted: Model, readings: Readings, reason: str) -> str | None:
    """Complete the model's record, and return its warning."""
    kind, sound = model_kind(fitted.variant), fitted.record.is_sound
    found = [warning for check in kind.checks if (warning := check(fitted, readings))]
    codes, purpose = readings.codes[:0], f"from the {kind.plan_after_warning} plan"
    if found:
        codes = readings.lacking(plans.plan(readings.tuner, kind.plan_after_warning), whole=True)
    if not sound and not len(codes) and (further := kind.next_codes(fitted, readings)):
        codes, purpose = readings.lacking(further[0], whole=sound is not None), further[1]
    if readings.uncorrected:  # Added last, since more codes would not help.
        found.append(f"{readings.uncorrected}; calibrate, and measure again")
    fitted.record = replace(fitted.record, reason=reason, doubts=tuple(found), measure_next=tuple(codes.tolist()))

    problems = []
    if sound is False:
        problems.append(
            f"the {kind.description} misses held-out codes by {fitted.error:.2g} rms in S, which is more than "
            f"noise explains. Check {kind.suspects}"
        )
    elif found or len(codes):
        problems.append(f"the {kind.description} is {'unreliable' if found else 'unchecked'}")
    problems += [warning[0].upper() + warning[1:] for warning in found]
    if len(codes):
        more = counted(len(codes), "more code")
        problems.append(f"Measure {more} {purpose}, and fit all the cubes together: {listed(codes, CODES_NAMED)}")
    return ". ".join(problems) or None
