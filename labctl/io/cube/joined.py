"""Several cubes of one tuner, read as one."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from labctl.errors import InputError
from labctl.io.cube.lineage import is_orphan
from labctl.io.cube.reader import Cube, same_own_correction
from labctl.rf.arrays import Complexes, Flags, Integers
from labctl.tuner.description import Tuner


def _wiring(tuner: Tuner) -> list[object]:
    """What gives a code its meaning. Names, losses and strays may have been edited between sweeps."""
    return [*((bank.kind, bank.width, bank.values) for bank in tuner.banks), *(mode.kind for mode in tuner.modes)]


def _calibrations_differ(first: Cube, other: Cube) -> bool:
    """An imported cube does not say how it was calibrated, so it differs from none."""
    records = [cube.metadata.get("calibration") for cube in (first, other)]
    states = [record for record in records if isinstance(record, dict)]
    if len(states) < len(records):
        return False
    mine, theirs = first.error_terms(), other.error_terms()
    same_terms = mine is theirs if mine is None or theirs is None else np.allclose(mine, theirs, 0, 1e-7)
    return not same_own_correction(*states) or not same_terms


def _difference(first: Cube, other: Cube) -> str | None:
    if is_orphan(other, first) or is_orphan(first, other):
        return "one holds further codes for an earlier cube, which the other has replaced"
    if _wiring(first.tuner) != _wiring(other.tuner):
        return "their tuners have different banks or modes"
    if first.frequency.shape != other.frequency.shape or not np.allclose(first.frequency, other.frequency, 1e-9, 0):
        return "their frequencies differ"
    for name in first.conditions.keys() & other.conditions.keys():
        if set(first.conditions[name]) != set(other.conditions[name]):
            return f"they were measured at different values of {name}"
    if first.ports != other.ports:
        return "one holds one-ports and the other two-ports"
    if bool(first.metadata.get("simulated")) != bool(other.metadata.get("simulated")):
        return "only one of them is simulated"
    if _calibrations_differ(first, other):
        return "they were measured under different calibrations or fixtures"
    return None


class JoinedCubes:
    """The rows of each cube in turn."""

    def __init__(self, cubes: Sequence[Cube]) -> None:
        if not cubes:
            raise InputError("give at least one cube")
        first = cubes[0]
        for earlier, cube in combinations(cubes, 2):
            if cube.path.samefile(earlier.path):
                raise InputError(f"{cube.path} is given twice; name each cube once")
            if difference := _difference(earlier, cube):
                raise InputError(
                    f"{earlier.path} and {cube.path} cannot be used together: {difference}. "
                    "Give cubes of one tuner, measured with the same sweep and calibration"
                )
        self._cubes = cubes
        self.tuner, self.frequency, self.ports = first.tuner, first.frequency, first.ports
        self.uncorrected = next((cube.uncorrected for cube in cubes if cube.uncorrected), None)
        self.codes = np.concatenate([cube.codes for cube in cubes])
        self.done = np.concatenate([cube.done for cube in cubes])

    def _shares(self, rows: Integers) -> Iterator[tuple[Cube, Flags, Integers]]:
        """Each cube, which of these rows are its own, and their numbers in it."""
        first = 0
        for cube in self._cubes:
            mine = (rows >= first) & (rows < first + len(cube.codes))
            yield cube, mine, rows[mine] - first
            first += len(cube.codes)

    def loads(self, rows: Integers) -> Complexes:
        """As `Cube.loads`."""
        loads = np.empty((len(rows), len(self.frequency)), np.complex128)
        for cube, mine, own in self._shares(rows):
            loads[mine] = cube.loads(own)
        return loads

    def read(self, rows: ArrayLike | None = None, frequencies: slice = slice(None)) -> Complexes:
        """As `Cube.read`, for rows given by number."""
        wanted = np.flatnonzero(self.done) if rows is None else np.asarray(rows, dtype=np.int64)
        s = np.empty((len(wanted), len(self.frequency[frequencies]), self.ports, self.ports), dtype=np.complex128)
        for cube, mine, own in self._shares(wanted):
            s[mine] = cube.read(own, frequencies)
        return s
