"""The geometry cards of a NEC-2 deck."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from labctl.design.antenna.structure import Span, Wire, check_size
from labctl.errors import InputError
from labctl.io.nec.cards import Allowance, Card
from labctl.rf.arrays import Reals


@dataclass(frozen=True)
class _Tagged:
    tag: int
    line: int
    ends: Reals
    radius: float
    segments: int

    def moved(self, matrix: Reals, shift: ArrayLike, tag_step: int) -> "_Tagged":
        return replace(self, tag=self.tag and self.tag + tag_step, ends=self.ends @ matrix.T + np.asarray(shift))


def _turn(axis: int, degrees: float) -> Reals:
    a, b = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.eye(3)
    matrix[a, a] = matrix[b, b] = math.cos(math.radians(degrees))
    matrix[b, a] = math.sin(math.radians(degrees))
    matrix[a, b] = -matrix[b, a]
    return matrix


class Geometry:
    def __init__(self) -> None:
        self._wires: list[_Tagged] = []
        self._segments = 0
        self._moves = Allowance("moves of a wire")
        self._untapered: tuple[Card, Reals] | None = None
        self._gauge: Card | None = None
        self.cards = {
            "GW": self._wire,
            "GC": self._taper,
            "GA": self._arc,
            "GH": self._helix,
            "GS": self._scale,
            "GM": self._move,
            "GR": self._rotate,
            "GX": self._reflect,
        }

    def take(self, card: Card) -> None:
        """Any card up to and with GE."""
        if self._untapered and card.name != "GC":
            raise InputError(f"the wire at line {self._untapered[0].line} needs a radius above 0, or a GC card next")
        if card.name != "GE":
            self.cards[card.name](card)

    def wires(self) -> tuple[Wire, ...]:
        wires = []
        for each in self._wires:
            start, end = map(tuple, each.ends.tolist())
            wire = Wire(f"wire {each.tag} (line {each.line})", start, end, each.radius, each.segments)
            if not (np.abs(each.ends).max() < 1e6 and 1e-9 <= wire.radius < 1e6 and wire.length > 1e-9):
                raise InputError(f"{wire.label} has no plausible size; check its ends, its radius and the units")
            wires.append(wire)
        return tuple(wires)

    def segments(self, tag: int) -> list[Span]:
        """Those with this tag, in NEC's order; all of them for tag 0."""
        spans = [
            Span(index, at / wire.segments, (at + 1) / wire.segments)
            for index, wire in enumerate(self._wires)
            if tag in (0, wire.tag)
            for at in range(wire.segments)
        ]
        if not spans:
            raise InputError(f"no wire has the tag {tag}")
        return spans

    def _make_room(self, segments: int) -> None:
        self._segments += segments
        check_size("the deck", self._segments)

    def _new(self, card: Card, radius: float) -> int:
        if (segments := card.whole(1)) < 1:
            raise InputError(f"a wire needs at least 1 segment, not {segments}")
        if radius <= 0:
            raise InputError("the wire needs a radius above 0 in its last field")
        if card.symbols.holds_gauge(" ".join(card.fields[-1:])):
            self._gauge = card
        self._make_room(segments)
        return segments

    def _wire(self, card: Card) -> None:
        if len(card.fields) > 9 and card.real(9):
            raise InputError(f"the card has {len(card.fields)} fields, and a wire takes 9; start a comment with '")
        *ends, radius = card.reals(2, 7)
        if ends[:3] == ends[3:]:
            raise InputError("both ends of the wire are the same point")
        if radius == 0:
            self._untapered = card, np.reshape(ends, (2, 3))
            return
        self._wires.append(_Tagged(card.whole(0), card.line, np.reshape(ends, (2, 3)), radius, self._new(card, radius)))

    def _chain(self, card: Card, corners: Reals, radii: Reals | float) -> None:
        """A wire of one segment from each corner to the next."""
        pieces = zip(pairwise(corners), np.broadcast_to(radii, len(corners) - 1).tolist(), strict=True)
        self._wires += [_Tagged(card.whole(0), card.line, np.array(ends), radius, 1) for ends, radius in pieces]

    def _taper(self, card: Card) -> None:
        if not self._untapered:
            raise InputError("this card tapers the wire before it, which must be a GW card with a radius of 0")
        (wire, (start, end)), self._untapered = self._untapered, None
        ratio, first, last = card.reals(2, 3)
        if min(ratio, first, last) <= 0:
            raise InputError("give two zeros, the ratio of one segment's length to the last, and the two end radii")
        count = self._new(wire, first)
        along = np.append(0, np.cumsum(ratio ** np.arange(count)))
        self._chain(wire, start + (along / along[-1])[:, None] * (end - start), np.geomspace(first, last, count))

    def _helix(self, card: Card) -> None:
        pitch, length, x_first, y_first, x_last, y_last, radius = card.reals(2, 7)
        if not (pitch and length) or radius >= max(map(abs, (x_first, y_first, x_last, y_last))):
            raise InputError(
                "expected NEC-2's form: the turns' spacing, a length other than 0, the x and y radii at each end, "
                "and then the wire's radius"
            )
        if length < 0:
            card.warn("as in NEC-2, this left-handed helix starts on the y axis; some programs start it on the x axis")
        share = np.linspace(0, 1, self._new(card, radius) + 1)
        y_first, y_last = (y_first or x_first,) * 2 if x_first == x_last else (y_first, y_last or x_last)
        angles = 2 * np.pi * share * abs(length) / pitch
        x, y = (
            (x_first + (x_last - x_first) * share) * np.cos(angles),
            (y_first + (y_last - y_first) * share) * np.sin(angles),
        )
        self._chain(card, np.stack([*((x, y) if length > 0 else (y, x)), share * abs(length)], axis=1), radius)

    def _arc(self, card: Card) -> None:
        size, first, last, radius = card.reals(2, 4)
        angles = np.radians(np.linspace(first, last, self._new(card, radius) + 1))
        self._chain(card, size * np.stack([np.cos(angles), 0 * angles, np.sin(angles)], axis=1), radius)

    def _scale(self, card: Card) -> None:
        if (factor := card.real(2)) <= 0:
            raise InputError("the third field must be a scale above 0, as in GS 0 0 0.3048")
        first, last = card.whole(0), card.whole(1)
        if (first or last) and not 0 < first <= last:
            raise InputError("write GS 0 0 and the scale, or the first and last tag to scale")
        chosen = [not first or first <= wire.tag <= last for wire in self._wires]
        if first and not any(chosen):
            raise InputError(f"no wire above this card has a tag from {first} to {last}")
        if not all(chosen):
            card.warn(f"only tags {first} to {last} are scaled, as in xnec2c; NEC would scale every wire")
        if self._gauge and factor != 1:
            card.warn(
                f"this also scales the wire gauge at line {self._gauge.line}, which is already in metres; "
                "if that is not meant, write the radius in the deck's own unit"
            )
        self._moves.spend(len(self._wires))
        self._wires = [
            replace(wire, ends=wire.ends * factor, radius=wire.radius * factor) if is_chosen else wire
            for wire, is_chosen in zip(self._wires, chosen, strict=True)
        ]

    def _copy(self, wires: list[_Tagged], copies: int, matrix: Reals, shift: ArrayLike, tag_step: int) -> None:
        if not wires or copies < 0:
            raise InputError("there is nothing to copy; put the wires first, and give a number of copies above 0")
        self._make_room(copies * sum(wire.segments for wire in wires))
        for _ in range(copies):
            wires = [wire.moved(matrix, shift, tag_step) for wire in wires]
            self._wires += wires

    def _move(self, card: Card) -> None:
        x, y, z, *shift, tag = card.reals(2, 7)
        if tag != round(tag) or card.real(9):
            raise InputError("a range of tags is not supported; name the first tag, and all from there on are moved")
        tags = [wire.tag for wire in self._wires]
        if tag and tag not in tags:
            raise InputError(f"no wire has the tag {tag:g}")
        first, matrix = tags.index(round(tag)) if tag else 0, _turn(2, z) @ _turn(1, y) @ _turn(0, x)
        if copies := card.whole(1):
            self._copy(self._wires[first:], copies, matrix, shift, card.whole(0))
        else:
            self._moves.spend(len(self._wires) - first)
            self._wires[first:] = [wire.moved(matrix, shift, card.whole(0)) for wire in self._wires[first:]]

    def _rotate(self, card: Card) -> None:
        count = card.whole(1)
        self._copy(self._wires[:], count - 1, _turn(2, 360 / (count or 1)), 0, card.whole(0))

    def _reflect(self, card: Card) -> None:
        tag_step, planes = card.whole(0), f"{card.whole(1):03}"
        if len(planes) != 3 or set(planes) - set("01"):
            raise InputError(f"the second field takes a 0 or 1 for each of x, y and z, as in 110, not {planes}")
        for axis in (2, 1, 0):
            if planes[axis] == "1":
                self._copy(self._wires[:], 1, np.diag(np.where(np.arange(3) == axis, -1.0, 1.0)), 0, tag_step)
                tag_step *= 2
