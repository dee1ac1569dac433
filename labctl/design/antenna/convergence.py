"""How far a solution is from what finer segments would give, and refining it when that is too far."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from labctl.design.antenna.structure import MAX_UNKNOWNS, Antenna
from labctl.design.antenna.system import System
from labctl.errors import InputError, warn
from labctl.rf.nodal import SPEED_OF_LIGHT
from labctl.rf.units import format_frequency

if TYPE_CHECKING:
    from labctl.design.antenna.solution import AntennaPoint

_IMPEDANCE_LIMIT, _GAIN_LIMIT = 0.05, 0.3
# Halving the pieces leaves a quarter to a half of the error.
_ERROR_PER_CHANGE = 1.5
_FINEST, _LEAST_GROWTH, _WORTH_REFINING = 8, 1.25, 3.0
# Beyond this many unknowns only one frequency is checked, and none if the pieces are this short in wavelengths.
_LARGE, _SHORT = 600, 0.01
# Frequencies times the square of the unknowns, which take about a minute.
_AFFORDABLE = 5 * 10**8

_Solve = Callable[[System, list[float]], list["AntennaPoint"]]


class Convergence(NamedTuple):
    refine: int
    impedance_error: float | None = None
    """As a share of the impedance."""
    gain_error_db: float | None = None


class _Check(NamedTuple):
    excess: float
    """The worse of the two errors, as a share of its limit."""
    impedance: float
    gain: float
    frequency: float
    refine: int
    unknowns: int

    def __str__(self) -> str:
        errors = f"{self.impedance:.0%} in the impedance and {self.gain:.1f} dB in the gain"
        return f"an error of about {errors} at {format_frequency(self.frequency)}"


def _check(coarse: "AntennaPoint", fine: "AntennaPoint", refine: int, unknowns: int) -> _Check:
    impedance = _ERROR_PER_CHANGE * abs(coarse.impedance / fine.impedance - 1)
    gain = _ERROR_PER_CHANGE * abs(float(fine.gain_dbi(*coarse.peak[1:])) - coarse.peak.gain_dbi)
    excess = max(impedance / _IMPEDANCE_LIMIT, gain / _GAIN_LIMIT)
    return _Check(excess, impedance, gain, coarse.frequency, refine, unknowns)


def _finer(system: System, checked: list[float], refine: int) -> System | None:
    """None if that is beyond some limit, or if the wires are too thick to be cut much finer."""
    if 1.5 * system.mesh.unknowns > MAX_UNKNOWNS:
        return None
    try:
        finer = System(system.antenna, checked, refine, warns=False)
    except InputError:
        return None
    return finer if finer.mesh.unknowns >= _LEAST_GROWTH * system.mesh.unknowns else None


def _checks(system: System, coarse: list["AntennaPoint"], refine: int, solve: _Solve) -> Iterator[_Check]:
    """Of this mesh, and then of each that is twice as fine as the last."""
    checked = [point.frequency for point in coarse]
    while finer := _finer(system, checked, 2 * refine):
        fine = solve(finer, checked)
        yield max(_check(*pair, refine, system.mesh.unknowns) for pair in zip(coarse, fine, strict=True))
        system, coarse, refine = finer, fine, 2 * refine


def settle(
    antenna: Antenna, hertz: list[float], refine: int | None, solve: _Solve
) -> tuple[System, list["AntennaPoint"], Convergence]:
    """Without a `refine`, a mesh that gets the gain wrong is made finer, if that helps much."""
    level = 1 if refine is None else refine
    system = System(antenna, hertz, level)
    points, is_large = solve(system, hertz), system.mesh.unknowns > _LARGE
    if is_large and system.mesh.lengths.max() * hertz[-1] < _SHORT * SPEED_OF_LIGHT:
        return system, points, Convergence(level)
    # The pieces are longest in wavelengths at the top, and the antenna is used where it is best matched.
    best = min(points, key=lambda point: point.vswr)
    checks = _checks(system, [points[-1]] if is_large or best is points[-1] else [best, points[-1]], level, solve)
    if (first := next(checks, None)) is None:
        warn(f"{antenna.name} is too large or too thick to be cut finer, so its convergence has not been checked")
        return system, points, Convergence(level)
    kept = last = first
    # A deck's author has tuned its resonance with its own segments, so they stay unless the currents' shape is off.
    while refine is None and first.gain > _GAIN_LIMIT and last.excess > 1 and last.refine < _FINEST:
        if len(hertz) * (2 * last.unknowns) ** 2 > _AFFORDABLE or (following := next(checks, None)) is None:
            break
        last = following
        kept = last if last.excess <= max(1, kept.excess / _WORTH_REFINING) else kept
    if kept is not first:
        points = solve(system := System(antenna, hertz, kept.refine, warns=False), hertz)
        warn(f"{antenna.name} was solved with --refine {kept.refine}, as its own segments leave {first}")
    if kept.excess > 1:
        advice = f"solve it again with --refine {2 * kept.refine}"
        warn(f"{antenna.name} has not converged: finer segments suggest {kept}; {advice}")
    return system, points, Convergence(kept.refine, kept.impedance, kept.gain)
