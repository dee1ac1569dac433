"""A star: a base code, and every code that differs from it in one stage only."""

from dataclasses import dataclass, replace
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
    restricted: tuple[tuple[BitField, tuple[int, ...]], ...] = ()
    """The stages that lack some settings, each with those that it has."""

    @classmethod
    def around(cls, tuner: Tuner, base: int, stages: tuple[BitField, ...] = ()) -> "Star":
        """By default with the banks as stages, in the order that the base code's mode gives them."""
        banks = zip(tuner.fields, tuner.banks, strict=True)
        lists = tuple(
            (field, tuple(np.flatnonzero(bank.allowed).tolist())) for field, bank in banks if bank.is_restricted
        )
        return cls(base, stages or tuner.stages(base) or _NO_BANKS, lists)

    @cached_property
    def settings(self) -> list[Integers]:
        """Those of each stage, rising."""
        listed = dict(self.restricted)
        return [np.array(listed[stage]) if stage in listed else np.arange(stage.size) for stage in self.stages]

    @cached_property
    def offsets(self) -> list[int]:
        """The first slot of each stage."""
        return [0, *accumulate(map(len, self.settings[:-1]))]

    @cached_property
    def codes(self) -> Integers:
        """The code of each slot. The base code comes once for each stage."""
        return np.concatenate(
            [stage.put(self.base, own) for stage, own in zip(self.stages, self.settings, strict=True)]
        )

    @cached_property
    def base_slot(self) -> int:
        return int(self.settings[0].searchsorted(self.stages[0].of(self.base)))

    def slots(self, codes: Integers) -> Integers:
        """For each code, the slot of its setting in each stage."""
        places = [stage.of(codes) for stage in self.stages]
        if self.restricted:
            places = [own.searchsorted(place) for own, place in zip(self.settings, places, strict=True)]
        return np.stack([at + place for at, place in zip(self.offsets, places, strict=True)], axis=1)

    def allowed(self, tuner: Tuner, codes: Integers) -> Integers:
        """Codes of slots, each forbidden one replaced by an allowed code with the same setting, or left out."""
        if not tuner.is_restricted:
            return codes
        keeps = (sum(stage.mask for stage in self.stages if stage.of(code ^ self.base)) for code in codes.tolist())
        found = map(tuner.allowed_near, codes.tolist(), keeps)
        return np.array([code for code in found if code is not None], dtype=np.int64)


def natural_stars(tuner: Tuner) -> list[Star]:
    """For each mode, the star around the code closest to a plain through. It is forbidden only if the mode is."""
    plain = [tuner.mode_field.put(tuner.base_code, mode) for mode in range(tuner.mode_field.size)]
    return [Star.around(tuner, code if (near := tuner.allowed_near(code)) is None else near) for code in plain]


def _splits(bank: Bank) -> bool:
    """Whether the bank is itself a cascade of its parts. Series capacitors and shunt coils are not."""
    return bank.kind in ("shunt_c", "series_l", "bypassed_c", "line") and not (bank.coupling or bank.is_restricted)


def quick_stars(tuner: Tuner) -> list[Star]:
    """The natural stars, with each bit a stage of its own in the banks that allow it."""
    parts = {
        field: [BitField(field.shift + bit, 1) for bit in range(field.width)]
        for bank, field in zip(tuner.banks, tuner.fields, strict=True)
        if _splits(bank)
    }
    return [
        replace(star, stages=tuple(part for stage in star.stages for part in parts.get(stage, [stage])))
        for star in natural_stars(tuner)
    ]


def in_mode(tuner: Tuner, star: Star, codes: Integers) -> Flags:
    """Which codes are of the star's mode."""
    return np.asarray(tuner.mode_field.of(codes) == tuner.mode_field.of(star.base))
