"""A star: a base code, and every code that differs from it in one stage only."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from labctl.rf.arrays import Flags, Integers
from labctl.tuner.description import Bank, BitField, Tuner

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


def _splits(bank: Bank) -> bool:
    """Whether the bank is itself a cascade of its parts. Series capacitors and shunt coils are not."""
    return bank.kind in ("shunt_c", "series_l", "bypassed_c", "line") and not bank.coupling


def quick_stars(tuner: Tuner) -> list[Star]:
    """The natural stars, with each bit a stage of its own in the banks that allow it."""
    parts = {
        field: [BitField(field.shift + bit, 1) for bit in range(field.width)]
        for bank, field in zip(tuner.banks, tuner.fields, strict=True)
        if _splits(bank)
    }
    return [
        Star(star.base, tuple(part for stage in star.stages for part in parts.get(stage, [stage])))
        for star in natural_stars(tuner)
    ]


def in_mode(tuner: Tuner, star: Star, codes: Integers) -> Flags:
    """Which codes are of the star's mode."""
    return np.asarray(tuner.mode_field.of(codes) == tuner.mode_field.of(star.base))
