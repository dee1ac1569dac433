"""Whether some measured codes determine a cascade, and how to get a first estimate from them."""

from dataclasses import dataclass, replace

import numpy as np

from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Flags, Integers, Reals
from labctl.tuner.models.basis import Star

_LARGEST_RANK_TEST = 4096
# Without a direct solution, spare readings are what rules out a wrong one.
_READINGS_PER_GUESSED_SLOT = 2


@dataclass(frozen=True)
class Deduction:
    """Slots of one stage, each from a reading whose other stages are already known."""

    stage: int
    rows: Integers


@dataclass(frozen=True)
class Layout:
    """How one mode's readings relate to a star."""

    star: Star
    slots: Integers
    """Of each reading in each stage."""
    anchor: int | None
    """The reading of the star's base, if it was measured."""
    deductions: tuple[Deduction, ...]
    deduced: Flags
    missing: Integers
    """Codes that would complete the readings; empty if they determine the model."""

    @property
    def needed(self) -> Flags:
        """Which readings the first estimate rests on."""
        needed = np.zeros(len(self.slots), dtype=bool)
        for deduction in self.deductions:
            needed[deduction.rows] = True
        if self.anchor is not None:
            needed[self.anchor] = True
        return needed

    def deduce(self, readings: Complexes) -> Complexes:
        """The star's S-parameters at one frequency. Slots that cannot be deduced repeat the base."""
        base = twoport.THROUGH if self.anchor is None else readings[self.anchor]
        star_s = np.tile(base, (len(self.deduced), 1, 1))
        for deduction in self.deductions:
            slots, s = self.slots[deduction.rows], readings[deduction.rows]
            for stage in range(deduction.stage):
                s = twoport.cascade(base, twoport.inverse(star_s[slots[:, stage]]), s)
            for stage in range(slots.shape[1] - 1, deduction.stage, -1):
                s = twoport.cascade(s, twoport.inverse(star_s[slots[:, stage]]), base)
            star_s[slots[:, deduction.stage]] = s
        return star_s


def _best_anchor(star: Star, codes: Integers, transmission: Reals) -> int:
    """The reading that transmits well and has the most others differing from it in one stage only."""
    neighbours = np.ones(len(codes))
    for stage in star.stages:
        _, group, sizes = np.unique(codes & ~stage.mask, return_inverse=True, return_counts=True)
        neighbours += sizes[group] - 1
    return int(np.argmax(neighbours * np.sqrt(transmission)))


def _deductions(slots: Integers, anchor: int, transmission: Reals, count: int) -> tuple[list[Deduction], Flags]:
    # Undoing a stage that passes little magnifies noise, so each slot is taken from its most reliable reading.
    reliability = np.zeros(count)
    reliability[slots[anchor]] = 1.0
    deductions: list[Deduction] = []
    while True:
        known = reliability[slots] > 0
        rows = np.flatnonzero(known.sum(axis=1) == slots.shape[1] - 1)
        if not len(rows):
            return deductions, reliability > 0
        trust = np.where(known[rows], reliability[slots[rows]], 1.0).prod(axis=1)
        by_trust = np.argsort(-trust, kind="stable")
        rows, trust = rows[by_trust], trust[by_trust]
        stages = np.argmin(known[rows], axis=1)
        new_slots, best = np.unique(slots[rows, stages], return_index=True)
        reliability[new_slots] = np.clip(trust[best] * transmission[rows[best]], 1e-20, 0.5)
        deductions += [Deduction(int(k), rows[best][stages[best] == k]) for k in np.unique(stages[best])]


def _ties_all_seen_slots(slots: Integers, count: int) -> bool:
    """Whether the readings tie together all the settings that they hold, but for the freedom at each joint."""
    seen = len(np.unique(slots))
    if count > _LARGEST_RANK_TEST or len(slots) < _READINGS_PER_GUESSED_SLOT * seen:
        return False
    meetings = np.zeros((count, count))
    np.add.at(meetings, (slots[:, :, None], slots[:, None, :]), 1.0)
    return bool(np.linalg.matrix_rank(meetings, hermitian=True) == seen - (slots.shape[1] - 1))


def lay_out(natural: Star, codes: Integers, transmission: Reals, can_guess: bool) -> Layout:
    """For readings of one mode. With `can_guess`, the nominal circuit can stand in for a first estimate."""
    count, slots = len(natural.codes), natural.slots(codes)
    nothing = np.zeros(count, dtype=bool)
    if not len(codes):
        return Layout(natural, slots, None, (), nothing, np.unique(natural.codes))

    anchor = _best_anchor(natural, codes, transmission)
    star = replace(natural, base=int(codes[anchor])) if len(natural.stages) > 1 else natural
    deductions, deduced = _deductions(slots, anchor, transmission, count)
    if len(natural.stages) == 1:
        # A lone stage has no joint, so its base need not have been measured.
        return Layout(star, slots, anchor, tuple(deductions), deduced, star.codes[~deduced])
    if not deduced.all() and _ties_all_seen_slots(slots, count):
        unseen = np.setdiff1d(np.arange(count), slots)
        if can_guess:
            return Layout(natural, slots, None, (), nothing, np.unique(natural.codes[unseen]))
        return Layout(star, slots, anchor, tuple(deductions), deduced, np.unique(star.codes[unseen]))
    return Layout(star, slots, anchor, tuple(deductions), deduced, np.unique(star.codes[~deduced]))
