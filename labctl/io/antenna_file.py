"""An antenna from a YAML file or a NEC-2 deck."""

import math
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, StrictInt, model_validator

from labctl.design.antenna import structure
from labctl.design.antenna.structure import Antenna, Ground, Lumped, Span
from labctl.errors import InputError
from labctl.io.nec.deck import read_deck
from labctl.io.yaml.loader import load_config
from labctl.rf.quantities import PERCENT, Capacitance, Frequency, Inductance, Length, Resistance, typed_in
from labctl.schema import Name, Section, Version, one_or_many

_METALS = {"copper": 5.8e7, "aluminium": 3.77e7, "aluminum": 3.77e7, "brass": 1.56e7, "perfect": None}


def _conductivity(value: object) -> object:
    if isinstance(value, str):
        if value.lower() not in _METALS:
            raise ValueError(f"give a conductivity in S/m, or one of {', '.join(_METALS)}")
        return _METALS[value.lower()]
    return value


Coordinate = Annotated[float, Field(ge=-1e6, le=1e6), typed_in("m")]
Conductivity = Annotated[Annotated[float, Field(gt=0)] | None, BeforeValidator(_conductivity)]
Radius = Annotated[Length, Field(ge=1e-9)]


class Part(Section):
    """In series unless `parallel`. Parts that are not named are left out."""

    resistance: Resistance = 0.0
    reactance: Annotated[float, typed_in("ohm")] = 0.0
    inductance: Inductance = Field(0.0, le=1e-2)
    capacitance: Annotated[Capacitance, Field(gt=0, le=1e-3)] | None = None
    q: float | None = Field(None, gt=0, description="of the coil")
    parallel: StrictBool = False

    @model_validator(mode="after")
    def _is_a_part(self) -> Self:
        if self.q and not self.inductance:
            raise ValueError("`q` is that of the coil; add `inductance`")
        if self.parallel and not (self.resistance or self.reactance or self.inductance or self.capacitance):
            raise ValueError("a parallel circuit needs a `resistance`, an `inductance` or a `capacitance`")
        if self.parallel and self.reactance:
            raise ValueError("a parallel circuit takes `inductance` or `capacitance`, not `reactance`")
        return self

    def lumped(self) -> Lumped:
        fixed = complex(self.resistance, self.reactance)
        return Lumped(fixed, self.inductance, self.capacitance or 0.0, self.parallel, self.q or math.inf)


class Wire(Section):
    name: Name
    start: tuple[Coordinate, Coordinate, Coordinate]
    end: tuple[Coordinate, Coordinate, Coordinate]
    radius: Radius | None = None
    metal: Conductivity = None
    segments: StrictInt | None = Field(None, ge=1, description="the solver chooses if absent")

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if math.dist(self.start, self.end) < 1e-9:
            raise ValueError("`start` and `end` are the same point")
        return self


class Place(Section):
    wire: Name
    at: Annotated[float, Field(ge=0, le=1), PERCENT] = Field(
        0.5, description="the fraction of the way from the wire's start to its end"
    )


class Load(Place, Part):
    pass


class Contacts(Section):
    closed: Part = Field(Part(), description="a short if absent")
    open: Part | None = Field(None, description="an ideal open circuit if absent")


class Switch(Place, Contacts):
    name: Name


class Sweep(Section):
    start: Frequency
    stop: Frequency
    points: StrictInt = Field(ge=2, le=structure.MAX_FREQUENCIES)

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.start >= self.stop:
            raise ValueError("`start` must be below `stop`")
        return self


def _listed_frequencies(value: Any) -> list[Any]:
    if not isinstance(value, dict):
        return one_or_many(value)
    sweep = Sweep.model_validate(value)
    return one_or_many(np.linspace(sweep.start, sweep.stop, sweep.points))


class AntennaFile(Section):
    version: Version = 1
    name: Name | None = Field(None, description="the file's own name if absent")
    frequencies: Annotated[
        tuple[Frequency, ...],
        BeforeValidator(_listed_frequencies, json_schema_input_type=Sweep | list[Frequency] | Frequency),
    ] = Field(min_length=1)
    ground: Literal["free", "perfect"] = "free"
    radius: Radius | None = Field(None, description="of the wires that give none")
    metal: Conductivity = Field(None, description="of the wires that give none; lossless if absent")
    wires: tuple[Wire, ...] = Field(min_length=1, max_length=structure.MAX_UNKNOWNS)
    feed: Place
    loads: tuple[Load, ...] = ()
    relay: Contacts = Field(Contacts(), description="for the switches that do not give their own")
    switches: tuple[Switch, ...] = Field((), max_length=structure.MAX_SWITCHES)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        wires = [wire.name for wire in self.wires]
        for kind, names in (("wire", wires), ("switch", [switch.name for switch in self.switches])):
            if repeated := [name for name, count in Counter(names).items() if count > 1]:
                raise ValueError(f"the name {repeated[0]!r} is used twice; give each {kind} its own")
        for key, places in (("feed", [self.feed]), ("loads", self.loads), ("switches", self.switches)):
            if unknown := [place.wire for place in places if place.wire not in wires]:
                raise ValueError(f"`{key}` names the wire {unknown[0]!r}; the wires are {', '.join(wires[:20])}")
        for wire in self.wires:
            if not (radius := wire.radius or self.radius):
                raise ValueError(f"the wire {wire.name} needs a `radius`, of its own or at the top of the file")
            if radius > math.dist(wire.start, wire.end):
                raise ValueError(f"the wire {wire.name} is shorter than its radius; give the unit, as in 1mm")
        return self

    def antenna(self, file_name: str) -> Antenna:
        numbers = {wire.name: number for number, wire in enumerate(self.wires)}

        def span(place: Place) -> Span:
            return Span(numbers[place.wire], place.at, place.at)

        def switch(given: Switch) -> structure.Switch:
            closed = (given if "closed" in given.model_fields_set else self.relay).closed
            opened = (given if "open" in given.model_fields_set else self.relay).open
            return structure.Switch(given.name, span(given), closed.lumped(), opened.lumped() if opened else None)

        metals = [(wire if "metal" in wire.model_fields_set else self).metal for wire in self.wires]
        return Antenna(
            self.name or file_name,
            tuple(
                structure.Wire(f"the wire {w.name}", w.start, w.end, w.radius or self.radius or 0.0, w.segments)
                for w in self.wires
            ),
            (structure.Source(span(self.feed)),),
            self.frequencies,
            self.ground,
            tuple(structure.Load(span(load), load.lumped()) for load in self.loads),
            tuple(structure.Metal(Span(wire, 0, 1), metal) for wire, metal in enumerate(metals) if metal),
            tuple(map(switch, self.switches)),
        )


def read_antenna(path: str | os.PathLike[str], *, ground: str | None = None) -> Antenna:
    """Read an antenna file or a NEC-2 deck.

    Args:
        path: An antenna file if the name ends in `.yaml` or `.yml`, and otherwise a deck.
        ground: "perfect" or "free", in place of the file's own ground.

    Returns:
        The antenna, for `solve_antenna`, `optimise_antenna` or `synthesise_antenna`.

    Raises:
        InputError: The file cannot be read or is not supported. The message names the line or key.
    """
    chosen = next((each for each in get_args(Ground) if each == ground), None)
    if ground is not None and not chosen:
        raise InputError(f"there is no ground {ground!r}; use perfect or free")
    path = Path(path)
    if path.suffix.lower() not in (".yaml", ".yml"):
        return read_deck(path, chosen)
    antenna = load_config(path, AntennaFile).antenna(path.name)
    return replace(antenna, ground=chosen or antenna.ground)
