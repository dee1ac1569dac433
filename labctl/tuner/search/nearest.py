"""The code of an attenuator, a phase shifter or a filter bank that transmits as wanted."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from labctl.errors import InputError, warn
from labctl.rf.arrays import Complexes, Integers
from labctl.rf.twoport import TINY
from labctl.rf.units import format_frequency, parse_quantity
from labctl.tuner.description import Tuner

if TYPE_CHECKING:
    from labctl.tuner.models.base import Model

_BLOCK, _MOST_BITS = 1 << 16, 28
_DB_PER_NEPER = 20 / np.log(10)
# The phase of a code that passes this many nepers (20 dB) less than the best is no answer to a question about phase.
_FAINT = np.log(10)
_FAR_DB, _FAR_DEGREES = 1.0, 10.0


@dataclass(frozen=True)
class Nearest:
    """The code that comes nearest to a wanted transmission.

    Attributes:
        frequency: In Hz.
        code: The code.
        loss_db: Its insertion loss.
        phase: The phase of its S21 in degrees, from -180 to 180.
        warnings: Reasons not to rely on this result, as sentences.
    """

    frequency: float
    code: int
    loss_db: float
    phase: float
    tuner: Tuner = field(repr=False, compare=False)
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<code {self.code} at {format_frequency(self.frequency)}: {self.loss_db:.2f} dB, {self.phase:.1f} deg>"

    def as_dict(self) -> dict[str, Any]:
        """The keys that `labctl nearest --json` prints."""
        figures = {"frequency": self.frequency, "code": self.code, "loss_db": self.loss_db, "phase": self.phase}
        settings = {"settings": self.tuner.settings(self.code), "values": self.tuner.describe(self.code)}
        return figures | settings | {"warnings": list(self.warnings)}


def _logarithms(model: "Model", frequency: float, reference: complex) -> Iterator[tuple[Integers, Complexes]]:
    """Each code with the logarithm of its S21: nepers, and radians."""
    listed = model.listed_codes
    if listed is None and model.tuner.bits > _MOST_BITS:
        raise InputError(f"every code is calculated, so the limit is {_MOST_BITS} bits; leave the smallest parts out")
    count = 1 << model.tuner.bits if listed is None else len(listed)
    for start in range(0, count, _BLOCK):
        codes = np.arange(start, min(start + _BLOCK, count)) if listed is None else listed[start : start + _BLOCK]
        yield codes, np.log(model.s(codes, frequency)[:, 1, 0] / reference + TINY)


def _wrapped(radians: Any) -> Any:
    return (radians + np.pi) % (2 * np.pi) - np.pi


def nearest_code(
    model: "Model", frequency: float, loss: float | str | None, phase: float | str | None, relative: bool
) -> Nearest:
    """With both a loss and a phase, an error of 1 dB counts like one of 6.6 degrees, as it does in S21."""
    if loss is None and phase is None:
        raise InputError("give a loss such as 10dB, a phase in degrees such as 45, or both")
    nepers = None if loss is None else -parse_quantity(loss, "dB") / _DB_PER_NEPER
    degrees = phase.removesuffix("°") if isinstance(phase, str) else phase
    radians = None if degrees is None else np.radians(parse_quantity(degrees, "deg"))
    reference = complex(model.s([model.tuner.base_code], frequency)[0, 1, 0]) if relative else 1.0
    floor = -np.inf
    if nepers is None:
        floor = max(logs.real.max() for _, logs in _logarithms(model, frequency, reference)) - _FAINT
    best = (np.inf, 0, 0j)
    for codes, logs in _logarithms(model, frequency, reference):
        miss = np.where(logs.real >= floor, 0.0 if nepers is None else (logs.real - nepers) ** 2, np.inf)
        miss += 0.0 if radians is None else _wrapped(logs.imag - radians) ** 2
        if miss[at := miss.argmin()] < best[0]:
            best = (miss[at], int(codes[at]), complex(logs[at]))
    _, code, log = best
    found = list(model.warnings)
    if nepers is not None and (off := abs(log.real - nepers) * _DB_PER_NEPER) > _FAR_DB:
        found.append(f"The nearest code misses the wanted loss by {off:.1f} dB.")
    if radians is not None and (off := np.degrees(abs(_wrapped(log.imag - radians)))) > _FAR_DEGREES:
        found.append(f"The nearest code misses the wanted phase by {off:.0f} degrees.")
    for text in found[len(model.warnings) :]:
        warn(text)
    return Nearest(
        frequency, code, float(-log.real * _DB_PER_NEPER), float(np.degrees(log.imag)), model.tuner, (*found,)
    )
