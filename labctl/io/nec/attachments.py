"""The cards of a NEC-2 deck that put sources (EX) and loads (LD) on its segments."""

from functools import cache
from typing import Any

from labctl.design.antenna.structure import Load, Lumped, Metal, Source, Span
from labctl.errors import InputError
from labctl.io.nec.cards import Allowance, Card
from labctl.io.nec.geometry import Geometry

# Types of EX. The last is 4nec2's own; alone, it sees the same impedance and pattern as a voltage source.
_VOLTAGE_SOURCE, _SLOPE_SOURCE, _CURRENT_SOURCE = 0, 5, 6
# Types of LD.
_NO_LOADS, _SERIES, _PARALLEL, _SERIES_PER_METRE, _PARALLEL_PER_METRE, _IMPEDANCE, _METAL = range(-1, 6)
_LEAST_VOLTS, _MOST_VOLTS = 1e-20, 1e20


class Attachments:
    """Made once the geometry has ended."""

    def __init__(self, geometry: Geometry) -> None:
        self.wires = geometry.wires()
        self.sources: list[Source] = []
        self.loads: list[Load] = []
        self.metals: list[Metal] = []
        self._tagged = cache(geometry.segments)
        self._loaded = Allowance("loads on segments")
        self._source_kind = _VOLTAGE_SOURCE

    def drop(self, name: str) -> bool:
        """Forgets what the EX or the LD cards gave, and says whether there was anything."""
        given: list[list[Any]] = [self.sources] if name == "EX" else [self.loads, self.metals]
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
        if self.sources and _CURRENT_SOURCE in (kind, self._source_kind):
            raise InputError("a current source (type 6) is supported only as the sole source; use type 0")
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
        kind, tag, values = card.whole(0), card.whole(1), card.reals(4, 3)
        if not _NO_LOADS <= kind <= _METAL:
            raise InputError(f"a load of type {kind} is not supported; NEC-2 has types 0 to 5")
        if kind == _NO_LOADS:
            self.drop(card.name)
            return
        first, last = self._segment_number(card, 2, tag), self._segment_number(card, 3, tag)
        spans = self._segments(tag, first, last or first) if first or last else self._tagged(tag)
        self._loaded.spend(len(spans))
        if kind == _METAL:
            conductivity, permeability, _ = values
            if conductivity <= 0 or permeability not in (0, 1):
                raise InputError("give a conductivity above 0 in the fifth field; magnetic wire is not supported")
            self.metals += [Metal(span, conductivity) for span in spans]
        else:
            self.loads += [Load(span, self._part(kind, values, span)) for span in spans]

    def _part(self, kind: int, values: list[float], span: Span) -> Lumped:
        is_parallel = kind in (_PARALLEL, _PARALLEL_PER_METRE)
        if is_parallel and not any(values):
            raise InputError("a parallel load needs a resistance, an inductance or a capacitance")
        if values[0] < 0:
            raise InputError("the resistance, in the fifth field, is negative; give 0 or more")
        if kind == _IMPEDANCE:
            return Lumped(complex(*values[:2]))
        is_per_metre = kind in (_SERIES_PER_METRE, _PARALLEL_PER_METRE)
        metres = (span.end - span.start) * self.wires[span.wire].length if is_per_metre else 1.0
        resistance, inductance, capacitance = (value * metres for value in values)
        return Lumped(resistance, inductance, capacitance, is_parallel)
