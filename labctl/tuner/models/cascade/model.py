"""The cascade model: any code from the readings of each bank alone.

With T0 the transfer matrix of a base code, and Tk(b) that of the same code with bank k changed to b:

    T(b1, b2, b3) = T1(b1) T0^-1 T2(b2) T0^-1 T3(b3)
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import Index, Model
from labctl.tuner.models.basis import Star, natural_stars
from labctl.tuner.models.fit_record import FitRecord
from labctl.tuner.models.interpolation import interpolate, poles_at_zero

if TYPE_CHECKING:
    from labctl.tuner.search.cut import Cut

_WORTH_COMPILING = 1 << 14


@dataclass(frozen=True)
class Chain:
    """The tuner in one mode."""

    star: Star
    s: Complexes
    """Of the star's codes: (F, len(star.codes), 2, 2)."""

    @cached_property
    def stage_codes(self) -> list[Integers]:
        """The bits that each setting of each stage adds to a code; the first stage carries the others."""
        codes = [own << stage.shift for stage, own in zip(self.star.stages, self.star.settings, strict=True)]
        codes[0] |= self.star.base & ~sum(stage.mask for stage in self.star.stages)
        return codes

    def predict(self, star_s: Complexes, codes: Integers) -> Complexes:
        """S of any codes of the mode, from S of the star's slots at one frequency."""
        if len(codes) < _WORTH_COMPILING or self.star.restricted:
            return predict(self.star, star_s, codes)
        from labctl.tuner.models.cascade import fit_kernel

        a, b, c, d = twoport.inverse(star_s[self.star.base_slot]).ravel().tolist()
        stages = np.array(self.star.stages, dtype=np.int64)
        return fit_kernel.predict(star_s.reshape(-1, 4), (a, b, c, d), stages, codes).reshape(-1, 2, 2)


def predict(star: Star, star_s: Complexes, codes: Integers, joint: Complexes | None = None) -> Complexes:
    """S of any codes of the star's mode, from S of its slots, (..., slots, 2, 2). The joint undoes the base."""
    slots = star.slots(codes)
    result = star_s[..., slots[:, 0], :, :]
    if len(star.stages) > 1:
        if joint is None:
            joint = twoport.inverse(star_s[..., [star.base_slot], :, :])
        joined = twoport.cascade(joint, star_s)
        for stage in range(1, len(star.stages)):
            result = twoport.cascade(result, joined[..., slots[:, stage], :, :])
    return result


class CascadeModel(Model):
    """Exact for any cascade of banks, whatever the strays and coupling inside a bank."""

    kind = "cascade"

    def __init__(self, tuner: Tuner, frequency: Reals, chains: Sequence[Chain], record: FitRecord) -> None:
        super().__init__(tuner, frequency, record)
        self.chains = tuple(chains)
        self._poles = poles_at_zero(tuner)

    @property
    def variant(self) -> str:
        is_of_banks = [chain.star.stages for chain in self.chains] == [s.stages for s in natural_stars(self.tuner)]
        return self.kind if is_of_banks else "quick"

    def _star_s(self, chain: Chain, frequency: float) -> Complexes:
        return interpolate(self.frequency, chain.s, frequency, self._poles)

    def _s(self, codes: Integers, frequency: float) -> Complexes:
        result = np.empty((len(codes), 2, 2), dtype=np.complex128)
        modes = self.tuner.mode_field
        for chain in self.chains:
            mine = np.flatnonzero(modes.of(codes) == modes.of(chain.star.base))
            if len(mine):
                result[mine] = chain.predict(self._star_s(chain, frequency), codes[mine])
        return result

    @cached_property
    def _cuts(self) -> list["Cut"]:
        from labctl.tuner.search.cut import Cut

        return [Cut(chain.stage_codes, chain.star.base_slot) for chain in self.chains]

    @property
    def index_size(self) -> int:
        return sum(cut.size for cut in self._cuts)

    def build_indexes(self, frequency: float, generator: complex) -> Iterator[Index]:
        for cut, chain in zip(self._cuts, self.chains, strict=True):
            yield cut.index(self._star_s(chain, frequency), generator)
