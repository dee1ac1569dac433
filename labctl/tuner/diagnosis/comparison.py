"""What changed between two cubes of one tuner."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from labctl.errors import InputError
from labctl.rf.arrays import Integers, chunks
from labctl.tuner.description import Tuner
from labctl.tuner.diagnosis.checklist import diagnose_rows
from labctl.tuner.diagnosis.data_checks import ASSUMED_NOISE
from labctl.tuner.diagnosis.results import Diagnosis, Finding, Relay
from labctl.tuner.diagnosis.sampling import flat, measured_entries, power, spread
from labctl.tuner.readings import Rows

_MOST_CODES = 4096
_LEAST_DIFFERENCE = 0.002


@dataclass(frozen=True)
class PartChange:
    before: Relay
    after: Relay
    change: float
    """Of the value, as a fraction."""
    value_changed: bool
    """By more than the uncertainties."""
    q_changed: bool


@dataclass(frozen=True)
class Difference:
    """Between the readings of the codes and frequencies that both cubes hold."""

    codes: int
    points: int
    rms: float
    noise: float
    """The rms difference that noise alone would make."""
    worst: float
    worst_code: int

    @property
    def is_real(self) -> bool:
        return self.rms > 1.5 * self.noise + _LEAST_DIFFERENCE or self.worst > 4 * self.noise + _LEAST_DIFFERENCE


def _only_in(these: Diagnosis, those: Diagnosis) -> tuple[Finding, ...]:
    known = {(finding.kind, finding.bits) for finding in those.findings}
    return tuple(finding for finding in these.findings if (finding.kind, finding.bits) not in known)


@dataclass(frozen=True)
class CubeComparison:
    """The result of `compare_cubes`.

    Attributes:
        before: The diagnosis of the first cube.
        after: The diagnosis of the second.
        difference: Between their readings, rms in S. None if they share no code or no frequency.
        parts: The change of each part that was measured in both.
    """

    before: Diagnosis
    after: Diagnosis
    difference: Difference | None
    parts: tuple[PartChange, ...]

    def __repr__(self) -> str:
        return f"<{self.summary}>"

    @property
    def new_findings(self) -> tuple[Finding, ...]:
        """The findings that only the second cube has."""
        return _only_in(self.after, self.before)

    @property
    def gone_findings(self) -> tuple[Finding, ...]:
        """The findings that only the first cube has."""
        return _only_in(self.before, self.after)

    @property
    def changed_parts(self) -> tuple[PartChange, ...]:
        """The parts whose value or Q changed by more than the uncertainty."""
        return tuple(part for part in self.parts if part.value_changed or part.q_changed)

    @property
    def changed(self) -> bool:
        """Whether the readings, parts or findings changed by more than noise explains."""
        differs = self.difference is not None and self.difference.is_real
        return differs or bool(self.new_findings or self.gone_findings or self.changed_parts)

    @property
    def summary(self) -> str:
        """The verdict in words."""
        if (found := self.difference) is None:
            readings = "The cubes share no code at one frequency, so only their parts and findings were compared."
        else:
            readings = (
                f"{found.codes} codes at {found.points} frequencies differ by {found.rms:.2g} rms in S, where noise "
                f"explains {found.noise:.2g}; code {found.worst_code} differs most, by {found.worst:.2g}."
            )
        return f"{'Changed' if self.changed else 'No change found'}. {readings}"

    def as_dict(self) -> dict[str, Any]:
        """Return the comparison, ready for JSON."""
        return {
            "changed": self.changed,
            "summary": self.summary,
            "difference": asdict(self.difference) if self.difference else None,
            "parts": [asdict(part) for part in self.parts],
            "new_findings": [finding.as_dict() for finding in self.new_findings],
            "gone_findings": [finding.as_dict() for finding in self.gone_findings],
            "before": self.before.as_dict(),
            "after": self.after.as_dict(),
        }


def _last_rows(source: Rows) -> tuple[Integers, Integers]:
    rows = np.flatnonzero(source.done)[::-1]
    codes, places = np.unique(source.codes[rows], return_index=True)
    return codes, rows[places]


def _difference(first: Rows, second: Rows, noise: float) -> Difference | None:
    (first_codes, first_rows), (second_codes, second_rows) = _last_rows(first), _last_rows(second)
    codes, *places = np.intersect1d(first_codes, second_codes, return_indices=True)
    _, *points = np.intersect1d(first.frequency.round(), second.frequency.round(), return_indices=True)
    if not len(codes) or not len(points[0]):
        return None
    chosen = np.random.default_rng(0).permutation(len(codes))[:_MOST_CODES]
    sides = [(first, first_rows[places[0]][chosen], points[0]), (second, second_rows[places[1]][chosen], points[1])]
    measured = [measured_entries(flat(cube, rows[spread(len(rows), 8)])) for cube, rows, _ in sides]
    entries = np.intersect1d(measured[0], measured[1])
    squares = np.empty(len(chosen))
    for here in chunks(len(chosen), max(len(first.frequency), len(second.frequency))):
        before, after = (flat(cube, rows[here])[:, shared][..., entries] for cube, rows, shared in sides)
        squares[here] = power(after - before)
    if not (valid := np.isfinite(squares)).any():
        return None
    squares, codes = squares[valid], codes[chosen][valid]
    rms, worst = float(squares.mean()) ** 0.5, float(squares.max()) ** 0.5
    return Difference(len(codes), len(points[0]), rms, noise, worst, int(codes[squares.argmax()]))


def _part_change(before: Relay, after: Relay) -> PartChange | None:
    if before.value is None or after.value is None:
        return None
    doubt = 1.5 * math.hypot(before.uncertainty or 0, after.uncertainty or 0)
    q_changed = any(1.2 * (a.q_high or math.inf) < (b.q_low or 0) for a, b in ((before, after), (after, before)))
    return PartChange(before, after, after.value / before.value - 1, abs(after.value - before.value) > doubt, q_changed)


def _layout(tuner: Tuner) -> str:
    return ", ".join([f"{bank.width} bits of {bank.kind}" for bank in tuner.banks] + [m.kind for m in tuner.modes])


def compare_rows(first: Rows, second: Rows) -> CubeComparison:
    if _layout(first.tuner) != _layout(second.tuner):
        raise InputError(
            f"one tuner has {_layout(first.tuner)}, and the other {_layout(second.tuner)}; give two cubes of one tuner"
        )
    before, after = diagnose_rows(first), diagnose_rows(second)
    noise = math.hypot(before.noise or ASSUMED_NOISE, after.noise or ASSUMED_NOISE)
    parts = tuple(filter(None, map(_part_change, before.relays, after.relays)))
    difference = _difference(first, second, noise)
    if difference is None and not parts:
        raise InputError(
            "the cubes share no finished code at one frequency, and no part was measured in both; "
            "sweep both with one plan and one set of frequencies"
        )
    return CubeComparison(before, after, difference, parts)
