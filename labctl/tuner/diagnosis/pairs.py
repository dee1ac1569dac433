"""Judges relays with no circuit, from pairs of codes that differ in one bit."""

from collections.abc import Callable

import numpy as np

from labctl.errors import counted
from labctl.rf.arrays import Complexes, Flags, Integers
from labctl.tuner.description import Tuner
from labctl.tuner.diagnosis.data_checks import ASSUMED_NOISE
from labctl.tuner.diagnosis.findings import Notes
from labctl.tuner.diagnosis.results import Unchecked
from labctl.tuner.diagnosis.sampling import Survey, power
from labctl.tuner.readings import listed

_MOST_PAIRS = 512
# Mean square differences, over that between two readings of one code.
_NO_EFFECT, _AN_EFFECT, _PLAIN_EFFECT = 2.0, 5.0, 25.0
_SLIGHT = 0.01

Expectation = Callable[[int, Integers], float]
"""The greatest mean square change in S that a bit's nominal part would make to these codes."""


def _in_view(tuner: Tuner, bit: int, s: Complexes) -> Flags:
    """Whether a working relay would change each reading: it must not be hidden, nor have nothing to do."""
    if 1 << bit == tuner.mode_mask("side"):
        return np.asarray(np.abs(s[..., 0] - s[..., -1]).max(axis=1) * (s.shape[-1] == 4) > 0.1)
    if 1 << bit == tuner.mode_mask("bypass"):
        return np.asarray(np.abs(s[..., 0]).min(axis=1) > 0.2)
    return np.asarray(np.abs(s[..., 0]).min(axis=1) < 0.7)


def check_stuck_bypass(survey: Survey, notes: Notes) -> bool:
    """Whether the bypass relay is stuck on, which would otherwise pass for every other relay being stuck."""
    tuner = notes.tuner
    bypass = tuner.mode_mask("bypass")
    codes = np.unique(survey.codes[survey.codes & bypass == 0])
    if not bypass or len(codes) < tuner.mode_field.shift or np.abs(survey.s[0, :, 0]).min() > 0.2:
        return False
    if power(survey.s - survey.s[0]).max() > max(_AN_EFFECT * 2 * (survey.noise or ASSUMED_NOISE) ** 2, _SLIGHT**2):
        return False
    evidence = f"All {len(codes)} codes that should not be bypassed read as one through. Or no relay has power."
    notes.blame("stuck", bypass.bit_length() - 1, evidence=evidence, state="in")
    reason = "The bypass hides the other relays and the parts."
    notes.unchecked.append(Unchecked("relays", reason, tuple(notes.having("unchecked"))))
    return True


def _pairs(survey: Survey, tuner: Tuner, bit: int) -> tuple[Integers, Integers]:
    """The places of readings with the bit clear, and of those that differ only in having it set."""
    codes, places = np.unique(survey.codes, return_index=True)
    paired = (codes & (1 << bit | tuner.mode_mask("bypass")) == 0) & np.isin(codes | 1 << bit, codes)
    clear = np.random.default_rng(0).permutation(np.flatnonzero(paired))[:_MOST_PAIRS]
    return places[clear], places[np.searchsorted(codes, codes[clear] | 1 << bit)]


def _bank_mates_show(tuner: Tuner, bit: int, effects: dict[int, float]) -> bool:
    """Parts grow from bit to bit, so a relay should show if a lower one does, or the next one does by far."""
    bank = next((field for field in tuner.fields if field.mask >> bit & 1), None)
    mates = {other: effect for other, effect in effects.items() if bank and bank.mask >> other & 1}
    if all(effect < _NO_EFFECT for effect in mates.values()):
        return True
    return any(effect > _PLAIN_EFFECT * 4 ** max(other - bit, 0) for other, effect in mates.items())


def check_pairs(survey: Survey, notes: Notes, drift: float, expected: Expectation | None) -> None:
    """For the relays that are still unchecked."""
    tuner = notes.tuner
    chance = 2 * (survey.noise or ASSUMED_NOISE) ** 2 + drift**2
    pairs = {bit: _pairs(survey, tuner, bit) for bit in notes.having("unchecked")}
    effects = {bit: power(survey.s[a] - survey.s[b]).max() / chance for bit, (a, b) in pairs.items() if len(a)}

    def should_show(bit: int, clear: Integers) -> bool:
        if expected:
            return expected(bit, survey.codes[clear]) > _PLAIN_EFFECT * chance
        return bool(_in_view(tuner, bit, survey.s[clear]).any()) and _bank_mates_show(tuner, bit, effects)

    unseen: dict[str, list[int]] = {}
    for bit, (clear, _) in pairs.items():
        if len(np.unique(survey.codes >> bit & 1)) < 2:
            unseen.setdefault("The finished rows never move", []).append(bit)
        elif bit not in effects and not expected:
            unseen.setdefault("No two codes differ by just the bit of", []).append(bit)
        elif bit in effects and effects[bit] > _AN_EFFECT:
            notes.works(bit)
        elif bit in effects and effects[bit] < _NO_EFFECT and should_show(bit, clear):
            count = counted(len(clear), "pair")
            notes.blame("stuck", bit, evidence=f"Moving it changes nothing beyond noise, in {count} of codes.")
        else:
            unseen.setdefault("Too small to see in these readings, stuck or not", []).append(bit)
    for reason, bits in unseen.items():
        names = "; ".join(notes.relays[bit].name for bit in bits) if len(bits) <= 4 else f"code bits {listed(bits, 32)}"
        notes.unchecked.append(Unchecked("relays", f"{reason}: {names}.", tuple(bits)))
