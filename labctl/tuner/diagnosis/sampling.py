"""One pass over a cube, which keeps a bounded share of it for the other checks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labctl.rf.arrays import Complexes, Flags, Integers, Reals
from labctl.rf.twoport import largest_gain
from labctl.tuner.readings import Rows, loads_of, roughness

MOST_ROWS = 1 << 16

_MATRICES_AT_ONCE = 1 << 17
_NOISE_ROWS = 64
_LEAST_NOISE = 1e-6  # A cube holds single precision.


def power(difference: Complexes) -> Reals:
    """The mean square over the last two axes: frequencies and S-parameters."""
    return np.asarray(np.mean(difference.real**2 + difference.imag**2, axis=(-2, -1)))


def spread(count: int, most: int) -> Integers:
    """At most `most` indices below `count`, evenly spaced."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.int64))


@dataclass(frozen=True)
class Survey:
    """The usable rows, in measuring order."""

    rows: Integers
    codes: Integers
    frequency: Reals
    s: Complexes
    """(rows, kept frequencies, entries)."""
    entries: Integers
    """Which of S11, S12, S21 and S22 were measured."""
    invalid: Integers
    """Rows that hold something other than numbers."""
    noise: float | None
    gain: Reals
    """(rows, 3): the greatest ratio of wave out to wave in, its upper decile along frequency, and where it peaks."""
    asymmetry: Reals
    """The same of |S21 - S12|."""
    load: Complexes | None = None
    """At each kept frequency: the reflection on port 2, if S22 was not measured and that is known."""

    @cached_property
    def repeats(self) -> list[Integers]:
        """For each code read more than once, its places here; the most repeated first."""
        return _repeats(self.codes)


def _repeats(codes: Integers) -> list[Integers]:
    order = np.argsort(codes, kind="stable")
    _, starts, counts = np.unique(codes[order], return_index=True, return_counts=True)
    return [order[starts[i] : starts[i] + counts[i]] for i in np.argsort(-counts, kind="stable") if counts[i] > 1]


def flat(source: Rows, rows: Integers) -> Complexes:
    """(rows, frequencies, S-parameters)."""
    return source.read(rows).reshape(len(rows), len(source.frequency), source.ports**2)


def measured_entries(s: Complexes) -> Integers:
    """A forward-only analyser fills S12 and S22 with zeros, with NaN, or with copies of S21 and S11."""
    if s.shape[-1] == 1:
        return np.array([0])
    s = np.where(np.isfinite(s), s, 0)
    if s[..., 3].any() and not (np.array_equal(s[..., 3], s[..., 0]) and np.array_equal(s[..., 1], s[..., 2])):
        return np.arange(4)
    return np.array([0, 2]) if s[..., 2].any() else np.array([0])


def _peaks(values: Reals, frequency: Reals) -> Reals:
    decile = int(0.9 * (len(frequency) - 1))
    return np.column_stack([values.max(axis=1), np.partition(values, decile)[:, decile], frequency[values.argmax(1)]])


def _noise(source: Rows, rows: Integers, entries: Integers) -> float | None:
    """From repeated codes if there are any, else from the roughness of the traces."""
    points = len(source.frequency)
    most = max(min(_NOISE_ROWS, _MATRICES_AT_ONCE // points), 1)
    groups = _repeats(source.codes[rows])[:most]
    if groups:
        pairs = rows[np.concatenate([np.column_stack([group[:-1], group[1:]]) for group in groups])[:most]]
        change = (flat(source, pairs[:, 0]) - flat(source, pairs[:, 1]))[..., entries]
        # Drift and a failed relay are smooth along frequency, and noise is not.
        variances = power(np.diff(change, 2, axis=1)) / 12 if points > 8 else power(change) / 2
        if variances.any():
            return max(float(np.median(variances)) ** 0.5, _LEAST_NOISE)
    rough = [roughness(s) for s in flat(source, rows[spread(len(rows), most)])[..., entries]]
    return None if None in rough else max(float(np.quantile(np.square(np.array(rough)), 0.25)) ** 0.5, _LEAST_NOISE)


def examined_rows(done: Flags) -> Integers:
    finished = np.flatnonzero(done)
    if len(finished) <= MOST_ROWS:
        return finished
    # Evenly spaced rows of a counting plan would never move the low bits.
    return np.sort(np.random.default_rng(0).choice(finished, MOST_ROWS, replace=False))


def survey(source: Rows, rows: Integers, kept: Integers) -> Survey:
    """Reads these rows, of which there is at least one, and keeps these of their frequencies."""
    step = max(_MATRICES_AT_ONCE // len(source.frequency), 1)
    entries = measured_entries(flat(source, rows[spread(len(rows), min(step, _NOISE_ROWS))]))
    s = np.empty((len(rows), len(kept), len(entries)), dtype=np.complex128)
    valid = np.empty(len(rows), dtype=bool)
    gain, asymmetry = np.zeros((2, len(rows), 3))
    for start in range(0, len(rows), step):
        here = slice(start, start + step)
        block = flat(source, rows[here])[..., entries]
        # Instruments mark a failed point with a huge number, such as 9.91e37.
        valid[here] = (np.abs(block) < 1e6).all(axis=(1, 2)) & block.any(axis=(1, 2))
        block[~valid[here]] = 0
        s[here] = block[:, kept]
        if len(entries) < 4:
            gain[here] = _peaks(np.linalg.norm(block, axis=-1), source.frequency)
        else:
            gain[here] = _peaks(largest_gain(block.reshape(*block.shape[:2], 2, 2)), source.frequency)
            asymmetry[here] = _peaks(np.abs(block[..., 1] - block[..., 2]), source.frequency)
    good = rows[valid]
    noise = _noise(source, good, entries) if len(good) else None
    load = loads_of(source, rows[:1])[0, kept]
    return Survey(
        good,
        source.codes[good],
        source.frequency[kept],
        s[valid],
        entries,
        rows[~valid],
        noise,
        gain[valid],
        asymmetry[valid],
        load if len(entries) < 4 and np.isfinite(load).all() else None,
    )
