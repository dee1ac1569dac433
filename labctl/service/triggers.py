"""When the service tunes by itself: the antenna has drifted, or the radio has moved."""

import math

import numpy as np

from labctl.experiment.setup import ServiceSettings
from labctl.rf import twoport
from labctl.rf.arrays import Complexes
from labctl.rf.bands import band_of

# Two readings differ by this many times the noise's rms about once in 270,000.
_NOISE_SPREAD = 5.0
_CONFIRMATIONS = 2


class Drift:
    """A match has drifted when it is no longer one and has moved since its tune, on two checks running.

    Going by the movement keeps an antenna that sits on the limit, or that no code matches, from being tuned for ever.
    The antenna's own mismatch counts as well, since the code left on a broken feed line may hide its repair.
    """

    def __init__(self, vswr: float, hysteresis: float, noise: float | None) -> None:
        band = twoport.reflection_limit(vswr + hysteresis) - twoport.reflection_limit(vswr)
        self._least = max(band, _NOISE_SPREAD * (noise or 0))
        self._tuned: Complexes | None = None
        self._antenna, self._count = 0.0, 0

    def start_from(self, reflection: Complexes | None, antenna: float = 0.0) -> None:
        """`antenna` is its |reflection|. With None, no sound tune chose the code, so any mismatch is a drift."""
        self._tuned, self._antenna, self._count = reflection, antenna, 0

    def has_drifted(self, reflection: Complexes, antenna: float | None, *, is_matched: bool) -> bool:
        """`antenna` is None unless it was read directly."""
        moved = math.inf if self._tuned is None else np.abs(reflection - self._tuned).max()
        if antenna is not None:
            moved = max(moved, abs(antenna - self._antenna))
        self._count = self._count + 1 if not is_matched and moved > self._least else 0
        return self._count >= _CONFIRMATIONS

    @property
    def is_suspected(self) -> bool:
        """Whether the next check should come at once, to confirm the last."""
        return 0 < self._count < _CONFIRMATIONS


class Dial:
    """The radio's transmit frequency, and whether it has come to rest somewhere new."""

    def __init__(self, settings: ServiceSettings, *, whole_band: bool) -> None:
        self._settings, self._whole_band = settings, whole_band
        self.frequency: float | None = None
        self._since = 0.0
        self._dealt_with: float | None = None

    def read(self, frequency: float | None, now: float) -> None:
        if frequency != self.frequency:
            self.frequency, self._since = frequency, now

    def accept(self) -> None:
        """The present frequency needs no tune."""
        self._dealt_with = self.frequency or self._dealt_with

    def forget(self) -> None:
        """The present frequency needs a tune, even if it has had one."""
        self._dealt_with = None

    def is_still(self, now: float) -> bool:
        return now - self._since >= self._settings.hold_off

    def is_near(self, other: float | None) -> bool:
        if self.frequency is None or other is None:
            return False
        if self._whole_band and (band := band_of(self.frequency)):
            return band == band_of(other)
        return abs(self.frequency - other) < self._settings.step

    def new_frequency(self, now: float) -> float | None:
        is_new = self._settings.follow and self.is_still(now) and not self.is_near(self._dealt_with)
        return self.frequency if is_new else None
