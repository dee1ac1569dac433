"""One antenna's reflection against frequency, as far as it has been read. It holds no code, so it outlives a model."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from labctl.rf.arrays import Complexes, Reals

# As shares of the frequency: how far a reading speaks, and how near a newer one must be to replace it.
_REACH, _SAME_SPOT = 0.08, 0.0005
_WIDEST_STEP = 0.08
# How fast the spread grows with that distance: beyond the readings, and between them.
_BEYOND, _BETWEEN = 10.0, 3.0
VNA_SPREAD = 0.03
_PASSIVE, _TURNING = 0.995, 0.5  # A reflection above the second mostly turns about the centre.
_MOST_SPOTS = 2000


class Spot(NamedTuple):
    """The antenna at one frequency."""

    frequency: float
    reflection: complex
    spread: float
    """About how large a reflection an exact match for it would leave with the true antenna."""


def _passive(reflection: complex) -> complex:
    return complex(reflection * _PASSIVE / max(abs(reflection), _PASSIVE))


def _along_circle(frequency: Reals, reflection: Complexes, hertz: float) -> complex:
    """From the nearest three points. A resonance and a feed line both move a reflection along a circle."""
    if len(frequency) < 2:
        return complex(reflection[0])
    above = int(np.clip(np.searchsorted(frequency, hertz), 1, len(frequency) - 1))
    (x0, x1), (y0, y1) = frequency[above - 1 : above + 1] - hertz, reflection[above - 1 : above + 1]
    share = np.clip(x0 / (x0 - x1), -1, 2)  # The slope of two close readings is mostly their error.
    straight = complex(y0 * (y1 / y0) ** share if min(abs(y0), abs(y1)) > _TURNING else y0 + (y1 - y0) * share)
    if not (0 < share < 1 and (others := [i for i in (above - 2, above + 1) if 0 <= i < len(frequency)])):
        return straight
    third = min(others, key=lambda i: abs(frequency[i] - hertz))
    x2, y2 = frequency[third] - hertz, reflection[third]
    # A bilinear function keeps the cross ratio.
    first, second = (y1 - y2) * x1 * (x0 - x2), (y2 - y0) * x0 * (x1 - x2)
    curved = (y0 * first + y1 * second) / (first + second) if first + second else straight
    return complex(curved) if abs(curved - straight) <= abs(y1 - y0) and abs(curved) < 1 else straight


@dataclass
class AntennaMemory:
    """A sweep, and spot readings that are newer than it and correct it."""

    frequency: Reals = field(default_factory=lambda: np.empty(0))
    reflection: Complexes = field(default_factory=lambda: np.empty(0, np.complex128))
    spots: list[Spot] = field(default_factory=list)
    """Oldest first."""

    def add_spot(self, spot: Spot) -> None:
        kept = [each for each in self.spots if abs(each.frequency / spot.frequency - 1) > _SAME_SPOT]
        self.spots = [*kept[1 - _MOST_SPOTS :], spot._replace(reflection=_passive(spot.reflection))]

    def add_sweep(self, frequency: Reals, reflection: Complexes) -> None:
        """It replaces whatever was known where it has readings."""
        frequency, reflection = frequency[frequency > 0], reflection[frequency > 0]
        new = AntennaMemory(frequency, reflection := reflection / np.maximum(np.abs(reflection), 1))
        kept = np.array([not new._is_swept(hertz) for hertz in self.frequency.tolist()], dtype=bool)
        self.frequency, rows = np.unique(np.concatenate([frequency, self.frequency[kept]]), return_index=True)
        self.reflection = np.concatenate([reflection, self.reflection[kept]])[rows]
        self.spots = [spot for spot in self.spots if not new._is_swept(spot.frequency)]

    def as_dict(self) -> dict[str, Any]:
        spots = sorted(self.spots, key=lambda spot: spot.frequency)
        return {
            "sweep": {"frequency": self.frequency, "reflection": self.reflection},
            "spots": {
                "frequency": [spot.frequency for spot in spots],
                "reflection": [spot.reflection for spot in spots],
            },
        }

    def _is_swept(self, hertz: float) -> bool:
        below, above = np.searchsorted(self.frequency, hertz, "right") - 1, np.searchsorted(self.frequency, hertz)
        is_within = below >= 0 and above < len(self.frequency)
        return bool(is_within and self.frequency[above] - self.frequency[below] <= _WIDEST_STEP * hertz)

    def _swept(self, hertz: float) -> complex:
        return _along_circle(self.frequency, self.reflection, hertz)

    def recall(self, hertz: float) -> Spot | None:
        """None without a reading close by."""
        near = sorted((spot for spot in self.spots if abs(spot.frequency / hertz - 1) <= _REACH), key=lambda s: s[0])
        if is_swept := self._is_swept(hertz):
            near = [spot for spot in near if self._is_swept(spot.frequency)]
        if not near:
            return Spot(hertz, _passive(self._swept(hertz)), VNA_SPREAD) if is_swept else None
        frequency, reflection, spreads = (np.array(column) for column in zip(*near, strict=True))
        distance = float(np.abs(frequency / hertz - 1).min())
        spread = float(np.interp(hertz, frequency, spreads))
        if is_swept:
            changes = reflection - [self._swept(each) for each in frequency.tolist()]
            change = complex(np.interp(hertz, frequency, changes)) * (1 - distance / _REACH)
            return Spot(hertz, _passive(self._swept(hertz) + change), spread)
        growth = _BETWEEN if frequency[0] <= hertz <= frequency[-1] else _BEYOND
        return Spot(hertz, _passive(_along_circle(frequency, reflection, hertz)), math.hypot(spread, growth * distance))
