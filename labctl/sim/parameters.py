"""The quantities that simulated supplies, meters and chambers set and read."""

import math
from collections.abc import Callable

import numpy as np

from labctl.config.bench_file import BenchFile
from labctl.config.described import Parameter
from labctl.config.simulation_file import SimulatedParameter, Simulation
from labctl.rf.units import parse_quantity

ROOM = 25.0
_METER_NOISE = 0.001


class Quantity:
    """A value that approaches its set point exponentially."""

    def __init__(self, parameter: Parameter, settings: SimulatedParameter, clock: Callable[[], float]) -> None:
        usual = ROOM if parameter.unit in ("degC", "°C", "C") else float(parameter.set is None)
        self.settings, self._clock = settings, clock
        self.power_on = usual if settings.value is None else parse_quantity(settings.value, parameter.unit)
        self.noise = (parameter.set is None) * _METER_NOISE if settings.noise is None else settings.noise
        self.set_point = self._start = self.power_on
        self._since = clock()

    @property
    def value(self) -> float:
        left = math.exp((self._since - self._clock()) / self.settings.lag) if self.settings.lag else 0.0
        return self.set_point + (self._start - self.set_point) * left

    def set(self, value: float) -> None:
        self._start, self._since, self.set_point = self.value, self._clock(), value


class Quantities(dict[str, Quantity]):
    """By name, such as "oven.temperature"."""

    def __init__(self, bench: BenchFile, settings: Simulation, clock: Callable[[], float]) -> None:
        for name, parameter in bench.parameters.items():
            if name.partition(".")[0] in bench.simulated_instruments:
                self[name] = Quantity(parameter, settings.parameters.get(name, SimulatedParameter()), clock)
        self._random = np.random.default_rng([settings.seed, 10])

    def reading(self, name: str) -> float:
        own = self[name]
        value = own.settings.gain * self[own.settings.follows].value if own.settings.follows else own.value
        return value + own.noise * float(self._random.standard_normal())
