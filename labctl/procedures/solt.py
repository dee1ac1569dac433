"""Error terms from readings of the standards, by scikit-rf, unless the readings cannot be of those standards."""

from itertools import combinations
from typing import NoReturn

import numpy as np

from labctl.config.calibration_kit import REFLECTS
from labctl.errors import BenchError
from labctl.rf import error_terms
from labctl.rf.arrays import Complexes, Reals

# Two standards must differ by this many times the noise, and by this share of the widest pair's difference.
_LEAST_OVER_NOISE = 10
_LEAST_SHARE = 0.05
# A port that is passive reflects less than all. A load taken for a short or an open makes it seem to reflect 3.
_WORST_MATCH = 0.9


def _refuse(problem: str) -> NoReturn:
    raise BenchError(f"the calibration is refused, and nothing was saved: {problem}")


def _check_distinct(measured: Complexes, noise: float, port: int) -> None:
    seen = dict(zip(REFLECTS, measured[:3, :, port, port], strict=True))
    apart = {pair: np.abs(seen[pair[0]] - seen[pair[1]]) for pair in combinations(REFLECTS, 2)}
    least = np.maximum(_LEAST_OVER_NOISE * noise, _LEAST_SHARE * np.max(list(apart.values()), axis=0))
    for (first, second), distance in apart.items():
        if (distance <= least).any():
            _refuse(f"the {first} and the {second} read alike on port {port + 1}; check that each was connected")
    if len(measured) > len(REFLECTS):
        leak, passed = measured[2:, :, 1 - port, port]
        if (np.abs(passed - leak) <= np.maximum(_LEAST_OVER_NOISE * noise, np.abs(leak))).any():
            _refuse("the thru passes no more than the load does; check that it joined the two ports, and only then")


def _is_inverted(frequency: Reals, tracking: Complexes) -> bool:
    """Whether the phase, followed down to 0 Hz, ends at half a turn. No cable does that."""
    if len(frequency) < 5 or frequency[0] > frequency[-1] / 3:
        return False
    phase = np.unwrap(np.angle(tracking))
    line = np.polynomial.Polynomial.fit(frequency, phase, 1)
    return bool(np.abs(line(frequency) - phase).max() < 0.5 and np.cos(line(0.0)) < -0.7)


def _terms(frequency: Reals, measured: Complexes, defined: Complexes, forward_only: bool) -> Complexes:
    import skrf
    from skrf.calibration import OnePort, TwelveTerm

    axis = skrf.Frequency.from_f(frequency, unit="Hz")
    if forward_only and measured.shape[-1] == 2:
        # The second direction is the first again, since it is the device that will be turned round.
        measured = np.stack([measured[..., 0], measured[..., ::-1, 0]], axis=-1)
    readings, ideals = ([skrf.Network(frequency=axis, s=s.copy()) for s in each] for each in (measured, defined))
    terms = error_terms.perfect(len(frequency))
    if measured.shape[-1] == 1:
        found = OnePort(readings, ideals).coefs
        terms[:, 0, :3] = np.transpose([found[name] for name in error_terms.NAMES[:3]])
        return terms
    found = TwelveTerm(readings, ideals, n_thrus=1, isolation=readings[2]).coefs
    for way, direction in enumerate(("forward", "forward" if forward_only else "reverse")):
        terms[:, way] = np.transpose([found[f"{direction} {name}"] for name in error_terms.NAMES])
    return terms


def solve(
    frequency: Reals,
    measured: Complexes,
    defined: Complexes,
    noise: float,
    *,
    forward_only: bool = False,
    check_polarity: bool = True,
) -> Complexes:
    """Terms from the short, open and load, and with two ports the thru: (standards, frequencies, ports, ports).

    The load's transmission is the isolation. `noise` is the rms error of a reading.
    """
    ports = range(1 if forward_only else measured.shape[-1])
    for port in ports:
        _check_distinct(measured, noise, port)
    terms = _terms(frequency, measured, defined, forward_only)
    for port in ports:
        _, source, tracking, load, _, _ = terms[:, port].T
        if not np.median(np.abs(source)) < _WORST_MATCH:
            _refuse(f"on port {port + 1} the load seems to have changed places with the open or the short")
        if not np.median(np.abs(load)) < _WORST_MATCH:
            _refuse(f"through the thru, port {2 - port} reflects everything; check the thru and its definition")
        if check_polarity and _is_inverted(frequency, tracking):
            _refuse(
                f"on port {port + 1} the open and the short seem to have changed places. If they were right, this "
                "VNA's raw data is inverted: set `check_polarity: false` under `calibration` in the bench file"
            )
    return terms
