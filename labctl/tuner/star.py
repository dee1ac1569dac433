"""A star: a base code, and every code that differs from it in one stage only."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from labctl.rf.arrays import Integers
from labctl.tuner.spec import BitField, Tuner

# A bypassed tuner is one stage with one setting.
_NO_BANKS = (BitField(0, 0),)


@dataclass(frozen=True)
class Star:
    """Its slots list every setting of the first stage, then of the second, and so on."""

    base: int
    stages: tuple[BitField, ...]

    @classmethod
    def around(cls, tuner: Tuner, base: int) -> "Star":
        """With the banks as stages, in the order that the base code's mode gives them."""
        return cls(base, tuner.stages(base) or _NO_BANKS)

    @cached_property
    def offsets(self) -> list[int]:
        """The first slot of each stage."""
        return [0, *accumulate(stage.size for stage in self.stages[:-1])]

    @cached_property
    def codes(self) -> Integers:
        """The code of each slot. The base code comes once for each stage."""
        return np.concatenate([stage.put(self.base, np.arange(stage.size, dtype=np.int64)) for stage in self.stages])

    @property
    def base_slot(self) -> int:
        return int(self.stages[0].of(self.base))

    def slots(self, codes: Integers) -> Integers:
        """For each code, the slot of its setting in each stage."""
        return np.stack([at + stage.of(codes) for at, stage in zip(self.offsets, self.stages, strict=True)], axis=1)


def natural_stars(tuner: Tuner) -> list[Star]:
    """For each mode, the star around the code closest to a plain through."""
    modes = tuner.mode_field
    return [Star.around(tuner, modes.put(tuner.base_code, mode)) for mode in range(modes.size)]
