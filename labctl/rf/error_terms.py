"""The twelve error terms of a VNA: removing them from readings, and extending them by fixtures.

Terms have the shape (frequencies, 2, 6): the forward and the reverse direction, each with the six of NAMES.
"""

import numpy as np

from labctl.rf.arrays import Complexes
from labctl.rf.twoport import entries, input_reflection, matrix

NAMES = ("directivity", "source match", "reflection tracking", "load match", "transmission tracking", "isolation")


def perfect(points: int) -> Complexes:
    """The terms of a VNA without errors."""
    return np.tile(np.array([0, 0, 1, 0, 1, 0], np.complex128), (points, 2, 1))


def flipped(s: Complexes) -> Complexes:
    """A two-port turned round."""
    return s[..., ::-1, ::-1]


def _one_way(terms: Complexes, near: Complexes, far: Complexes) -> Complexes:
    directivity, source, reflection, load, transmission, isolation = terms.T
    n11, n12, n21, n22 = entries(near)
    inward, outward = 1 / (1 - source * n11), far[..., 1, 0] / (1 - far[..., 1, 1] * load)
    extended = (
        directivity + reflection * n11 * inward,
        n22 + n12 * n21 * source * inward,
        reflection * n12 * n21 * inward**2,
        input_reflection(far, load),
        transmission * n21 * inward * outward,
        isolation,
    )
    return np.stack(extended, axis=-1)


def behind_fixtures(terms: Complexes, before: Complexes, after: Complexes) -> Complexes:
    """The terms at the device in the chain: port 1, `before`, the device, `after`, port 2."""
    reverse = _one_way(terms[:, 1], flipped(after), flipped(before))
    return np.stack([_one_way(terms[:, 0], before, after), reverse], axis=1)


def corrected(terms: Complexes, raw: Complexes) -> Complexes:
    """The device behind a reading of shape (frequencies, ports, ports)."""
    directivity, source, reflection, load, transmission, isolation = terms.T
    a = (raw[:, 0, 0] - directivity[0]) / reflection[0]
    if raw.shape[1] == 1:
        return np.asarray(a / (1 + a * source[0]))[:, None, None]
    d = (raw[:, 1, 1] - directivity[1]) / reflection[1]
    b, c = (raw[:, 0, 1] - isolation[1]) / transmission[1], (raw[:, 1, 0] - isolation[0]) / transmission[0]
    first, second, loop = 1 + a * source[0], 1 + d * source[1], b * c
    s = matrix(
        a * second - loop * load[0], b * (first - a * load[1]), c * (second - d * load[0]), d * first - loop * load[1]
    )
    return np.asarray(s / (first * second - loop * load[0] * load[1])[:, None, None])


def corrected_forward(terms: Complexes, raw: Complexes) -> Complexes:
    """S11 and S21 from one direction alone. The mismatch of port 2 stays in them, as S22 and S12 are not known."""
    s11 = corrected(terms, raw[:, :1, :1])[:, 0, 0]
    _, source, _, _, transmission, isolation = terms[:, 0].T
    return matrix(s11, 0, (raw[:, 1, 0] - isolation) / transmission * (1 - source * s11), 0)
