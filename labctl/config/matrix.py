"""The `matrix` section of a bench file: relays that connect a two-port VNA to any two ports of a device."""

from contextlib import suppress
from itertools import permutations
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, WrapValidator, model_validator

from labctl.config.calibration_settings import Fixtures
from labctl.config.channels import Channels
from labctl.errors import InputError
from labctl.io.yaml.paths import RelativePath, resolve_path
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.quantities import Impedance
from labctl.rf.units import parse_impedance
from labctl.schema import Section, one_or_many

MAX_PORTS = 32


def _impedance_or_file(value: Any, _: object) -> complex | Path:
    with suppress(InputError):
        if (impedance := parse_impedance(value)).real > 0:
            return impedance
    if (path := resolve_path(value)).suffix[1:2].isalpha():
        return path
    raise ValueError("a termination is an impedance with a resistance above 0, or a one-port file")


Terminations = Annotated[
    tuple[Annotated[Impedance | RelativePath, WrapValidator(_impedance_or_file)], ...], BeforeValidator(one_or_many)
]
"""One for every port, or one for each."""


def reflections(terminations: tuple[complex | Path, ...], ports: int, frequency: Reals) -> Complexes:
    """With the shape (frequencies, ports)."""
    from labctl.io.networks.loads import read_load

    if len(terminations) not in (1, ports):
        raise InputError(f"`terminations` has {len(terminations)} items; give one, or one for each of {ports} ports")
    columns = [
        read_load(each).reflection(frequency) if isinstance(each, Path) else twoport.reflection([each] * len(frequency))
        for each in terminations
    ]
    return np.broadcast_to(np.transpose(columns), (len(frequency), ports))


def path_name(first: int, second: int) -> str:
    """Of the RF path with these ports of the device, counted from 1, on VNA ports 1 and 2."""
    return f"{first}-{second}"


class Legs(Section):
    port1: tuple[RelativePath, ...] = ()
    port2: tuple[RelativePath, ...] = ()


class Matrix(Section):
    port1: Channels = Field(description="for each port of the device, in order")
    port2: Channels = Field(description="the same for VNA port 2")
    terminations: Terminations = Field((complex(twoport.Z0),), description="what an idle port of the device sees")
    fixtures: Legs = Field(Legs(), description="a two-port file for each channel, as under `calibration`")

    @model_validator(mode="after")
    def _is_square(self) -> Self:
        if not 2 <= self.ports <= MAX_PORTS:
            raise ValueError(f"a matrix serves a device of 2 to {MAX_PORTS} ports; list a channel for each in `port1`")
        if len(self.port2) != self.ports or len({*self.port1, *self.port2}) != 2 * self.ports:
            raise ValueError("`port1` and `port2` each need a channel of their own for every port of the device")
        if any(len(files) not in (0, self.ports) for files in (self.fixtures.port1, self.fixtures.port2)):
            raise ValueError(f"each list of `fixtures` needs {self.ports} files, one for each port of the device")
        return self

    @property
    def ports(self) -> int:
        return len(self.port1)

    @property
    def pairs(self) -> dict[str, tuple[int, int]]:
        """By RF path, the device's ports on the VNA, counted from 0."""
        return {path_name(i + 1, j + 1): (i, j) for i, j in permutations(range(self.ports), 2)}

    @property
    def paths(self) -> dict[str, tuple[str, ...]]:
        return {name: (self.port1[i], self.port2[j]) for name, (i, j) in self.pairs.items()}

    @property
    def path_fixtures(self) -> dict[str, Fixtures]:
        first, second = (files or (None,) * self.ports for files in (self.fixtures.port1, self.fixtures.port2))
        return {
            name: Fixtures(port1=first[i], port2=second[j])
            for name, (i, j) in self.pairs.items()
            if first[i] or second[j]
        }
