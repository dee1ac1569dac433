"""What a search is asked for, and its result."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from labctl.errors import InputError
from labctl.rf.units import format_frequency, parse_quantity
from labctl.tuner.description import Tuner
from labctl.tuner.stress import Stress

Criterion = Literal["loss", "heat", "vswr"]

CRITERIA = {name: number for number, name in enumerate(get_args(Criterion))}
LARGEST_VSWR_LIMIT = 1e9


def check_criterion(criterion: str) -> None:
    if criterion not in CRITERIA:
        raise InputError(f"the criterion {criterion!r} is unknown; choose one of {', '.join(CRITERIA)}")


def check_goal(vswr: float, generator: complex) -> None:
    if not 1 <= vswr < LARGEST_VSWR_LIMIT:
        raise InputError(f"the VSWR limit must be a number of 1 or more, such as 1.5, not {vswr:g}")
    if generator.real <= 0:
        raise InputError("the generator's resistance must be above 0 ohm")


def loss_limit(max_loss: float | str | None) -> float:
    """In dB; infinite if there is none."""
    if max_loss is None or max_loss == math.inf:
        return math.inf
    decibels = max_loss if isinstance(max_loss, float) else parse_quantity(max_loss, "dB")
    if not decibels >= 0:
        raise InputError(f"the loss limit must be 0 dB or more, such as 3, not {decibels:g}")
    return decibels


@dataclass(frozen=True)
class Match:
    """A code, and what the model predicts for it with one load.

    Attributes:
        frequency: In Hz.
        load: The load's impedance in ohms.
        code: The code.
        vswr: At the transmitter.
        loss_db: Heat and mismatch together, from the generator's available power to the load.
        heat_db: The part of the loss that is dissipated in the tuner.
        matched: Whether the code keeps the limits on VSWR and loss, and with a power the ratings.
        runners_up: The next best codes, if they were asked for.
        warnings: Reasons not to rely on this result, as sentences.
        stress: On each part, if a power was given.
    """

    frequency: float
    load: complex
    code: int
    vswr: float
    loss_db: float
    heat_db: float
    matched: bool
    tuner: Tuner = field(repr=False, compare=False)
    runners_up: tuple["Match", ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = ()
    stress: Stress | None = field(default=None, repr=False, compare=False)

    def __repr__(self) -> str:
        outcome = f"code {self.code}, VSWR {self.vswr:.2f}, loss {self.loss_db:.2f} dB"
        return f"<{'match' if self.matched else 'no match'} at {format_frequency(self.frequency)}: {outcome}>"

    @property
    def settings(self) -> dict[str, int]:
        """Each bank's and each mode's setting, by name."""
        return self.tuner.settings(self.code)

    def as_dict(self) -> dict[str, Any]:
        """The keys that `labctl match --json` prints."""
        return {
            "frequency": self.frequency,
            "load": {"resistance": self.load.real, "reactance": self.load.imag},
            "code": self.code,
            "vswr": self.vswr,
            "loss_db": self.loss_db,
            "heat_db": self.heat_db,
            "matched": self.matched,
            "settings": self.settings,
            "values": self.tuner.describe(self.code),
            "runners_up": [other.as_dict() for other in self.runners_up],
            "warnings": list(self.warnings),
        } | ({} if self.stress is None else self.stress.as_dict())
