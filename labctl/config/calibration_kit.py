"""What the calibration standards are: ideal, described by the usual coefficients, or given by files."""

from abc import abstractmethod
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from labctl.errors import InputError, counted
from labctl.io.yaml.paths import RelativePath
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.quantities import Duration, Resistance, typed_in
from labctl.schema import Section

StandardName = Literal["short", "open", "load", "thru"]
REFLECTS: tuple[StandardName, ...] = ("short", "open", "load")

# Fitted coefficients may be negative.
_Farads = Annotated[float, typed_in("F")]
_Henries = Annotated[float, typed_in("H")]


class _Standard(Section):
    file: RelativePath | None = Field(None, description="a Touchstone file, in place of the coefficients")
    delay: Duration = Field(0.0, le=1e-6, description="of the offset line, one way")
    loss: float = Field(0.0, ge=0, description="of the offset line at 1 GHz, in ohm per second")
    impedance: Resistance = Field(twoport.Z0, gt=0, description="of the offset line")

    @model_validator(mode="before")
    @classmethod
    def _from_bare_file(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | Path) else value

    @model_validator(mode="after")
    def _has_one_definition(self) -> Self:
        if self.file and any(value != type(self).model_fields[key].default for key, value in self if key != "file"):
            raise ValueError("give a standard either a `file` or coefficients")
        return self

    def _tabulated(self, file: Path, frequency: Reals, ports: int) -> Complexes:
        from labctl.config.fixtures import load_network

        network = load_network(file)
        if network.ports != ports:
            raise InputError(
                f"{file} has {counted(network.ports, 'port')}, and this standard has {ports}; give a .s{ports}p file"
            )
        return network.s(frequency)

    def _offset(self, frequency: Reals) -> Complexes:
        omega, skin = 2 * np.pi * frequency, self.loss * np.sqrt(frequency / 1e9)
        z = self.impedance + (1 - 1j) * skin / (2 * omega)
        turn = 1j * omega * self.delay + (1 + 1j) * skin * self.delay / (2 * self.impedance)
        return twoport.abcd_to_s(twoport.matrix(np.cosh(turn), z * np.sinh(turn), np.sinh(turn) / z, np.cosh(turn)))


class _Reflect(_Standard):
    @abstractmethod
    def _termination(self, frequency: Reals) -> Complexes: ...

    def reflection(self, frequency: Reals) -> Complexes:
        if self.file:
            return self._tabulated(self.file, frequency, 1)[:, 0, 0]
        return twoport.input_reflection(self._offset(frequency), self._termination(frequency))


# The bounds catch a data sheet's figures that were typed without their powers of ten.
class Open(_Reflect):
    c0: _Farads = Field(0.0, ge=-1e-10, le=1e-10)
    c1: float = Field(0.0, ge=-1e-18, le=1e-18, description="F/Hz; data sheets count in 1e-27")
    c2: float = Field(0.0, ge=-1e-27, le=1e-27, description="F/Hz^2; data sheets count in 1e-36")
    c3: float = Field(0.0, ge=-1e-36, le=1e-36, description="F/Hz^3; data sheets count in 1e-45")

    def _termination(self, frequency: Reals) -> Complexes:
        y = 2j * np.pi * frequency * np.polyval([self.c3, self.c2, self.c1, self.c0], frequency) * twoport.Z0
        return np.asarray((1 - y) / (1 + y))


class Short(_Reflect):
    l0: _Henries = Field(0.0, ge=-1e-6, le=1e-6)
    l1: float = Field(0.0, ge=-1e-15, le=1e-15, description="H/Hz; data sheets count in 1e-24")
    l2: float = Field(0.0, ge=-1e-24, le=1e-24, description="H/Hz^2; data sheets count in 1e-33")
    l3: float = Field(0.0, ge=-1e-33, le=1e-33, description="H/Hz^3; data sheets count in 1e-42")

    def _termination(self, frequency: Reals) -> Complexes:
        return twoport.reflection(2j * np.pi * frequency * np.polyval([self.l3, self.l2, self.l1, self.l0], frequency))


class Load(_Reflect):
    resistance: Resistance = Field(twoport.Z0, gt=0)
    inductance: _Henries = Field(0.0, ge=-1e-6, le=1e-6, description="in series")

    def _termination(self, frequency: Reals) -> Complexes:
        return twoport.reflection(self.resistance + 2j * np.pi * frequency * self.inductance)


class Thru(_Standard):
    def s(self, frequency: Reals) -> Complexes:
        return self._tabulated(self.file, frequency, 2) if self.file else self._offset(frequency)


class Kit(Section):
    """A standard that is left out is ideal."""

    short: Short = Short()
    open: Open = Open()
    load: Load = Load()
    thru: Thru = Thru()

    def s(self, name: str, frequency: Reals) -> Complexes:
        """The thru, or a reflecting standard on each of two ports."""
        if name == "thru":
            return self.thru.s(frequency)
        reflection = {"short": self.short, "open": self.open, "load": self.load}[name].reflection(frequency)
        return twoport.matrix(reflection, 0, 0, reflection)
