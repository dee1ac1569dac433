"""Which codes to measure, and in what order."""

from typing import Literal

import numpy as np

from labctl.errors import InputError
from labctl.rf.arrays import Integers
from labctl.tuner.spec import Tuner
from labctl.tuner.star import Star, natural_stars

PlanChoice = Literal["cascade", "table"]

MAX_ROWS = 1 << 22
VERIFICATION_CODES = 48

# The base code's noise enters every prediction, so it is read again after this many other codes.
_BASE_INTERVAL = 20


def _gray(bits: int) -> Integers:
    counter = np.arange(1 << bits, dtype=np.int64)
    return counter ^ (counter >> 1)


def _check_size(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"the plan has {rows} codes, and the limit is {MAX_ROWS}; use the minimal plan or a sample")


def every_code(tuner: Tuner) -> Integers:
    """In Gray order, so that one relay moves at each step."""
    _check_size(1 << tuner.bits)
    return _gray(tuner.bits)


def random_codes(tuner: Tuner, count: int, seed: int = 0) -> Integers:
    """Distinct codes, each as likely as any other."""
    if not 1 <= count <= 1 << tuner.bits:
        raise InputError(f"{tuner.name} has {1 << tuner.bits} codes, so the count must be from 1 to that")
    _check_size(count)
    return np.random.default_rng(seed).choice(1 << tuner.bits, count, replace=False).astype(np.int64)


def varied_codes(star: Star, count: int, rng: np.random.Generator) -> Integers:
    """Codes of the star's mode, half of them with small settings as likely as large: high bands use those."""
    codes = np.full(count, star.base, dtype=np.int64)
    for stage in star.stages:
        even = rng.integers(stage.size, size=count)
        logarithmic = np.floor((stage.size + 1) ** rng.random(count)).astype(np.int64) - 1
        codes = stage.put(codes, np.where(np.arange(count) % 2, even, logarithmic))
    return codes


def _verification_codes(star: Star, count: int, rng: np.random.Generator) -> list[int]:
    if len(star.stages) < 2:
        return []
    drawn = varied_codes(star, 20 * count, rng)
    return list(dict.fromkeys(drawn[~np.isin(drawn, star.codes)].tolist()))[:count]


def cascade_plan(tuner: Tuner, verification: int = VERIFICATION_CODES, seed: int = 0) -> Integers:
    """Every setting of each bank with the others at base, in each mode, then codes that check the model."""
    rng = np.random.default_rng(seed)
    stars = natural_stars(tuner)
    share = -(-verification // max(sum(len(star.stages) > 1 for star in stars), 1))
    plan: list[int] = []
    for star in stars:
        arms = np.concatenate([star.base ^ (_gray(stage.width)[1:] << stage.shift) for stage in star.stages])
        for start in range(0, len(arms), _BASE_INTERVAL):
            plan += [star.base, *arms[start : start + _BASE_INTERVAL].tolist()]
        plan += [star.base, *_verification_codes(star, share, rng)]
    return np.array(plan, dtype=np.int64)


def plan(tuner: Tuner, model: str = "cascade", *, verification: int = VERIFICATION_CODES, seed: int = 0) -> Integers:
    """The fewest codes that a kind of model needs, verification codes included, in measuring order."""
    if model == "cascade":
        return cascade_plan(tuner, verification, seed)
    if model == "table":
        return every_code(tuner)
    raise InputError(f"there is no plan for a model {model!r}; choose cascade or table")
