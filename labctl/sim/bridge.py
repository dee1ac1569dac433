"""An imperfect SWR bridge between the simulated radio and the tuner."""

from collections.abc import Callable

import numpy as np

_DIRECTIVITY, _GAIN_ERROR, _NOISE, _FULL_SCALE = 10 ** (-30 / 20), 0.05, 0.005, 99.0


class Bridge:
    def __init__(self, reflection: Callable[[float], complex], seed: int) -> None:
        self._reflection, self._random = reflection, np.random.default_rng([seed, 14])
        self._leak = _DIRECTIVITY * np.exp(2j * np.pi * self._random.random())
        self._gain = 1 + _GAIN_ERROR * self._random.uniform(-1, 1)
        self.carrier: Callable[[], tuple[float, float]] = lambda: (0.0, 0.0)
        """The radio's frequency and its watts, which are 0 unless it is sending a carrier."""
        self._last = 1.0

    def watts(self) -> float:
        return self.carrier()[1]

    def vswr(self) -> float:
        """Without a carrier it keeps its last value."""
        hertz, watts = self.carrier()
        if watts:
            size = abs(self._gain * abs(self._reflection(hertz) + self._leak) + self._random.normal(0, _NOISE))
            self._last = min((1 + size) / (1 - size), _FULL_SCALE) if size < 1 else _FULL_SCALE
        return self._last
