"""The physical size of lines in coax, stripline and microstrip."""

from collections.abc import Iterable
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from labctl.design.base import UnreachableError
from labctl.design.fields import VelocityFactor
from labctl.errors import warn
from labctl.rf.arrays import Reals
from labctl.rf.lines import QUARTER, Line, metres
from labctl.rf.quantities import Length
from labctl.schema import Section

Medium = Literal["coax", "stripline", "microstrip"]

_FREE_SPACE = 376.730313
_WIDTHS = np.geomspace(0.01, 100, 81)  # Over the height: the range of Hammerstad and Jensen's formulas.
_DIAMETERS = np.exp(-np.geomspace(7, 0.01, 41))  # Over the shield's.
_LARGEST = {"height": 0.1, "diameter": 0.5}  # Metres. Anything larger is a number whose unit was forgotten.


class LineMedium(Section):
    """The keys that say what a design's lines are made of."""

    velocity_factor: VelocityFactor = 1.0
    medium: Medium | None = Field(None, description="to give each line's dimensions")
    permittivity: float | None = Field(None, ge=1, le=128, description="of the dielectric, relative")
    height: Length | None = Field(None, description="of the substrate; of stripline, between its ground planes")
    thickness: Length | None = Field(None, description="of the strip; 0 if absent")
    diameter: Length | None = Field(None, description="of coax, inside its shield")

    @model_validator(mode="after")
    def _describes_a_medium(self) -> Self:
        size = "diameter" if self.medium == "coax" else "height"
        allowed = {"permittivity", size, *["thickness"] * (size == "height")} if self.medium else set()
        for key in ("permittivity", "height", "thickness", "diameter"):
            if key not in allowed and getattr(self, key) is not None:
                reason = f"does not apply to {self.medium}; remove it" if self.medium else "needs `medium`"
                raise ValueError(f"`{key}` {reason}" + " (coax, stripline or microstrip)" * (not self.medium))
        if self.medium is None:
            return self
        if "velocity_factor" in self.model_fields_set:
            raise ValueError("`medium` and `permittivity` set the velocity; remove `velocity_factor`")
        if self.permittivity is None or not getattr(self, size):
            raise ValueError(f"{self.medium} needs `permittivity`, such as 2.2, and `{size}`, such as 1.6mm")
        if not 1e-7 < getattr(self, size) < _LARGEST[size]:
            raise ValueError(f"`{size}` reads as {getattr(self, size):g} m; give it a unit, as in 1.6mm")
        if self.thickness and self.height and self.thickness > self.height / 2:
            raise ValueError("`thickness` must be below half of `height`; give it a unit, as in 35um")
        return self

    @property
    def velocity(self) -> float | None:
        """The lines' velocity factor. None for microstrip, where it depends on the line's width."""
        if self.medium == "microstrip":
            return None
        return float(self.permittivity**-0.5) if self.permittivity else self.velocity_factor

    def line_length(self, wavelengths: float, frequency: float) -> float | None:
        """In metres, if all lines have one velocity."""
        return metres(wavelengths, frequency, self.velocity) if self.velocity else None

    def dimensions(self, lines: Iterable[Line], frequency: float) -> dict[str, Any] | None:
        """The medium, and the size in metres of each different line. An impedance out of its range is refused."""
        if self.medium is None:
            return None
        from scipy.interpolate import CubicSpline

        distinct = list({(f"{line.impedance:.9g}", line.length): line for line in lines if line.length}.values())
        wanted = np.array([line.impedance for line in distinct])
        sizes, ohms, effective = self._table(frequency)
        if (beyond := wanted[(wanted < ohms[-1]) | (wanted > ohms[0])]).size:
            raise UnreachableError(
                f"this {self.medium} gives lines of {ohms[-1]:.3g} to {ohms[0]:.3g} ohm, and the design needs "
                f"{beyond[0]:.4g} ohm; choose another permittivity or medium"
            )
        found = np.exp(CubicSpline(-np.log(ohms), np.log([sizes, effective]).T)(-np.log(wanted)))
        key = "inner_diameter" if self.medium == "coax" else "width"
        rows: list[dict[str, Any]] = [
            {
                "impedance": line.impedance,
                "wavelengths": line.length,
                key: size,
                "length": metres(line.length, frequency, permittivity**-0.5),
                "effective_permittivity": permittivity,
            }
            for line, (size, permittivity) in zip(distinct, found.tolist(), strict=True)
        ]
        if stubby := [row["impedance"] for row in rows if row[key] > row["length"] / row["wavelengths"] * QUARTER]:
            warn(
                f"the line of {stubby[0]:.4g} ohm is more than a quarter wave wide, so it will not act as a simple "
                f"line; use a smaller `{'diameter' if self.diameter else 'height'}`"
            )
        given = ("medium", "permittivity", "height", "thickness", "diameter")
        return {name: getattr(self, name) for name in given} | {"lines": rows}

    def _table(self, frequency: float) -> tuple[Reals, Reals, Reals]:
        """Rising conductor sizes, with the impedance and effective permittivity of each. Lines are lossless."""
        import skrf

        assert self.permittivity
        grid = skrf.Frequency.from_f([frequency], unit="Hz")
        sizes = _DIAMETERS * self.diameter if self.diameter else _WIDTHS * (self.height or 0)
        effective = np.full(len(sizes), self.permittivity)
        if self.diameter:
            perfect = {"Dout": self.diameter, "epsilon_r": self.permittivity, "sigma": 1e30}
            ohms = np.array([skrf.media.Coaxial(grid, Dint=size, **perfect).z0[0].real for size in sizes])
        elif self.medium == "stripline":
            assert self.height
            ohms = _stripline(sizes, self.height, self.thickness or 0.0) / np.sqrt(self.permittivity)
        else:
            # scikit-rf divides by the permittivity less 1.
            board = {"h": self.height, "t": self.thickness or None, "ep_r": max(self.permittivity, 1 + 1e-9)}
            with np.errstate(all="ignore"):
                strips = [
                    skrf.media.MLine(grid, w=size, rho=1e-30, diel="frequencyinvariant", **board) for size in sizes
                ]
            ohms = np.array([strip.z0[0].real for strip in strips])
            effective = np.array([strip.ep_reff_f[0].real for strip in strips])
        if not (np.diff(ohms) < 0).all():
            raise UnreachableError(
                f"this {self.medium} is too thick to act as a line at this frequency; make it thinner"
            )
        return sizes, ohms, effective


def _stripline(width: Reals, spacing: float, thickness: float) -> Reals:
    """In air. Cohn's exact impedance of a thin strip, with Wheeler's widening for its thickness."""
    from scipy.special import ellipkm1

    if x := thickness / spacing:
        edge = (0.0796 * x / (width / spacing + 1.1 * x)) ** (6 / (3 + 2 * x / (1 - x)))
        width = width + thickness / np.pi * (1 - np.log((x / (2 - x)) ** 2 + edge) / 2)
    angle = np.pi * width / (2 * (spacing - thickness))
    return np.asarray(_FREE_SPACE / 4 * ellipkm1(np.tanh(angle) ** 2) / ellipkm1(np.cosh(angle) ** -2.0))
