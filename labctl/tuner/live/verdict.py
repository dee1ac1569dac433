"""What one reading through a code shows: whether it is a match, and for how far around its frequency."""

import math
from dataclasses import dataclass

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes


@dataclass(frozen=True)
class Verdict:
    reflection: Complexes
    """At the tuner's input as the generator sees it, at each frequency that was read."""
    is_lossy: bool
    is_harmful: bool
    """Whether it is too lossy, and also runs hot or hides that behind a low VSWR."""
    is_reliable: bool
    slope: float
    """By how much the match changes for each hertz beyond those frequencies, as `detuning` measures it."""

    @property
    def size(self) -> float:
        return float(np.abs(self.reflection).max())

    @property
    def vswr(self) -> float:
        return float(twoport.vswr(self.size))

    def is_match(self, vswr: float) -> bool:
        return self.size <= twoport.reflection_limit(vswr) and not self.is_lossy and self.is_reliable

    def vswr_beyond(self, hertz: float) -> float:
        """The most that the VSWR can be so far from what was read, since VSWRs in cascade multiply at worst."""
        detuned = self.slope * hertz if hertz else 0.0
        return self.vswr * (detuned + math.hypot(1, detuned)) ** 2


def detuning(first: complex, second: complex) -> float:
    """The mismatch between two reflections, as X / 2R. Near one resonance it grows in proportion to the frequency."""
    taken = max(1 - abs(first) ** 2, 0.0) * max(1 - abs(second) ** 2, 0.0)
    return abs(first - second) / math.sqrt(taken) if taken else math.inf
