"""Whether some measured codes determine a coupled model, and which of them a fit uses."""

from itertools import combinations

import numpy as np

from labctl.rf.arrays import Flags, Integers
from labctl.tuner import plans
from labctl.tuner.models.basis import Star, in_mode, natural_stars
from labctl.tuner.readings import Readings

MAX_POINTS = 10_001

_MOST_CODES = 2048
_LEFT_OUT_SHARE = 0.08
# A code gives three numbers, so this is two for each unknown.
_CODES_PER_UNKNOWN = 2 / 3


def _is_mixed(star: Star, codes: Integers) -> Flags:
    """Only codes that change several banks at once say anything of the coupling between banks."""
    return np.asarray(np.sum([(codes ^ star.base) & stage.mask != 0 for stage in star.stages], axis=0) > 1)


def _determines(star: Star, codes: Integers) -> bool:
    """Whether these distinct codes of one mode pin down every contact, and every pair of contacts."""
    width = sum(stage.width for stage in star.stages)
    if not len(codes) or len(codes) >= 1 << width:
        return bool(len(codes))
    flips = codes ^ star.base
    flipped = (flips[:, None] >> np.arange(width) & 1).astype(np.float64)
    together = flipped.T @ flipped
    without = together.diagonal() - together + np.eye(width)
    between_banks = sum(a.width * b.width for a, b in combinations(star.stages, 2))
    return bool(
        min(together.min(), without.min()) > 0
        and len(codes) >= _CODES_PER_UNKNOWN * plans.coupled_unknowns(width)
        and _is_mixed(star, codes).sum() >= _CODES_PER_UNKNOWN * between_banks
    )


def too_many_points(points: int) -> str | None:
    if points <= MAX_POINTS:
        return None
    return f"a coupled fit's limit is {MAX_POINTS} frequencies, not {points}; sweep fewer points"


def obstacle(readings: Readings) -> str | None:
    """Why no further codes would allow a coupled model; None if they would."""
    if readings.frequency[0] <= 0:
        return "a coupled model cannot include 0 Hz; measure from a frequency above it"
    if excess := too_many_points(len(readings.frequency)):
        return excess
    if not readings.is_symmetric:
        return (
            f"a coupled model is reciprocal, but S21 and S12 differ by {readings.asymmetry:.2g} rms; "
            "measure all four parameters with a calibrated VNA"
        )
    return plans.coupled_obstacle(readings.tuner)


def missing_codes(readings: Readings) -> Integers:
    """Codes that would complete the readings; empty if they determine a coupled model."""
    planned = np.unique(plans.coupled_plan(readings.tuner))
    missing = [
        planned[in_mode(readings.tuner, star, planned)]
        for star in natural_stars(readings.tuner)
        if not _determines(star, readings.codes[in_mode(readings.tuner, star, readings.codes)])
    ]
    return np.setdiff1d(np.concatenate([planned[:0], *missing]), readings.codes)


def has_few_mixed_codes(readings: Readings) -> bool:
    """Whether some mode has under half as many codes that change several banks as the coupled plan has."""
    tuner, planned = readings.tuner, np.unique(plans.coupled_plan(readings.tuner))

    def mixed(star: Star, codes: Integers) -> int:
        return int(_is_mixed(star, codes[in_mode(tuner, star, codes)]).sum())

    return any(2 * mixed(star, readings.codes) < mixed(star, planned) for star in natural_stars(tuner))


def sample(star: Star, codes: Integers) -> Integers:
    """Which of a mode's codes to fit: all, or of very many a sample that keeps the small settings."""
    likelihood = np.prod([1 / (stage.of(codes) + 1.0) for stage in star.stages], axis=0)
    chance = likelihood / likelihood.mean() + 1
    size = min(len(codes), _MOST_CODES)
    return np.sort(np.random.default_rng(0).choice(len(codes), size, replace=False, p=chance / chance.sum()))


def kept_codes(star: Star, codes: Integers) -> Flags:
    """Which codes a first fit uses, so that the others can check it."""
    order = np.random.default_rng(0).permutation(np.flatnonzero(codes != star.base))
    order = order[np.argsort(~_is_mixed(star, codes[order]), kind="stable")]
    left_out = int(np.ceil(_LEFT_OUT_SHARE * len(order)))
    while True:
        kept = np.ones(len(codes), dtype=bool)
        kept[order[:left_out]] = False
        if not left_out or _determines(star, codes[kept]):
            return kept
        left_out //= 2
