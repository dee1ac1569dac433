"""Whether a model is sound, and reasons to distrust it that its overall error on held-out codes cannot show.

Most codes pass little, so those left out say little of the rare ones that match a load.
"""

import numpy as np

from labctl.rf.arrays import Flags, Reals
from labctl.rf.units import format_frequency
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.models.base import Model
from labctl.tuner.models.basis import natural_stars
from labctl.tuner.plans import varied_codes
from labctl.tuner.readings import Readings

_FREQUENCIES_TRIED = 16
_CODES_TRIED = 1000
_EXCESS_GAIN = 0.05
_SHARE_WITH_GAIN = 0.02
_LOPSIDED = 0.1


def where(frequency: Reals, flags: Flags) -> str:
    """The range of the flagged frequencies, in words."""
    low, high = map(format_frequency, frequency[flags][[0, -1]])
    return f"at {low}" if low == high else f"from {low} to {high}"


def false_gain(model: Model, readings: Readings) -> str | None:
    """Check that the model gives no gain where the readings have none."""
    if readings.largest_gain > 1 + _EXCESS_GAIN:
        return None
    rng = np.random.default_rng(0)
    codes = np.concatenate([varied_codes(star, _CODES_TRIED, rng) for star in natural_stars(model.tuner)])
    codes = codes[model.tuner.allows(codes)]
    frequency = model.frequency[np.unique(np.linspace(0, len(model.frequency) - 1, _FREQUENCIES_TRIED).astype(int))]
    gains = np.sum(np.abs(model.s(codes, frequency)) ** 2, axis=-2).max(axis=-1) ** 0.5
    flags = np.mean(gains > max(readings.largest_gain, 1) + _EXCESS_GAIN, axis=0) > _SHARE_WITH_GAIN
    if not flags.any():
        return None
    return (
        f"{where(frequency, flags)} it gives some codes gain, which no reading shows, so its matches there are "
        "unreliable; measure more codes that transmit well"
    )


def mirrored(model: Model, readings: Readings) -> str | None:
    """Check that the reverse parameters of an asymmetric tuner are not copies of the forward ones."""
    if not readings.is_mirrored or model.tuner.opaque_names:
        return None
    nominal = TunerCircuit(model.tuner).s(readings.codes[-_CODES_TRIED:], model.frequency[-1:])
    if np.abs(nominal[..., 0, 0] - nominal[..., 1, 1]).max() < _LOPSIDED:
        return None
    return (
        "S22 and S12 are copies of S11 and S21, as from a VNA that measures one way, and this tuner is not "
        "symmetric, so the matches are wrong; measure the tuner turned round too"
    )
