"""Which codes to measure, and in what order."""

import numpy as np

from labctl.errors import InputError
from labctl.rf.arrays import Integers
from labctl.tuner.allowed import allowed_codes, code_count
from labctl.tuner.description import Tuner
from labctl.tuner.models.basis import Star, natural_stars
from labctl.tuner.models.kinds import KINDS, VERIFICATION_CODES, model_kind

MAX_ROWS = 1 << 22
MAX_COUPLED_BITS = 28
QUICK_VERIFICATION_CODES = 8

# The base code's noise enters every prediction, so it is read again after this many other codes.
_BASE_INTERVAL = 20
# A coupled fit leans on no one code, and reads the base again only to show noise and drift.
_COUPLED_BASE_INTERVAL = 80
_COUPLED_CODES_PER_BIT = 31


def _gray(bits: int) -> Integers:
    counter = np.arange(1 << bits, dtype=np.int64)
    return counter ^ (counter >> 1)


def _check_size(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"the plan has {rows} codes, and the limit is {MAX_ROWS}; use the minimal plan or a sample")


def every_code(tuner: Tuner) -> Integers:
    """In Gray order, so that one relay moves at each step; or else the allowed codes, rising."""
    if tuner.is_restricted:
        return allowed_codes(tuner).copy()
    _check_size(1 << tuner.bits)
    return _gray(tuner.bits)


def random_codes(tuner: Tuner, count: int, seed: int = 0) -> Integers:
    """Distinct codes, each as likely as any other."""
    if not 1 <= count <= code_count(tuner):
        raise InputError(f"{tuner.name} has {code_count(tuner)} codes, so the count must be from 1 to that")
    _check_size(count)
    drawn = np.random.default_rng(seed).choice(code_count(tuner), count, replace=False).astype(np.int64)
    return allowed_codes(tuner)[drawn] if tuner.is_restricted else drawn


def varied_codes(star: Star, count: int, rng: np.random.Generator) -> Integers:
    """Codes of the star's mode, half of them with small settings as likely as large: high bands use those."""
    codes = np.full(count, star.base, dtype=np.int64)
    for stage, settings in zip(star.stages, star.settings, strict=True):
        even = rng.integers(len(settings), size=count)
        logarithmic = np.floor((len(settings) + 1) ** rng.random(count)).astype(np.int64) - 1
        codes = stage.put(codes, settings[np.where(np.arange(count) % 2, even, logarithmic)])
    return codes


def _verification_codes(tuner: Tuner, star: Star, count: int, rng: np.random.Generator) -> list[int]:
    if len(star.stages) < 2:
        return []
    drawn = varied_codes(star, 20 * count, rng)
    return list(dict.fromkeys(drawn[~np.isin(drawn, star.codes) & tuner.allows(drawn)].tolist()))[:count]


def _bypass_check(tuner: Tuner, star: Star) -> list[int]:
    """A bypass that fails to close shows only with the banks far from a through."""
    code = star.base ^ ((1 << tuner.mode_field.shift) - 1)
    return [] if tuner.stages(star.base) or not tuner.allows(code) else [code]


def _with_base(star: Star, codes: Integers, interval: int) -> list[int]:
    """The codes, with the base before them, after them, and at intervals."""
    runs = ([star.base, *codes[start : start + interval].tolist()] for start in range(0, len(codes), interval))
    return [*(code for run in runs for code in run), star.base]


def _verification_share(stars: list[Star], verification: int) -> int:
    return -(-verification // max(sum(len(star.stages) > 1 for star in stars), 1))


def star_plan(tuner: Tuner, stars: list[Star], verification: int, seed: int) -> Integers:
    """Every setting of each stage with the others at base, in each mode, then codes that check the model."""
    rng, share = np.random.default_rng(seed), _verification_share(stars, verification)
    plan: list[int] = []
    for star in (star for star in stars if tuner.allows(star.base)):
        arms = np.concatenate([star.base ^ (_gray(stage.width)[1:] << stage.shift) for stage in star.stages])
        arms = star.allowed(tuner, arms[np.isin(arms, star.codes)])
        plan += [*_with_base(star, arms, _BASE_INTERVAL), *_verification_codes(tuner, star, share, rng)]
        plan += _bypass_check(tuner, star) if verification else []
    return np.array(plan, dtype=np.int64)


def cascade_plan(tuner: Tuner, verification: int = VERIFICATION_CODES, seed: int = 0) -> Integers:
    """Every setting of each bank."""
    return star_plan(tuner, natural_stars(tuner), verification, seed)


def coupled_unknowns(bits: int) -> int:
    """The complex numbers in S0, U and K."""
    return 3 + 2 * bits + bits * (bits - 1) // 2


def coupled_excess(tuner: Tuner) -> str | None:
    """Why a coupled model of the tuner is too large to search; None if it is not."""
    if tuner.bits <= MAX_COUPLED_BITS:
        return None
    return (
        f"a coupled model's search works out every code, so its limit is {MAX_COUPLED_BITS} bits, and {tuner.name} "
        f"has {tuner.bits}; leave the smallest parts out of the tuner file"
    )


def coupled_obstacle(tuner: Tuner) -> str | None:
    """Why the tuner can have no coupled model; None if it can."""
    if opaque := [bank.name for bank in tuner.banks if bank.kind == "opaque"]:
        return (
            f"a coupled model starts from the nominal circuit, and the bank {opaque[0]!r} is opaque; "
            "give its kind and values in the tuner file"
        )
    if tuner.is_restricted:
        return "a coupled model needs every relay to move freely; remove `select` and `forbidden` from the tuner file"
    return coupled_excess(tuner)


def coupled_plan(tuner: Tuner, verification: int = VERIFICATION_CODES, seed: int = 0) -> Integers:
    """Varied codes in each mode, with about eight numbers measured for each unknown."""
    if reason := coupled_obstacle(tuner):
        raise InputError(f"{reason}, or use the cascade plan")
    rng, stars = np.random.default_rng(seed), natural_stars(tuner)
    plan: list[int] = []
    for star in stars:
        bits = sum(stage.width for stage in star.stages)
        count = max(_COUPLED_CODES_PER_BIT * bits, 5 * coupled_unknowns(bits) // 2)
        count += _verification_share(stars, verification)
        if count >= 1 << bits:
            codes = star.base ^ _gray(bits)[1:]
        else:
            drawn = varied_codes(star, 20 * count, rng)
            codes = np.array(list(dict.fromkeys(drawn[drawn != star.base].tolist()))[:count])
        plan += _with_base(star, codes, _COUPLED_BASE_INTERVAL)
        plan += _bypass_check(tuner, star) if verification else []
    return np.array(plan, dtype=np.int64)


def plan(tuner: Tuner, model: str = "cascade", *, verification: int | None = None, seed: int = 0) -> Integers:
    """Choose the codes to measure for a kind of model.

    Args:
        tuner: From `load_tuner`.
        model: "circuit", "cascade", "quick", "coupled" or "table".
        verification: How many codes to add for checking the model. The default depends on the model.
        seed: Selects the random codes.

    Returns:
        The codes in measuring order. Some repeat, to show noise and drift.

    Raises:
        InputError: If the model is unknown or does not suit the tuner, or the plan is too large.
    """
    if not isinstance(tuner, Tuner):
        raise InputError("a plan is made from a Tuner; read its file with labctl.load_tuner first")
    if model not in KINDS:
        raise InputError(f"there is no plan for a model {model!r}; choose one of {', '.join(KINDS)}")
    kind = model_kind(model)
    return kind.plan(tuner, kind.verification if verification is None else verification, seed)
