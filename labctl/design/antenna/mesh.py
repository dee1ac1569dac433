"""Cuts the wires into pieces, and ties the pieces' halves into functions that obey Kirchhoff's law.

Half 2p of piece p is the sinusoid that is 1 at its start and 0 at its end; half 2p + 1 is the reverse.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from labctl.design.antenna.joints import Joints
from labctl.design.antenna.structure import Antenna, Span, Wire, check_size
from labctl.errors import InputError
from labctl.rf.arrays import Integers, Reals
from labctl.rf.nodal import SPEED_OF_LIGHT
from labctl.rf.units import format_frequency

PIECES_PER_WAVELENGTH = 20
# However small the antenna is in wavelengths, its charge needs this many pieces across it.
PIECES_ACROSS = 32
NEC_PIECES_ACROSS = 8
_FEW_SEGMENTS = 3
# In radii. The thin-wire kernel fails on shorter pieces.
SHORTEST_PIECE = 2.0
# The current bends sharply across a load, and this many pieces of its segment follow that.
_PIECES_IN_LOAD = 4
# The part of the last piece that is cut off at a free end.
TIP = 0.25
_SAME = 1e-9
# In wavelengths: pieces that get a warning and that are refused, and the girth that gets a warning.
_LONG_PIECE, _LONGEST_PIECE, _THICK_WIRE = 0.125, 0.4, 0.1


class _Run(NamedTuple):
    """Equal pieces between two fractions of a wire."""

    start: float
    end: float
    pieces: int


def _pieces_for(length: float, radius: float, longest: float, refine: int) -> int:
    return max(1, min(refine * math.ceil(length / longest - _SAME), int(length / (SHORTEST_PIECE * radius))))


def _end_cap(last_piece: float, radius: float) -> float:
    """The length of wire that stands for the charge on a flat end, and for what the last piece misses of it.

    The slope gives a solid rod its electrostatic length. The ceiling keeps coarse segments close to NEC.
    """
    return min(0.1 * radius + 0.07 * last_piece, 0.6 * radius)


def _nec_runs(wire: Wire, gaps: Sequence[Span], loads: Sequence[Span], longest: float, refine: int) -> list[_Run]:
    """Each segment is cut evenly. One with a gap is also cut at its centre, and one with a lone load more finely."""
    segments = wire.segments or 1
    each = _pieces_for(wire.length / segments, wire.radius, longest, refine)
    counts = [each] * segments
    if each % 2 and wire.length / segments / (each + 1) >= SHORTEST_PIECE * wire.radius:
        for gap in gaps:
            counts[round(gap.start * segments)] = each + 1
    loaded = {round(load.start * segments) for load in loads}
    if each < _PIECES_IN_LOAD <= wire.length / segments / (SHORTEST_PIECE * wire.radius):
        for segment in loaded:
            if not loaded & {segment - 1, segment + 1}:
                counts[segment] = _PIECES_IN_LOAD
    runs, done = [], 0
    for count, alike in groupby(counts):
        size = len(list(alike))
        runs.append(_Run(done / segments, (done + size) / segments, size * count))
        done += size
    return runs


def _marked_runs(wire: Wire, marks: Sequence[float], longest: float, refine: int) -> list[_Run]:
    def pieces(fraction: float) -> int:
        if wire.segments:
            return refine * max(1, round(fraction * wire.segments))
        return _pieces_for(fraction * wire.length, wire.radius, longest, refine)

    return [_Run(start, end, pieces(end - start)) for start, end in pairwise(sorted(marks))]


def _from_free_end(run: _Run, wire: Wire, with_tip: bool) -> list[_Run]:
    """The end cap makes the first piece unlike the others. Charge crowds there, which a short tip follows better."""
    step = (run.end - run.start) / run.pieces
    runs = [_Run(run.start, run.start + step, 1), _Run(run.start + step, run.end, run.pieces - 1)]
    if with_tip and TIP * abs(step) * wire.length >= SHORTEST_PIECE * wire.radius:
        tip = run.start + TIP * step
        runs[:1] = [_Run(run.start, tip, 1), _Run(tip, run.start + step, 1)]
    return [each for each in runs if each.pieces]


def _reversed(runs: list[_Run]) -> list[_Run]:
    return [_Run(run.end, run.start, run.pieces) for run in reversed(runs)]


def _by_wire(spans: Iterable[Span]) -> dict[int, list[Span]]:
    grouped = defaultdict(list)
    for span in spans:
        grouped[span.wire].append(span)
    return grouped


class Mesh:
    """Pieces are numbered along each wire. A run is a row of equal pieces, whose far field is quick to sum."""

    def __init__(self, antenna: Antenna, top_frequency: float, refine: int = 1) -> None:
        self.antenna = antenna
        wavelength = SPEED_OF_LIGHT / top_frequency
        check_size(antenna.name, sum(wire.segments or 1 for wire in antenna.wires))
        joints = Joints(antenna)
        self.doubts = joints.doubts
        """Warnings, as sentences."""
        self.soil = None if antenna.soil is None or antenna.soil.far_field_only else antenna.soil
        """That over which the currents are solved."""
        if self.soil and joints.on_ground.any():
            self.soil = None
            self.doubts.append(
                f"{antenna.name}: a wire touches the soil, so the currents are those over perfect ground and only the "
                "far field is over lossy ground, as with 4nec2's GN 3; add the earth system's loss as a load"
            )
        ends = [end for wire in antenna.wires for end in (wire.start, wire.end)]
        self._size = float(np.linalg.norm(np.ptp(ends, axis=0)))
        self._ports, self._loads = _by_wire(antenna.ports), _by_wire(load.span for load in antenna.loads)
        cuts = [self._cut(index, joints, wavelength, refine) for index in range(len(antenna.wires))]
        check_size(antenna.name, sum(run.pieces for runs in cuts for run in runs))

        self.edges = [
            np.append(np.concatenate([np.linspace(*run, endpoint=False) for run in runs]), 1) for runs in cuts
        ]
        """For each wire, the fractions at which its pieces meet."""
        self.first_piece = np.cumsum([0, *(len(edges) - 1 for edges in self.edges)])
        self.run_edges: Integers = np.cumsum([0, *(run.pieces for runs in cuts for run in runs)], dtype=np.int64)
        self._place_pieces(joints)
        self._tie_halves(joints)
        check_size(antenna.name, self.unknowns)
        self._check_thin_wire_limits(top_frequency)

    def _cut(self, index: int, joints: Joints, wavelength: float, refine: int) -> list[_Run]:
        wire, is_nec = self.antenna.wires[index], self.antenna.nec_segments
        gaps = self._ports[index] + self._loads[index]
        # A deck's author has tuned it with its own segments, so they stay unless they are too few.
        is_ours = (wire.segments or 0) < (_FEW_SEGMENTS if is_nec else 1)
        across = PIECES_ACROSS if is_ours else NEC_PIECES_ACROSS
        longest = min(wavelength / PIECES_PER_WAVELENGTH, self._size / across)
        if is_nec:
            runs = _nec_runs(wire, gaps, self._loads[index], longest, refine)
            # A lone stub is how a deck joins lines. However thick it is, its gap needs a piece on each side.
            if gaps and runs == [(0, 1, 1)] and joints.is_free(index, 0) and joints.is_free(index, -1):
                runs = [_Run(0, 1, 2)]
        else:
            marks = joints.marks[index].tolist()
            for gap in gaps:
                if min(abs(gap.start - mark) for mark in marks) * wire.length > wire.radius:
                    marks.append(gap.start)
            runs = _marked_runs(wire, marks, longest, refine)
        for end in (0, -1):
            if self._has_cap(index, end, joints):
                runs[:1] = _from_free_end(runs[0], wire, is_ours and not (is_nec and gaps))
            runs = _reversed(runs)
        return runs

    def _has_cap(self, wire: int, end: int, joints: Joints) -> bool:
        """A wire of an antenna file that gives its `segments` is solved just as written."""
        return joints.is_free(wire, end) and (self.antenna.nec_segments or not self.antenna.wires[wire].segments)

    def _place_pieces(self, joints: Joints) -> None:
        nodes = []
        for index, (wire, edges) in enumerate(zip(self.antenna.wires, self.edges, strict=True)):
            stretched = edges.copy()
            for end, outward in ((0, -1), (-1, 1)):
                if self._has_cap(index, end, joints):
                    stretched[end] += outward * _end_cap(np.diff(edges)[end], wire.radius / wire.length)
            nodes.append(np.array(wire.start) + stretched[:, None] * np.subtract(wire.end, wire.start))
        self.starts = np.concatenate([points[:-1] for points in nodes])
        self.steps = np.concatenate([np.diff(points, axis=0) for points in nodes])
        self.lengths = np.linalg.norm(self.steps, axis=1)
        self.wire_of = np.repeat(np.arange(len(nodes)), np.diff(self.first_piece))
        self.radii = np.array([wire.radius for wire in self.antenna.wires], dtype=np.float64)[self.wire_of]

    def _tie_halves(self, joints: Joints) -> None:
        """Where k halves meet there are k - 1 functions, each from one half into the next; on the ground, k."""
        meeting: dict[int, list[int]] = defaultdict(list)
        for wire, edges in enumerate(self.edges):
            first = int(self.first_piece[wire])
            nodes = len(joints.sizes) + first + np.arange(len(edges))
            nodes[np.searchsorted(edges, joints.marks[wire] - _SAME)] = joints.numbers[wire]
            for piece, (start, end) in enumerate(pairwise(nodes.tolist()), start=first):
                meeting[start].append(2 * piece)
                meeting[end].append(2 * piece + 1)
        grounded = set(np.flatnonzero(joints.on_ground).tolist()) if self.antenna.joins_ground else set()

        # For each half, the function that comes in through it and the one that goes out; -1 for none.
        self.owners = np.full((2 * len(self.lengths), 2), -1, dtype=np.int64)
        self.unknowns = 0
        for node, halves in meeting.items():
            for into, out in [(None, half) for half in halves] if node in grounded else pairwise(halves):
                if into is not None:
                    self.owners[into, 0] = self.unknowns
                self.owners[out, 1] = self.unknowns
                self.unknowns += 1
        self.signs = np.tile([[-1.0, 1.0], [1.0, -1.0]], (len(self.lengths), 1))
        """Of each owner's current, along the wire."""
        half, outward = np.nonzero(self.owners >= 0)
        self.incidence = csr_array(
            (self.signs[half, outward], (half, self.owners[half, outward])), shape=(len(self.owners), self.unknowns)
        )
        """From the functions' currents to those of the halves, along their wires."""

    def pieces_in(self, span: Span) -> Integers:
        first, last = np.searchsorted(self.edges[span.wire], [span.start - _SAME, span.end - _SAME])
        return np.asarray(self.first_piece[span.wire] + np.arange(first, last), dtype=np.int64)

    def half_at(self, span: Span) -> int:
        """The half that peaks nearest to the middle of a span."""
        node = int(np.abs(self.edges[span.wire] - (span.start + span.end) / 2).argmin())
        return 2 * int(self.first_piece[span.wire]) + max(2 * node - 1, 0)

    def _check_thin_wire_limits(self, frequency: float) -> None:
        wavelength, at = SPEED_OF_LIGHT / frequency, f"at {format_frequency(frequency)}"

        def worst(figure: Reals) -> str:
            return f"{self.antenna.name}: {self.antenna.wires[self.wire_of[figure.argmax()]].label}"

        longest, stubbiness = self.lengths.max() / wavelength, self.radii / self.lengths
        too_long = f"{worst(self.lengths)} has segments {longest:.2f} wavelengths long {at}"
        if longest > _LONGEST_PIECE:
            raise InputError(f"{too_long}; give it more `segments`, or leave their number to the solver")
        doubts = self.doubts
        if longest > _LONG_PIECE:
            doubts.append(f"{too_long}, too long to be accurate; give it more `segments`")
        if stubbiness.max() > 1.001 / SHORTEST_PIECE:
            doubts.append(
                f"{worst(stubbiness)} is too thick for its segments, which are {1 / stubbiness.max():.2g} radii long; "
                f"the result is unreliable below {SHORTEST_PIECE:g}, so use fewer segments or a thinner wire"
            )
        if (girth := 2 * math.pi * self.radii.max() / wavelength) > _THICK_WIRE:
            doubts.append(
                f"{worst(self.radii)} is too thick for a thin-wire model: {girth:.2g} wavelengths around {at}"
            )
