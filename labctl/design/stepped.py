"""Exact synthesis of stepped quarter-wave transformers.

With x = cos(theta), the reflected over the transmitted power is h² Tn(x / S)² for equal ripple and h² x^2n for a
maximally flat response. The zeros and poles of the reflection follow in closed form, and the steps are then peeled
off it one by one, as a pulse would meet them.
"""

import math
from typing import Literal

import numpy as np
from numpy.polynomial import polynomial

from labctl.rf import twoport
from labctl.rf.arrays import Reals

MAX_SECTIONS = 12

Response = Literal["chebyshev", "flat"]


def _mismatch(ratio: float) -> float:
    """Reflected over transmitted amplitude with no transformer."""
    return abs(ratio - 1) / (2 * math.sqrt(ratio))


def scale_factor(bandwidth: float) -> float:
    """S: the cosine of a section's electrical length at the band's lower edge."""
    return math.sin(math.pi * bandwidth / 4)


def bandwidth_of(scale: float) -> float:
    """The fractional bandwidth that has the scale factor S."""
    return 4 / math.pi * math.asin(scale)


def max_reflection(ratio: float, sections: int, bandwidth: float, response: Response = "chebyshev") -> float:
    """The largest within the band."""
    edge = scale_factor(bandwidth)
    h = _mismatch(ratio) * (edge**sections if response == "flat" else 1 / math.cosh(sections * math.acosh(1 / edge)))
    return h / math.hypot(1, h)


def bandwidth_for(ratio: float, sections: int, ripple: float, response: Response = "chebyshev") -> float:
    """The fractional band within which the reflection keeps to `ripple`; 2 if it always does."""
    excess = _mismatch(ratio) * math.sqrt(1 - ripple**2) / ripple
    if excess <= 1:
        return 2.0
    edge = excess ** (-1 / sections) if response == "flat" else 1 / math.cosh(math.acosh(excess) / sections)
    return bandwidth_of(edge)


def fewest_sections(ratio: float, bandwidth: float, ripple: float, response: Response = "chebyshev") -> int:
    """It may be more than MAX_SECTIONS."""
    excess, edge = _mismatch(ratio) * math.sqrt(1 - ripple**2) / ripple, scale_factor(bandwidth)
    if excess <= 1:
        return 1
    grow = math.log if response == "flat" else math.acosh
    return max(1, math.ceil(grow(excess) / max(grow(1 / edge), 1e-300) - 1e-9))


def step_impedances(
    source: float, load: float, sections: int, bandwidth: float, response: Response = "chebyshev"
) -> Reals:
    """From the source end."""
    ratio, edge = load / source, scale_factor(bandwidth)
    if abs(ratio - 1) < 1e-9 or (edge == 1 and response == "chebyshev"):
        return np.full(sections, math.sqrt(source * load))
    angles = (np.arange(sections) + 0.5) * np.pi / sections
    if response == "flat":
        zeros, poles = np.zeros(sections), _mismatch(ratio) ** (-1 / sections) * np.exp(1j * angles)
    else:
        h = _mismatch(ratio) / math.cosh(sections * math.acosh(1 / edge))
        zeros, poles = edge * np.cos(angles), edge * np.cos(angles + 1j * math.asinh(1 / h) / sections)
    # Polynomials in the round-trip delay of one section, exp(-2j theta). A stable pole lies outside the unit circle.
    delays = np.exp(-2j * np.arccos(poles))
    below = polynomial.polyfromroots(np.where(np.abs(delays) > 1, delays, 1 / delays)).real
    above = polynomial.polyfromroots(np.exp(-2j * np.arccos(zeros))).real
    # At 0 Hz the lines vanish.
    above *= twoport.reflection(ratio, 1).real * below.sum() / above.sum()
    half, impedance = [], source
    for _ in range(sections // 2):
        step = above[0] / below[0]
        impedance = float(twoport.impedance(step, impedance).real)
        half.append(impedance)
        above, below = (above - step * below)[1:], (below - step * above)[:-1]
    # The second half mirrors the first, which spares it the rounding that peeling gathers.
    middle = [math.sqrt(source * load)] * (sections % 2)
    return np.array([*half, *middle, *(source * load / each for each in reversed(half))])
