"""An antenna from a YAML file or a NEC-2 deck."""

import math
import os
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, StrictInt, model_validator

from labctl.design.antenna import structure, surfaces
from labctl.design.antenna.soil import Soil, ground_named
from labctl.design.antenna.structure import Antenna, Coating, Lumped, Span
from labctl.errors import InputError
from labctl.io.feed_line import FeedPart
from labctl.io.ground_names import GroundName
from labctl.io.nec.deck import read_deck
from labctl.io.yaml.loader import load_config
from labctl.io.yaml.paths import RelativePath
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


class Insulation(Section):
    thickness: Length = Field(gt=0, le=0.05)
    permittivity: float = Field(3.5, ge=1, le=100, description="about 3.5 for PVC, 2.3 for PE and 2.1 for PTFE")


class SurfaceImpedance(Section):
    resistance: Resistance = Field(0.0, description="in ohm for each square")
    reactance: Annotated[float, typed_in("ohm")] = 0.0


class SoilConstants(Section):
    permittivity: float = Field(ge=1)
    conductivity: float = Field(ge=0, description="in S/m")


def _ground(value: object) -> Soil | bool:
    if isinstance(value, dict):
        return Soil(**dict(SoilConstants.model_validate(value))).checked()
    return ground_named(str(value))


class WireKind(Section):
    """At the top of the file, these are for the wires that give none."""

    radius: Radius | None = None
    metal: Conductivity = Field(None, description="lossless if absent")
    insulation: Insulation | None = None
    surface_impedance: SurfaceImpedance | None = Field(None, description="in series with that of the `metal`")

    def surfaces(self) -> list[surfaces.Surface]:
        jacket, sheet = self.insulation, self.surface_impedance
        found: list[surfaces.Surface] = [surfaces.SurfaceImpedance(sheet.resistance, sheet.reactance)] if sheet else []
        return found + (
            [surfaces.Insulation(jacket.permittivity, (self.radius or 0) + jacket.thickness)] if jacket else []
        )


class Wire(WireKind):
    name: Name
    start: tuple[Coordinate, Coordinate, Coordinate]
    end: tuple[Coordinate, Coordinate, Coordinate]
    segments: StrictInt | None = Field(None, ge=1, description="the solver chooses if absent")

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if math.dist(self.start, self.end) < 1e-9:
            raise ValueError("`start` and `end` are the same point")
        return self


class Place(Section):
    wire: Name = Field(description="its name; or in a `deck`, its tag")
    segment: StrictInt | None = Field(None, ge=1, description="in a `deck`, in place of `at`")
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


class AntennaFile(WireKind):
    version: Version = 1
    name: Name | None = Field(None, description="the file's own name if absent")
    frequencies: Annotated[
        tuple[Frequency, ...],
        BeforeValidator(_listed_frequencies, json_schema_input_type=Sweep | list[Frequency] | Frequency),
    ] = ()
    deck: RelativePath | None = Field(None, description="a NEC deck, in place of `wires` and `feed`")
    ground: Annotated[Any, BeforeValidator(_ground, json_schema_input_type=GroundName | SoilConstants)] = Field(
        None, description="free, perfect, the name of a soil, or its constants; free or the deck's if absent"
    )
    wires: tuple[Wire, ...] = Field((), max_length=structure.MAX_UNKNOWNS)
    feed: Place | None = None
    feed_line: tuple[FeedPart, ...] = Field(
        (), max_length=100, description="lines and baluns, from the feed to the tuner"
    )
    loads: tuple[Load, ...] = ()
    relay: Contacts = Field(Contacts(), description="for the switches that do not give their own")
    switches: tuple[Switch, ...] = Field((), max_length=structure.MAX_SWITCHES)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        wires, places = [wire.name for wire in self.wires], [*filter(None, [self.feed]), *self.loads, *self.switches]
        if self.deck and (own := self.model_fields_set & {"wires", "feed", *WireKind.model_fields}):
            raise ValueError(f"the `deck` gives the wires and the feed; remove `{min(own)}`")
        if missing := [key for key in ("frequencies", "wires", "feed") if not (self.deck or getattr(self, key))]:
            raise ValueError(f"`{missing[0]}` is missing; add it, or name a NEC `deck`")
        if any(place.segment and (not self.deck or "at" in place.model_fields_set) for place in places):
            raise ValueError("`segment` is for a place in a `deck`, and there takes the place of `at`")
        for kind, names in (("wire", wires), ("switch", [switch.name for switch in self.switches])):
            if repeated := [name for name, count in Counter(names).items() if count > 1]:
                raise ValueError(f"the name {repeated[0]!r} is used twice; give each {kind} its own")
        for key, listed in (("feed", places[:1]), ("loads", self.loads), ("switches", self.switches)):
            if not self.deck and (unknown := [place.wire for place in listed if place.wire not in wires]):
                raise ValueError(f"`{key}` names the wire {unknown[0]!r}; the wires are {', '.join(wires[:20])}")
        for wire in self.wires:
            if not (radius := wire.radius or self.radius):
                raise ValueError(f"the wire {wire.name} needs a `radius`, of its own or at the top of the file")
            if radius > math.dist(wire.start, wire.end):
                raise ValueError(f"the wire {wire.name} is shorter than its radius; give the unit, as in 1mm")
        return self

    def _of_wires(self) -> tuple[Antenna, Callable[[Place], Span]]:
        numbers = {wire.name: number for number, wire in enumerate(self.wires)}

        def span(place: Place) -> Span:
            return Span(numbers[place.wire], place.at, place.at)

        shared = {key: getattr(self, key) for key in WireKind.model_fields}
        wires = [
            wire.model_copy(update={key: shared[key] for key in shared.keys() - wire.model_fields_set})
            for wire in self.wires
        ]
        wires = [wire.model_copy(update={"radius": wire.radius or self.radius}) for wire in wires]
        assert self.feed
        return Antenna(
            "",
            tuple(structure.Wire(f"the wire {w.name}", w.start, w.end, w.radius or 0.0, w.segments) for w in wires),
            (structure.Source(span(self.feed)),),
            self.frequencies,
            metals=tuple(structure.Metal(Span(n, 0, 1), wire.metal) for n, wire in enumerate(wires) if wire.metal),
            coatings=tuple(Coating(Span(n, 0, 1), each) for n, wire in enumerate(wires) for each in wire.surfaces()),
        ), span

    def _of_deck(self, deck: Path, path: Path, ground: Soil | bool | None) -> tuple[Antenna, Callable[[Place], Span]]:
        antenna, segments_of = read_deck(deck, ground)
        if len(antenna.sources) > 1 and (self.switches or self.feed_line):
            raise InputError(f"{path}: switches and a `feed_line` need a single feed, and {deck.name} has several")

        def span(place: Place) -> Span:
            try:
                spans = segments_of(int(place.wire))
            except (ValueError, InputError):
                raise InputError(
                    f"{path}: {deck.name} has no tag {place.wire!r}; give `wire` the number of one"
                ) from None
            if (number := place.segment or min(int(place.at * len(spans)) + 1, len(spans))) > len(spans):
                raise InputError(f"{path}: there is no `segment` {number}, as tag {place.wire} has {len(spans)}")
            return spans[number - 1]

        return antenna, span

    def antenna(self, path: Path, ground: Soil | bool | None) -> Antenna:
        ground = self.ground if ground is None else ground
        antenna, span = self._of_deck(self.deck, path, ground) if self.deck else self._of_wires()

        def switch(given: Switch) -> structure.Switch:
            closed = (given if "closed" in given.model_fields_set else self.relay).closed
            opened = (given if "open" in given.model_fields_set else self.relay).open
            return structure.Switch(given.name, span(given), closed.lumped(), opened.lumped() if opened else None)

        return replace(
            antenna if ground is None else antenna.over(ground),
            name=self.name or path.name,
            frequencies=self.frequencies or antenna.frequencies,
            loads=(*antenna.loads, *(structure.Load(span(load), load.lumped()) for load in self.loads)),
            switches=tuple(map(switch, self.switches)),
            feed_line=tuple(part.part() for part in self.feed_line),
        )


def read_antenna(path: str | os.PathLike[str], *, ground: str | None = None) -> Antenna:
    """Read an antenna file or a NEC-2 deck.

    Args:
        path: An antenna file if the name ends in `.yaml` or `.yml`, and otherwise a deck.
        ground: In place of the file's own: "free", "perfect", a soil such as "average", or a permittivity and a
            conductivity such as "13,0.005".

    Returns:
        The antenna, for `solve_antenna`, `optimise_antenna` or `synthesise_antenna`.

    Raises:
        InputError: The file cannot be read or is not supported. The message names the line or key.
    """
    path, chosen = Path(path), None if ground is None else ground_named(ground)
    if path.suffix.lower() not in (".yaml", ".yml"):
        return read_deck(path, chosen)[0]
    return load_config(path, AntennaFile).antenna(path, chosen)
