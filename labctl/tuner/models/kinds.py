"""The table of the kinds of model. It imports a kind only when that is used, so that commands start quickly."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from labctl.rf.arrays import Integers, Reals
    from labctl.tuner.description import Tuner
    from labctl.tuner.models.base import Model
    from labctl.tuner.models.fit_record import FitRecord
    from labctl.tuner.readings import Progress, Readings

KINDS = {
    "cascade": "labctl.tuner.models.cascade.kind:CASCADE",
    "quick": "labctl.tuner.models.cascade.kind:QUICK",
    "coupled": "labctl.tuner.models.coupled.kind:COUPLED",
    "circuit": "labctl.tuner.models.circuit.kind:CIRCUIT",
    "table": "labctl.tuner.models.table:TABLE",
}
"""For each name that `--model` takes, where its `ModelKind` is."""

VERIFICATION_CODES = 48

ReadArray: TypeAlias = Callable[[str, str, Sequence[int | None]], "NDArray[Any]"]
"""Reads a stored array, given its name, its NumPy dtype kinds ("iu", "f" or "c") and its shape (None is any length)."""

M = TypeVar("M", bound="Model")


@dataclass(frozen=True)
class ModelKind(Generic[M]):
    """All that the rest of labctl knows about one kind of model.

    Attributes:
        description: What messages call it, such as "coupled model".
        plan: The codes to measure, given the tuner, the number of verification codes and a random seed.
        fit: Fits the model. It raises `UndeterminedError` if further codes are needed.
        store: The arrays that a model file holds, by name.
        load: Rebuilds the model from those arrays. It raises `ValueError` if they are inconsistent.
        checks: Each gives a reason to distrust a fitted model that its held-out error does not show, or None.
        verification: The default number of verification codes.
        excess: Why a sweep of a tuner at this many frequencies would be too large to fit, or None.
        plan_note: What `labctl plan` should point out about a tuner, or None.
        plan_after_warning: The kind whose plan is to be completed when one of the checks fails.
        next_codes: What to measure when the model is not shown to be sound, and what for ("to check it"), or None.
        suspects: What to check when the model is unsound.
        needs_whole_readings: Whether it needs all four S-parameters.
    """

    description: str
    plan: Callable[[Tuner, int, int], Integers]
    fit: Callable[[Readings, Progress | None], M]
    store: Callable[[M], Mapping[str, ArrayLike]]
    load: Callable[[ReadArray, Tuner, Reals, FitRecord], M]
    checks: Sequence[Callable[[M, Readings], str | None]] = ()
    verification: int = VERIFICATION_CODES
    excess: Callable[[Tuner, int], str | None] = lambda tuner, points: None
    plan_note: Callable[[Tuner], str | None] = lambda tuner: None
    plan_after_warning: str = "cascade"
    next_codes: Callable[[M, Readings], tuple[Integers, str] | None] = lambda model, readings: None
    suspects: str = "the order of the banks, the relays' settling time and the VNA's calibration"
    needs_whole_readings: bool = True


def model_kind(name: str) -> ModelKind[Any]:
    """The record of a name in `KINDS`."""
    kind: ModelKind[Any] = resolve_name(KINDS[name])
    return kind
