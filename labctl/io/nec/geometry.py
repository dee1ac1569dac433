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
        self.cards = {
            "GW": self._wire,
            "GA": self._arc,
            "GS": self._scale,
            "GM": self._move,
            "GR": self._rotate,
            "GX": self._reflect,
        }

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
            raise InputError("the wire needs a radius above 0 in its last field; tapered wires (GC) are not supported")
        self._make_room(segments)
        return segments

    def _wire(self, card: Card) -> None:
        if len(card.fields) > 9 and card.real(9):
            raise InputError(f"the card has {len(card.fields)} fields, and a wire takes 9; start a comment with '")
        *ends, radius = card.reals(2, 7)
        if ends[:3] == ends[3:]:
            raise InputError("both ends of the wire are the same point")
        self._wires.append(_Tagged(card.whole(0), card.line, np.reshape(ends, (2, 3)), radius, self._new(card, radius)))

    def _arc(self, card: Card) -> None:
        size, first, last, radius = card.reals(2, 4)
        angles = np.radians(np.linspace(first, last, self._new(card, radius) + 1))
        corners = size * np.stack([np.cos(angles), 0 * angles, np.sin(angles)], axis=1)
        self._wires += [_Tagged(card.whole(0), card.line, np.array(ends), radius, 1) for ends in pairwise(corners)]

    def _scale(self, card: Card) -> None:
        if (factor := card.real(2)) <= 0:
            raise InputError("the third field must be a scale above 0, as in GS 0 0 0.3048")
        if card.whole(0) or card.whole(1):
            raise InputError("scaling only some tags is not supported; write GS 0 0 and the scale")
        self._moves.spend(len(self._wires))
        self._wires = [replace(wire, ends=wire.ends * factor, radius=wire.radius * factor) for wire in self._wires]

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
