"""What a wire's metal or coating puts in series with each metre of it."""

import math
from typing import NamedTuple, TypeAlias

from scipy import special

from labctl.design.antenna.waves import FREE_SPACE_IMPEDANCE, MU_0, wavenumber


class Conductor(NamedTuple):
    conductivity: float

    def per_metre(self, frequency: float, radius: float) -> complex:
        """Of a round wire, at any skin depth."""
        inside = (1 - 1j) * math.sqrt(math.pi * frequency * MU_0 * self.conductivity)
        ratio = special.jve(0, inside * radius) / special.jve(1, inside * radius) if abs(inside * radius) < 1e6 else 1j
        return complex(inside * ratio / (2 * math.pi * radius * self.conductivity))


class Insulation(NamedTuple):
    permittivity: float
    outer_radius: float
    conductivity: float = 0.0

    def per_metre(self, frequency: float, radius: float) -> complex:
        """The inductance that slows a wave on the wire as much as the jacket does."""
        eps = complex(self.permittivity, -self.conductivity * FREE_SPACE_IMPEDANCE / wavenumber(frequency))
        return 1j * frequency * MU_0 * (1 - 1 / eps) * math.log(self.outer_radius / radius)


class SurfaceImpedance(NamedTuple):
    resistance: float
    reactance: float

    def per_metre(self, frequency: float, radius: float) -> complex:
        return complex(*self) / (2 * math.pi * radius)


Surface: TypeAlias = Conductor | Insulation | SurfaceImpedance
