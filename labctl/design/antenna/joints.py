"""Where wires meet each other and the ground."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from labctl.design.antenna.structure import Antenna
from labctl.errors import InputError
from labctl.rf.arrays import Integers, Reals

# NEC's rule: points are one when they are closer than this part of a segment.
_CLOSE = 1e-3
# Wires at one joint each touch all the others.
_MOST_AT_A_JOINT = 700
_MOST_TOUCHES = _MOST_AT_A_JOINT**2


def _clusters(points: Reals, reach: Reals) -> Integers:
    """A number for each point, shared by those that lie within each other's reach."""
    first, second = KDTree(points).query_pairs(reach.max(), output_type="ndarray").T
    close = np.linalg.norm(points[first] - points[second], axis=1) <= np.minimum(reach[first], reach[second])
    links = coo_array((np.ones(close.sum()), (first[close], second[close])), shape=(len(points), len(points)))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int64)


class Joints:
    """For each wire, the fractions of its length at which it may join others, and the joint at each."""

    def __init__(self, antenna: Antenna) -> None:
        self._antenna, self.doubts = antenna, list[str]()
        wires = antenna.wires
        self._starts = np.array([wire.start for wire in wires], dtype=np.float64)
        self._along = np.array([wire.end for wire in wires], dtype=np.float64) - self._starts
        self._lengths = np.linalg.norm(self._along, axis=1)
        self._radii = np.array([wire.radius for wire in wires])
        if antenna.nec_segments:
            self._reach = _CLOSE * self._lengths / [wire.segments or 1 for wire in wires]
            self.marks = [np.linspace(0, 1, (wire.segments or 1) + 1) for wire in wires]
        else:
            self._reach = np.minimum(np.maximum(self._radii, _CLOSE * self._lengths / 10), self._lengths / 10)
            self.marks = [np.array([0.0, 1.0])] * len(wires)
        touches = list(islice(self._touches(), _MOST_TOUCHES + 1))
        if len(touches) > _MOST_TOUCHES:
            raise InputError(
                f"{antenna.name}: too many wires touch each other, and the limit is {_MOST_AT_A_JOINT} at one joint; "
                "look for copies that lie on their original"
            )
        if not antenna.nec_segments:
            for _, _, other, at in touches:
                if np.abs(self.marks[other] - at).min() * self._lengths[other] > self._reach[other]:
                    self.marks[other] = np.sort(np.append(self.marks[other], at))

        counts = [len(marks) for marks in self.marks]
        owner = np.repeat(np.arange(len(wires)), counts)
        points = self._starts[owner] + np.concatenate(self.marks)[:, None] * self._along[owner]
        joint = _clusters(points, self._reach[owner])
        self.numbers = np.split(joint, np.cumsum(counts)[:-1])
        self.sizes = np.bincount(joint)
        self.on_ground = np.zeros(len(self.sizes), dtype=np.bool_)
        if antenna.ground != "free":
            self.on_ground[joint[np.abs(points[:, 2]) <= self._reach[owner]]] = True
            self._check_above_ground()
        self._check_touches(touches)

    def is_free(self, wire: int, end: int) -> bool:
        """Whether a wire's start (0) or end (-1) touches nothing."""
        joint = self.numbers[wire][end]
        return bool(self.sizes[joint] == 1 and not self.on_ground[joint])

    def _touches(self) -> Iterator[tuple[int, int, int, float]]:
        """Each wire's end that lies on another wire: the wire, its end, the other, and how far along that."""
        for other, (start, along) in enumerate(zip(self._starts, self._along, strict=True)):
            for end, points in ((0, self._starts), (-1, self._starts + self._along)):
                at = np.clip((points - start) @ along / self._lengths[other] ** 2, 0, 1)
                distance = np.linalg.norm(points - start - at[:, None] * along, axis=1)
                reach = np.maximum(np.minimum(self._reach, self._reach[other]), self._radii[other])
                for wire in np.flatnonzero(distance <= reach).tolist():
                    if wire != other:
                        yield wire, end, other, float(at[wire])

    def _check_touches(self, touches: list[tuple[int, int, int, float]]) -> None:
        name, wires = self._antenna.name, self._antenna.wires
        shared: dict[tuple[int, int], list[Reals]] = {}
        for wire, end, other, _ in touches:
            points = shared.setdefault((min(wire, other), max(wire, other)), [])
            points.append(self._starts[wire] - end * self._along[wire])
        for (wire, other), points in shared.items():
            # Two straight wires that touch at two places well apart lie along each other.
            if np.linalg.norm(np.ptp(points, axis=0)) > min(
                4 * self._radii[[wire, other]].max(), self._lengths[[wire, other]].max() * 0.9
            ):
                raise InputError(f"{name}: {wires[wire].label} and {wires[other].label} overlap; remove or shorten one")
        for wire, end, other, _ in touches:
            if self.is_free(wire, end):
                return self.doubts.append(
                    f"{name}: an end of {wires[wire].label} touches {wires[other].label} but is not joined to it; "
                    "to join them, end it exactly where a segment of the other ends"
                )

    def _check_above_ground(self) -> None:
        for wire, reach in zip(self._antenna.wires, self._reach, strict=True):
            low, high = sorted((wire.start[2], wire.end[2]))
            if low < -reach or high <= max(reach, wire.radius):
                raise InputError(
                    f"{self._antenna.name}: {wire.label} lies in or under the ground at z = 0, and buried wires are "
                    "not supported; "
                    "raise it, or solve in free space with --ground free"
                )
