"""The cards of a NEC-2 deck that put sources (EX), loads (LD, IS) and networks (TL, NT) on its segments."""

import math
from functools import cache
from typing import Any

import numpy as np

from labctl.design.antenna.networks import Line
from labctl.design.antenna.structure import Coating, Load, Lumped, Metal, Network, Source, Span
from labctl.design.antenna.surfaces import Insulation
from labctl.errors import InputError
from labctl.io.nec.cards import Allowance, Card
from labctl.io.nec.geometry import Geometry

# Types of EX. The last is 4nec2's own; alone, it sees the same impedance and pattern as a voltage source.
_VOLTAGE_SOURCE, _SLOPE_SOURCE, _CURRENT_SOURCE = 0, 5, 6
# Types of LD. The last two are 4nec2's own.
_NO_LOADS, _SERIES, _PARALLEL, _SERIES_PER_METRE, _PARALLEL_PER_METRE, _IMPEDANCE, _METAL, _TRAP, _JACKET = range(-1, 8)
_USUAL_TRAP_Q = 100.0
_THICKEST_JACKET, _MOST_NETWORKS = 30, 500
_LEAST_VOLTS, _MOST_VOLTS = 1e-20, 1e20


class Attachments:
    """Made once the geometry has ended."""

    def __init__(self, geometry: Geometry) -> None:
        self.wires = geometry.wires()
        self.sources: list[Source] = []
        self.loads: list[Load] = []
        self.metals: list[Metal] = []
        self.jackets: list[Coating] = []
        self.sheaths: list[Coating] = []
        self.networks: list[Network] = []
        self._tagged = cache(geometry.segments)
        self._loaded = Allowance("loads on segments")
        self._source_kind = _VOLTAGE_SOURCE

    @property
    def groups(self) -> dict[str, list[list[Any]]]:
        """What each kind of card has given. A later group of such cards replaces it."""
        loads: list[list[Any]] = [self.loads, self.metals, self.jackets]
        return {"EX": [self.sources], "LD": loads, "IS": [self.sheaths], "TL": [self.networks], "NT": [self.networks]}

    @property
    def is_current_fed(self) -> bool:
        return self._source_kind == _CURRENT_SOURCE and len(self.sources) > 1

    def drop(self, name: str) -> bool:
        """Forgets what this group of cards gave, and says whether there was anything."""
        given = self.groups[name]
        had_any = any(given)
        for each in given:
            each.clear()
        return had_any

    def _segments(self, tag: int, first: int, last: int) -> list[Span]:
        spans = self._tagged(tag)
        if not 1 <= first <= last <= len(spans):
            wanted = f"segment {first}" if first == last else f"segments {first} to {last}"
            raise InputError(f"cannot use {wanted}: {f'tag {tag}' if tag else 'the deck'} has 1 to {len(spans)}")
        return spans[first - 1 : last]

    def _segment_number(self, card: Card, index: int, tag: int) -> int:
        """4nec2 also takes a percentage of the wire."""
        if index < len(card.fields) and card.fields[index].endswith("%"):
            count = len(self._tagged(tag))
            percent = card.symbols.evaluate(card.fields[index][:-1], (card.line, 0))
            if not 0 <= percent <= 100:
                raise InputError(f"a place on a wire runs from 0% to 100%, not {percent:g}%")
            return count if percent == 100 else int(percent / 100 * count // 1) + 1
        return card.whole(index)

    def add_source(self, card: Card) -> None:
        if (kind := card.whole(0)) not in (_VOLTAGE_SOURCE, _SLOPE_SOURCE, _CURRENT_SOURCE):
            raise InputError(f"excitation of type {kind} is not supported; use a voltage source, type 0")
        if self.sources and (kind == _CURRENT_SOURCE) != (self._source_kind == _CURRENT_SOURCE):
            raise InputError("current sources (type 6) cannot be mixed with voltage sources; use one type for all")
        self._source_kind = kind
        number = self._segment_number(card, 2, card.whole(1))
        (span,) = self._segments(card.whole(1), number, number)
        if any(source.span == span for source in self.sources):
            raise InputError("this segment already has a source; remove one")
        if kind == _SLOPE_SOURCE:
            card.warn("a source of type 5 is solved as one of type 0, across its whole segment")
        parts = card.reals(4, 2)
        if any(parts) and not _LEAST_VOLTS < max(map(abs, parts)) < _MOST_VOLTS:
            raise InputError("the fifth and sixth fields give no plausible voltage; write 1 0")
        self.sources.append(Source(span, complex(*parts) or 1.0))

    def add_load(self, card: Card) -> None:
        kind, values = card.whole(0), card.reals(4, 3)
        if not _NO_LOADS <= kind <= _JACKET:
            raise InputError(f"a load of type {kind} is not supported; NEC-2 has types 0 to 5, and 4nec2 adds 6 and 7")
        if kind == _NO_LOADS:
            self.drop(card.name)
            return
        spans = self._loaded_spans(card)
        if kind == _JACKET:
            self.jackets += self._insulated(card, spans, Insulation(*values[:2]))
        elif kind == _METAL:
            conductivity, permeability, _ = values
            if conductivity <= 0 or permeability not in (0, 1):
                raise InputError("give a conductivity above 0 in the fifth field; magnetic wire is not supported")
            self.metals += [Metal(span, conductivity) for span in spans]
        else:
            self.loads += [Load(span, self._part(kind, values, span)) for span in spans]

    def _loaded_spans(self, card: Card) -> list[Span]:
        tag = card.whole(1)
        first, last = self._segment_number(card, 2, tag), self._segment_number(card, 3, tag)
        spans = self._segments(tag, first, last or first) if first or last else self._tagged(tag)
        self._loaded.spend(len(spans))
        return spans

    def _insulated(self, card: Card, spans: list[Span], jacket: Insulation) -> list[Coating]:
        if not (jacket.permittivity >= 1 and jacket.conductivity >= 0 and jacket.outer_radius > 0):
            raise InputError("insulation needs a permittivity of 1 or more, and its outer radius in metres")
        radii = [self.wires[span.wire].radius for span in spans]
        if jacket.outer_radius < max(radii):
            card.warn(f"the insulation's outer radius is less than a wire's own ({max(radii):g} m), which stays bare")
        elif jacket.outer_radius > _THICKEST_JACKET * max(radii):
            card.warn(f"the insulation's outer radius is taken as {jacket.outer_radius:g} m; no GS card scales it")
        return [
            Coating(span, jacket) for span, radius in zip(spans, radii, strict=True) if radius < jacket.outer_radius
        ]

    def add_sheath(self, card: Card) -> None:
        if card.whole(0) == _NO_LOADS:
            self.drop(card.name)
            return
        permittivity, conductivity, radius = card.reals(4, 3)
        self.sheaths += self._insulated(card, self._loaded_spans(card), Insulation(permittivity, radius, conductivity))

    def add_network(self, card: Card) -> None:
        if not card.fields[1:2] or (not card.fields[1].endswith("%") and card.whole(1) == -1):
            self.drop(card.name)
            return
        if len(self.networks) == _MOST_NETWORKS:
            raise InputError(f"a deck holds at most {_MOST_NETWORKS} lines and networks")
        numbers = [(tag := card.whole(index), self._segment_number(card, index + 1, tag)) for index in (0, 2)]
        first, second = (self._segments(tag, number, number)[0] for tag, number in numbers)
        a, b, c = np.array(card.reals(4, 6)).view(np.complex128).tolist()
        if card.name == "NT":
            self.networks.append(Network((first, second), (a, b, c)))
            return
        if not a.real or a.imag < 0:
            raise InputError("a line needs its impedance in the fifth field, and a length of 0 or more in the sixth")
        length = a.imag or math.dist(*(self.wires[span.wire].middle_of(span) for span in (first, second)))
        self.networks.append(Network((first, second), (b, 0j, c), Line(a.real, length)))

    def _part(self, kind: int, values: list[float], span: Span) -> Lumped:
        is_parallel = kind in (_PARALLEL, _PARALLEL_PER_METRE)
        if is_parallel and not any(values):
            raise InputError("a parallel load needs a resistance, an inductance or a capacitance")
        if values[0] < 0:
            raise InputError("the resistance, in the fifth field, is negative; give 0 or more")
        if kind == _TRAP:
            if values[1] <= 0 or values[2] < 0:
                raise InputError("a trap takes its coil's Q, an inductance above 0 in H, and a capacitance in F")
            return Lumped(0, values[1], values[2], parallel=True, q=values[0] or _USUAL_TRAP_Q)
        if kind == _IMPEDANCE:
            return Lumped(complex(*values[:2]))
        is_per_metre = kind in (_SERIES_PER_METRE, _PARALLEL_PER_METRE)
        metres = (span.end - span.start) * self.wires[span.wire].length if is_per_metre else 1.0
        resistance, inductance, capacitance = (value * metres for value in values)
        return Lumped(resistance, inductance, capacitance, is_parallel)
