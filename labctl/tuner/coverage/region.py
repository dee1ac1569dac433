"""The loads that some code matches: the union of every code's circle."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Flags, Reals
from labctl.rf.circles import matchable_loads
from labctl.rf.units import format_frequency
from labctl.tuner.coverage.raster import Circles, Raster, shared_raster
from labctl.tuner.coverage.request import Question, check_work, load_radius, tuner_of
from labctl.tuner.description import Tuner
from labctl.tuner.models.base import Model
from labctl.tuner.readings import Progress

RESOLUTION = 500
MAX_RESULTS = 2000

_GAPS_LISTED = 5
_HALF_DIAGONAL = 0.7072
# Finding the depth of every cell costs as much as drawing this many rows of circles for each cell.
_ROWS_FOR_A_SURVEY = 3


class Gap(NamedTuple):
    """A connected set of loads that no code matches.

    Attributes:
        area: Its area on the Smith chart, as a fraction of the disc of loads.
        load: The impedance deepest inside it, in ohms.
        enclosed: True if matched loads surround it, as when the steps are too coarse. False if it reaches the
            rim of the disc.
    """

    area: float
    load: complex
    enclosed: bool


@dataclass(frozen=True, eq=False, repr=False)
class Coverage:
    """The loads that a tuner matches at one frequency, as returned by `coverage`.

    Attributes:
        source: The model or tuner.
        frequency: In Hz.
        vswr: The VSWR limit at the transmitter.
        load_vswr: The VSWR at the rim of the disc of loads that is counted.
        generator: The transmitter's impedance in ohms.
        matched: For each of `loads`, whether some code matches it. False outside the disc.
    """

    source: Model | Tuner
    frequency: float
    vswr: float
    load_vswr: float
    generator: complex
    matched: Flags

    def __repr__(self) -> str:
        where = f"{self.tuner.name} at {format_frequency(self.frequency)}"
        return f"<{type(self).__name__} of {where}: {self.covered:.1%} within VSWR {self.vswr:g}>"

    @property
    def tuner(self) -> Tuner:
        """The tuner's description."""
        return tuner_of(self.source)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The model's warnings. A tuner file has none."""
        return self.source.warnings if isinstance(self.source, Model) else ()

    @property
    def _raster(self) -> Raster:
        return shared_raster(load_radius(self.load_vswr), len(self.matched))

    @property
    def loads(self) -> Complexes:
        """The square grid of load reflections (at 50 ohm), indexed [row, column] from the lower left."""
        return self._raster.loads

    @property
    def covered(self) -> float:
        """The fraction of the disc of loads that is matched, by area on the Smith chart."""
        return float(self.matched.sum() / self._raster.in_disc.sum())

    @cached_property
    def pieces(self) -> int:
        """The number of separate regions that the matched loads form."""
        from scipy import ndimage

        return int(ndimage.label(self.matched, np.ones((3, 3)))[1])

    @cached_property
    def gaps(self) -> tuple[Gap, ...]:
        """The unmatched regions, largest first."""
        from scipy import ndimage

        disc = self._raster.in_disc
        missed = disc & ~self.matched
        labels, count = ndimage.label(missed)
        if not count:
            return ()
        areas = np.bincount(labels[missed])[1:] / disc.sum()
        at_rim = np.isin(np.arange(1, count + 1), labels[disc & ~ndimage.binary_erosion(disc)])
        depth = ndimage.distance_transform_cdt(np.pad(missed, 1))[1:-1, 1:-1]
        by_depth = np.lexsort((depth[missed], labels[missed]))
        deepest = by_depth[np.flatnonzero(np.diff(labels[missed][by_depth], append=0))]
        loads = twoport.impedance(self.loads[missed][deepest])
        gaps = map(Gap, areas.tolist(), loads.tolist(), (~at_rim).tolist())
        return tuple(sorted(gaps, key=lambda gap: -gap.area))

    def as_dict(self) -> dict[str, Any]:
        """Return the figures under the keys that `labctl coverage --json` prints."""
        return {
            "tuner": self.tuner.name,
            "bits": self.tuner.bits,
            "frequency": self.frequency,
            "vswr": self.vswr,
            "load_vswr": self.load_vswr,
            "generator": _ohms(self.generator),
            "covered": self.covered,
            "pieces": self.pieces,
            "connected": self.pieces == 1,
            "gaps": len(self.gaps),
            "enclosed_gaps": sum(gap.enclosed for gap in self.gaps),
            "largest_gaps": [gap._asdict() | {"load": _ohms(gap.load)} for gap in self.gaps[:_GAPS_LISTED]],
            "warnings": list(self.warnings),
        }


def _ohms(impedance: complex) -> dict[str, float]:
    return {"resistance": impedance.real, "reactance": impedance.imag}


class _Union:
    """Circles drawn row by row. Those that lie within what is already drawn are skipped, which most do."""

    def __init__(self, raster: Raster) -> None:
        self._raster = raster
        self._edges = np.zeros((raster.points, raster.points + 1), dtype=np.int64)
        self._depth: Reals = np.zeros(raster.loads.shape)
        self._rows_drawn = 0.0
        self._next_survey = float(_ROWS_FOR_A_SURVEY * raster.points**2)
        self.is_full = False

    @property
    def cells(self) -> Flags:
        return np.asarray((self._edges.cumsum(axis=1)[:, :-1] > 0) & self._raster.in_disc)

    def add(self, circles: Circles) -> None:
        raster, edges = self._raster, self._edges.reshape(-1)
        near = np.flatnonzero(circles.reach(raster.radius))
        centre = circles.centre[near]
        depth = self._depth[raster.nearest(centre.imag), raster.nearest(centre.real)]
        new = circles.inside_out[near] | (circles.radius[near] / raster.step + _HALF_DIAGONAL >= depth)
        for runs in raster.runs(circles, near[new]):
            row = runs.row * (raster.points + 1)
            np.add.at(edges, row + runs.start, 1)
            np.add.at(edges, row + runs.stop, -1)
            self._rows_drawn += len(row)
        if self._rows_drawn >= self._next_survey:
            self._survey()

    def _survey(self) -> None:
        """Finds each cell's distance to the nearest load that is still unmatched."""
        from scipy import ndimage

        settled = self.cells | ~self._raster.in_disc
        self.is_full = bool(settled.all())
        if not self.is_full:
            self._depth = ndimage.distance_transform_edt(settled)
        self._next_survey = 2 * self._rows_drawn


def coverage(
    source: Model | Tuner,
    frequency: float | str,
    vswr: float = 1.5,
    load_vswr: float = 10.0,
    *,
    generator: complex | str = twoport.Z0,
    resolution: int = RESOLUTION,
    progress: Progress | None = None,
) -> Coverage:
    """Find which loads a tuner can match at one frequency.

    Every code is considered, so the answer is exact for each load of the grid.

    Args:
        source: A fitted model, or a tuner whose nominal circuit is solved with its losses and strays.
        frequency: In Hz, or text such as "7.1MHz".
        vswr: The VSWR limit at the transmitter.
        load_vswr: Loads up to this VSWR (at 50 ohm) are counted. Infinity counts the whole Smith chart.
        generator: The transmitter's impedance in ohms. A match is a conjugate match.
        resolution: The number of loads across the square grid, from 8 to 4096.
        progress: Called with the number of codes done and the total.

    Returns:
        The matched loads, the fraction that they cover, and the gaps.

    Raises:
        InputError: If a value is out of range, the frequency is outside the model's range, the tuner has opaque
            banks, or it has too many codes.
    """
    question = Question.checked(source, frequency, vswr, generator)
    union = _Union(shared_raster(load_radius(load_vswr), resolution))
    for _, s in question.blocks(progress):
        union.add(Circles(*matchable_loads(s, vswr).as_circles()))
        if union.is_full:
            if progress:
                progress(question.count, question.count)
            break
    return Coverage(source, question.frequency, vswr, load_vswr, question.generator, union.cells)


def compare_coverage(
    cases: Sequence[tuple[Model | Tuner, float | str, float]],
    load_vswr: float = 10.0,
    *,
    generator: complex | str = twoport.Z0,
    resolution: int = RESOLUTION,
    progress: Progress | None = None,
) -> list[Coverage]:
    """The `coverage` of each (source, frequency, VSWR limit). All are checked first; progress counts codes."""
    counts = [Question.checked(*case, generator).count for case in cases]
    advice = "ask for fewer tuners, frequencies or VSWR limits"
    if len(cases) > MAX_RESULTS:
        raise InputError(f"the comparison has {len(cases)} cases, and the limit is {MAX_RESULTS}; {advice}")
    check_work(sum(counts), advice)
    results: list[Coverage] = []

    def advance(done: int, _: int) -> None:
        if progress:
            progress(sum(counts[: len(results)]) + done, sum(counts))

    for case in cases:
        results.append(coverage(*case, load_vswr, generator=generator, resolution=resolution, progress=advance))
    return results
