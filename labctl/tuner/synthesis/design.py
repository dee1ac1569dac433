"""A tuner's design from end to end: the frequencies, the search, and the check of its result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from labctl.errors import InputError, warn
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.bands import format_band
from labctl.rf.units import format_frequency
from labctl.tuner.description import UNITS, Tuner
from labctl.tuner.synthesis.assessment import disc_figures, load_figures
from labctl.tuner.synthesis.request import TunerRequest

# The largest ratio between neighbouring frequencies of the search. A given load changes faster than a disc's coverage.
_DISC_STEP, _LOAD_STEP = 1.45, 1.01
_MOST_LOAD_FREQUENCIES = 40
_NARROW = 1.03
_NOTABLE_SHARE = 0.005


class Load(NamedTuple):
    """A load to design for."""

    name: str
    reflection: Callable[[Reals], Complexes]
    doubt: Callable[[tuple[float, float]], str | None]


@dataclass(frozen=True, eq=False, repr=False)
class TunerDesign:
    """A tuner whose part values were chosen by `design_tuner`.

    Attributes:
        tuner: The designed tuner, which `coverage` and the other functions accept.
        request: What was asked for.
        loads: The names of the loads that were given. It is empty if the design is for all loads up to a VSWR.
        results: For each frequency that was checked, a dictionary with `frequency` in Hz, `covered` from 0 to 1,
            `median_loss_db` and `worst_loss_db`.
        baseline: The same for the tuner given as `like`, with its own values. It is empty without one.
        warnings: Reasons to doubt the design.
    """

    tuner: Tuner
    request: TunerRequest
    loads: tuple[str, ...]
    results: tuple[dict[str, Any], ...]
    baseline: tuple[dict[str, Any], ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<{self.title}: {self.covered:.1%} covered>"

    @property
    def title(self) -> str:
        """A description in one line."""
        return f"Tuner with {self.tuner.bits} relays for {', '.join(map(format_band, self.request.band))}"

    @property
    def covered(self) -> float:
        """The fraction of the loads that is matched: at the worst frequency, or for given loads over all of them."""
        return self._covered(self.results)

    def _covered(self, results: Sequence[dict[str, Any]]) -> float:
        shares = [each["covered"] for each in results]
        return float(np.mean(shares) if self.loads else min(shares))

    def as_dict(self) -> dict[str, Any]:
        """Return the parts and figures under the keys that `labctl design tuner --json` prints."""
        banks = [
            {"name": bank.name, "kind": bank.kind, "values": list(bank.values), "unit": UNITS[bank.kind]}
            for bank in self.tuner.banks
        ]
        baseline = {"covered": self._covered(self.baseline), "results": list(self.baseline)} if self.baseline else None
        return {
            "design": "tuner",
            "name": self.tuner.name,
            "relays": self.tuner.bits,
            "split": [bank.width for bank in self.tuner.banks],
            "banks": banks,
            "modes": [mode.kind for mode in self.tuner.modes],
            "bands": [list(band) for band in self.request.band],
            "goal": self.request.goal,
            "vswr": self.request.vswr,
            "max_loss": self.request.max_loss,
            "load_vswr": None if self.loads else self.request.disc_vswr,
            "loads": list(self.loads),
            "covered": self.covered,
            "results": list(self.results),
            "baseline": baseline,
            "warnings": list(self.warnings),
        }


def _frequencies(bands: Sequence[tuple[float, float]], has_loads: bool) -> tuple[Reals, Reals]:
    """Those of the search, and those of the check, which also lie halfway between them."""
    spans = np.log([high / low for low, high in bands])
    step = max(np.log(_LOAD_STEP), spans.sum() / _MOST_LOAD_FREQUENCIES) if has_loads else np.log(_DISC_STEP)
    searched, checked = [], []
    for (low, high), span in zip(bands, spans, strict=True):
        grid = np.geomspace(low, high, 2 * int(np.ceil(span / step)) + 1)
        grid[1:-1] = [float(f"{hertz:.5g}") for hertz in grid[1:-1]]
        searched += [grid[len(grid) // 2]] if high < _NARROW * low and not has_loads else list(grid[::2])
        checked += list(grid)
    return np.unique(searched), np.unique(checked)


def _reflections(loads: Sequence[Load], frequency: Reals) -> Complexes:
    """Of shape (frequencies, loads)."""
    gamma = np.stack([load.reflection(frequency) for load in loads], axis=1)
    for row, column in np.argwhere(~(np.abs(gamma) < 1 - 1e-9))[:1]:
        raise InputError(
            f"{loads[column].name} has no resistance at {format_frequency(frequency[row])} (its |reflection| is 1 or "
            "more), so no tuner can match it; check the calibration, or choose another band"
        )
    return gamma


def _warnings(
    tuner: Tuner, request: TunerRequest, loads: Sequence[Load], results: Sequence[dict[str, Any]]
) -> list[str]:
    found = [text for load in loads for text in [*filter(None, map(load.doubt, request.band))][:1]]
    if not any(bank.q for bank in tuner.banks) and not tuner.relay.resistance:
        found.append("the parts are lossless, so a real tuner will do worse; give their Q and strays, or a tuner file")
    if tuner.bridge:
        found.append("the search leaves out the tuner's `bridge`, so better values may exist; the figures include it")
    worst = max(results, key=lambda each: each.get("too_lossy", 0))
    if worst.get("too_lossy", 0) > _NOTABLE_SHARE:
        found.append(
            f"at {format_frequency(worst['frequency'])}, {worst['too_lossy']:.1%} of the loads count as covered but "
            f"lose more than {request.max_loss:g} dB"
        )
    return found


def synthesise_tuner(
    request: TunerRequest,
    like: Tuner | None,
    loads: Sequence[Load],
    progress: Callable[[str, int, int], None] | None = None,
) -> TunerDesign:
    from labctl.tuner.synthesis.score import DiscScore, LoadScore, with_values
    from labctl.tuner.synthesis.search import Search

    if not request.band:
        raise InputError("give the frequencies to design for, as in --band 3.5MHz:30MHz or --band 80m,40m,20m")
    if loads and request.load_vswr:
        raise InputError("give either loads or a load VSWR, not both")
    circuit = request.circuit(like)
    split = request.first_split(circuit, has_values=like is not None)
    searched, checked = _frequencies(request.band, bool(loads))
    gamma = _reflections(loads, checked) if loads else None
    if gamma is None:
        score: DiscScore | LoadScore = DiscScore(circuit, searched, request, request.disc_vswr)
    else:
        score = LoadScore(circuit, searched, request, gamma[np.isin(checked, searched)])
    search = Search(score, split, partial(progress, "Search") if progress else None)
    values = search.run(tuple(bank.values for bank in like.banks) if like else None)
    tuner = with_values(circuit, values, request.name or "design")

    # The baseline has the same losses and strays as the design, so that only the values differ.
    cases = [(each, row) for each in ([tuner, circuit] if like else [tuner]) for row in range(len(checked))]
    figures: list[dict[str, Any]] = []
    for each, row in cases:
        case = (each, float(checked[row]), request)
        figures.append(disc_figures(*case) if gamma is None else load_figures(*case, gamma[row]))
        if progress:
            progress("Check", len(figures), len(cases))
    results, baseline = tuple(figures[: len(checked)]), tuple(figures[len(checked) :])
    for text in (notes := _warnings(tuner, request, loads, results)):
        warn(text)
    return TunerDesign(tuner, request, tuple(load.name for load in loads), results, baseline, tuple(notes))
