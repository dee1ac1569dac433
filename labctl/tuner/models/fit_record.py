"""How a model came about, and what its fit found against it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

from labctl.rf.arrays import Reals

# A sound cascade fit misses held-out codes by two or three times the noise of one reading.
_SOUND_ERROR_OVER_NOISE = 6.0
_ALWAYS_SOUND_ERROR = 0.002
_SOUND_ERROR_WITH_NOISE_UNKNOWN = 0.01
# This is the reflection of VSWR 1.1. Noise may explain a larger error, but the matches are no better for that.
_LARGEST_USABLE_ERROR = 0.05

Wiring: TypeAlias = tuple[tuple[str, bool], ...]
"""For each bit of a code, its relay channel and whether that is inverted."""


@dataclass(frozen=True)
class Source:
    """A cube that a model was fitted to."""

    created: str | None
    wiring: Wiring | None
    path: str | None = None
    """From the folder of the model's file."""


@dataclass(frozen=True)
class FitRecord:
    """How a model came about."""

    readings: int = 0
    error: float | None = None
    """The rms error in S on the codes left out, of a fit made without them."""
    error_by_frequency: tuple[float, ...] = ()
    left_out: tuple[int, ...] = ()
    noise: float | None = None
    """The rms scatter in S between readings of one code."""
    reason: str = ""
    """Why this kind of model was chosen."""
    simulated: bool = False
    estimated_noise: float | None = None
    """Where no code was read twice, the noise as S21 against S12 shows it."""
    measure_next: tuple[int, ...] = ()
    """Codes to measure for a better model, when this one is not shown to be sound."""
    doubts: tuple[str, ...] = ()
    """Reasons for distrust that `error` does not show."""
    cubes: tuple[str, ...] = ()
    """The names of the first cube fitted and of those beside it, so that a report can find them all."""
    sources: tuple[Source, ...] = ()
    """Every cube fitted. Older files lack this."""
    unmeasured: tuple[int, ...] = ()
    """The first few codes whose S11 or S22 was only a filler. Older files lack this."""
    gaps: tuple[tuple[float, float], ...] = ()
    """The ranges between the segments of the sweep, in Hz, where the model does not hold."""
    conditions: tuple[tuple[str, tuple[float, ...]], ...] = ()
    """The set points of the rows that were fitted, by the name of each axis."""

    @property
    def known_noise(self) -> float | None:
        """Measured or else estimated."""
        return self.noise or self.estimated_noise

    @property
    def largest_sound_error(self) -> float:
        """The largest held-out error, rms in S, that the noise explains."""
        if self.known_noise is None:
            return _SOUND_ERROR_WITH_NOISE_UNKNOWN
        return max(_SOUND_ERROR_OVER_NOISE * self.known_noise, _ALWAYS_SOUND_ERROR)

    @property
    def is_sound(self) -> bool | None:
        """Whether the held-out error is near the noise; None if no code was held out."""
        return None if self.error is None else self.error <= self.largest_sound_error

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What the fit found against the model, as sentences."""
        found = []
        if self.is_sound is False:
            found.append(
                f"The model is unsound: its held-out error is {self.error:.2g} rms in S, which is more than noise "
                "explains, so its answers may be wrong. Check the order of the banks, the settling time and "
                "the calibration of the VNA, then measure and fit again."
            )
        elif (error := max(self.error or 0.0, self.known_noise or 0.0)) > _LARGEST_USABLE_ERROR:
            found.append(
                f"The model is unsound: its readings are so noisy that it is off by {error:.2g} rms in S, so its "
                "answers may be wrong. Check the relay contacts, the cables and the IF bandwidth, then "
                "measure and fit again."
            )
        elif not self.doubts and (
            misses := [e for e in self.error_by_frequency if e > max(self.largest_sound_error, _LARGEST_USABLE_ERROR)]
        ):
            found.append(
                f"The model is unreliable at {len(misses)} of its {len(self.error_by_frequency)} frequencies, where "
                f"its held-out error is up to {max(misses):.2g} rms in S. The report shows which they are."
            )
        return (*found, *(f"The model is unreliable: {doubt}." for doubt in self.doubts))

    def checked(self, left_out: tuple[int, ...], squared_errors: Reals) -> "FitRecord":
        """With the errors on held-out codes, given as their sum of squares at each frequency."""
        if not left_out:
            return self
        mean = squared_errors / (4 * len(left_out))
        return replace(
            self, left_out=left_out, error=float(mean.mean() ** 0.5), error_by_frequency=tuple((mean**0.5).tolist())
        )
