"""Lossy ground: its constants, and how it reflects a plane wave."""

import math
from typing import NamedTuple

import numpy as np

from labctl.design.antenna.waves import FREE_SPACE_IMPEDANCE, wavenumber
from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Reals

_MOST_PERMITTIVITY, _MOST_CONDUCTIVITY = 1e9, 1e12


class Soil(NamedTuple):
    """A relative `permittivity`, and a `conductivity` in S/m."""

    permittivity: float
    conductivity: float
    far_field_only: bool = False
    """The currents are those over perfect ground."""

    def __str__(self) -> str:
        return f"permittivity {self.permittivity:g}, {self.conductivity:g} S/m"

    def checked(self) -> "Soil":
        if not (1 <= self.permittivity <= _MOST_PERMITTIVITY and 0 <= self.conductivity <= _MOST_CONDUCTIVITY):
            raise InputError(
                f"no soil has {self}; give a permittivity of 1 or more and a conductivity, as in 13 and 0.005"
            )
        return self

    @property
    def is_air(self) -> bool:
        return (self.permittivity, self.conductivity) == (1, 0)

    def complex_permittivity(self, frequency: float) -> complex:
        """Never quite lossless, which keeps square roots on their proper branch."""
        return complex(self.permittivity, -self.conductivity * FREE_SPACE_IMPEDANCE / wavenumber(frequency) - 1e-12)

    def image_weights(self, frequency: float, cosine: Reals) -> Complexes:
        """What the soil reflects as a share of what perfect ground would: (..., 2), for the theta and phi parts."""
        eps = self.complex_permittivity(frequency)
        root = np.sqrt(eps - 1 + cosine**2)
        return np.stack([(eps * cosine - root) / (eps * cosine + root), (root - cosine) / (root + cosine)], axis=-1)


SOILS = {
    "very-poor": Soil(5, 0.001),
    "poor": Soil(10, 0.002),
    "average": Soil(13, 0.005),
    "good": Soil(17, 0.015),
    "very-good": Soil(20, 0.03),
    "fresh-water": Soil(80, 0.001),
    "sea": Soil(81, 5.0),
}


def ground_named(text: str) -> Soil | bool:
    """A soil by its name or its two constants; True for perfect ground, and False for free space."""
    if (known := {"free": False, "perfect": True, **SOILS}.get(text.lower())) is not None:
        return known  # type: ignore[return-value]
    try:
        permittivity, conductivity = map(float, text.split(","))
    except ValueError:
        permittivity = conductivity = math.nan
    if math.isnan(permittivity):
        raise InputError(
            f"there is no ground {text!r}; use perfect or free, a soil ({', '.join(SOILS)}), "
            "or a permittivity and a conductivity in S/m, as in 13,0.005"
        )
    return Soil(permittivity, conductivity).checked()
