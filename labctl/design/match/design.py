"""Matching networks of up to three parts, from measured impedances."""

import itertools
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labctl.design.base import Design, checked_frequencies
from labctl.design.match.evidence import doubt
from labctl.design.match.goal import Candidate
from labctl.design.match.ladder import Kind, Terminations, Topology, is_coil, is_line, is_series, shape_of
from labctl.design.match.parameters import Parameters, parameters_of
from labctl.design.match.request import MatchRequest
from labctl.design.match.search import search
from labctl.design.over_band import band_weights, phase_departure
from labctl.errors import InputError, warn
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals, chunks
from labctl.rf.bands import format_band
from labctl.rf.units import format_frequency

_LEAST_POINTS = 21
_TRIALS = 2000


@dataclass(frozen=True)
class Termination:
    """A source or a load."""

    name: str
    impedance: Callable[[Reals], Complexes]
    frequency: Reals | None = None
    """Where it was measured; None for a plain impedance."""
    reference: float = twoport.Z0
    """That of its file; for a plain resistance, the resistance itself."""

    @classmethod
    def fixed(cls, ohms: complex) -> "Termination":
        name = f"{ohms.real:g}{f'{ohms.imag:+g}j' if ohms.imag else ''} ohm"
        return cls(name, lambda f: np.full(f.shape, complex(ohms)), None, twoport.Z0 if ohms.imag else ohms.real)

    def doubt(self, band: tuple[float, float]) -> str | None:
        """Why its readings cannot support a design for this band."""
        if self.frequency is None:
            return None
        first, last = np.searchsorted(self.frequency, band)
        near = self.frequency[max(first - 2, 0) : last + 2]
        return doubt(self.name, near, self.impedance(near), band)


@dataclass(frozen=True)
class Element:
    name: str
    kind: Kind
    value: float
    """In H or F, or the length of a line or stub in m."""

    @property
    def unit(self) -> str:
        return "m" if is_line(self.kind) else "H" if is_coil(self.kind) else "F"


def _elements(network: Candidate) -> tuple[Element, ...]:
    parts = enumerate(zip(network.topology, network.values.tolist(), strict=True), start=1)
    return tuple(
        Element(f"{'T' if is_line(kind) else kind[-1].upper()}{place}", kind, value) for place, (kind, value) in parts
    )


def _shape_name(topology: Topology) -> str:
    if len(topology) < 2:
        return "one part" if topology else "no parts"
    if len(topology) == 2 and is_series(topology[0]) == is_series(topology[1]):
        return "two parts" if "series_line" in topology else "resonator"
    return shape_of(topology).capitalize()


@dataclass(frozen=True, eq=False, repr=False)
class MatchDesign(Design):
    """A matching network, from `design_match`.

    Attributes:
        source: The source. Its `impedance(frequency)` is in ohm.
        load: The load, likewise.
        warnings: Reasons to doubt the figures.
    """

    request: MatchRequest
    source: Termination
    load: Termination
    ends: Terminations
    ranked: tuple[Candidate, ...]
    floor: float | None
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<{self.title}: {self.elements}>"

    @property
    def _chosen(self) -> Candidate:
        return self.ranked[self.request.pick - 1]

    @property
    def elements(self) -> tuple[Element, ...]:
        """The parts from the source to the load, each with a `name`, a `kind` and a `value` in H, F or m."""
        return _elements(self._chosen)

    @property
    def title(self) -> str:
        return f"Matching network ({_shape_name(self._chosen.topology)}) for {format_band(self.band)}"

    @property
    def band(self) -> tuple[float, float]:
        return self.request.band

    @property
    def sweep(self) -> Reals:
        measured = [end.frequency for end in (self.load, self.source) if end.frequency is not None]
        if measured:
            return measured[0]
        low, high = self.band
        return np.unique(np.r_[np.linspace(low / 2, low, 51), self.frequency, np.linspace(high, 1.5 * high, 51)])

    @property
    def reference(self) -> float:
        return self.source.reference

    @property
    def frequency(self) -> Reals:
        """The frequencies at which the band is evaluated, in Hz."""
        return self.ends.frequency

    @property
    def gain(self) -> Reals:
        """The power in the load over that available from the source, at each of `frequency`."""
        return self.ends.gain(self._chosen.topology, self._chosen.values)

    @property
    def reflection(self) -> Complexes:
        """The reflection coefficient that the source sees, at each of `frequency`."""
        return self.ends.reflection(self._chosen.topology, self._chosen.values)

    def beyond_band(self) -> tuple[Terminations, Reals, Complexes]:
        """Well to each side of the band, as far as any readings go: the ends, the gain and the input impedance."""
        low, high = self.band
        reach = max(2 * (high - low), 0.1 * high)
        low, high = max(low - reach, low / 8), high + reach
        frequency = np.linspace(low, high, 401)
        for measured in (end.frequency for end in (self.source, self.load) if end.frequency is not None):
            frequency, low, high = measured, max(low, measured[0]), min(high, measured[-1])
        frequency = np.unique(np.r_[frequency[(frequency >= low) & (frequency <= high)], self.frequency])
        ends = Terminations(
            frequency, self.source.impedance(frequency), self.load.impedance(frequency), self.ends.parts
        )
        with np.errstate(invalid="ignore", divide="ignore"):  # Outside the band a reading may have no resistance.
            voltage, current = ends.at_input(self._chosen.topology, self._chosen.values)
            return ends, ends.gain(self._chosen.topology, self._chosen.values), voltage / current

    def section_gains(self) -> dict[str, Reals]:
        """The gain with the source moved to each section in turn, from the load back to the input."""
        topology, values, _ = self._chosen
        names = [*(f"before {element.name}" for element in self.elements), "at the load"]
        return {names[at]: self.ends.gain(topology[at:], values[at:]) for at in reversed(range(len(names)))}

    def s(self, frequency: ArrayLike) -> Complexes:
        # Just above 0 Hz, an open or a short still has a finite value.
        hertz = np.maximum(checked_frequencies(frequency), 1e-15 * self.band[0])
        return self.ends.parts.s(self._chosen.topology, self._chosen.values, hertz)

    def input_reflection(self, frequency: ArrayLike) -> Complexes:
        load = twoport.reflection(self.load.impedance(checked_frequencies(frequency)))
        return twoport.input_reflection(self.s(frequency), load)

    @cached_property
    def spread(self) -> tuple[Reals, Reals, Reals] | None:
        """With parts anywhere within the tolerance: each build's least gain, and the envelope of all their gains."""
        if not self.request.tolerance:
            return None
        topology, values, _ = self._chosen
        corners = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=len(topology))))
        errors = np.vstack([np.random.default_rng(0).uniform(-1, 1, (_TRIALS, len(topology))), corners])
        least, low, high = [], self.gain, self.gain
        for rows in chunks(len(errors), len(self.frequency)):
            gain = self.ends.gain(topology, values * (1 + self.request.tolerance * errors[rows]))
            least.append(gain.min(axis=1))
            low, high = np.minimum(low, gain.min(axis=0)), np.maximum(high, gain.max(axis=0))
        return np.concatenate(least)[:_TRIALS], low, high

    def _gain_figures(self, gain: Reals) -> dict[str, float]:
        mean = float(gain @ band_weights(self.frequency))
        return {"min_gain": float(gain.min()), "mean_gain": mean, "max_gain": float(gain.max())}

    def _element(self, element: Element) -> dict[str, Any]:
        parts = self.ends.parts
        line = {"impedance": parts.line_impedance, "wavelengths": element.value / parts.wavelength}
        return asdict(element) | {"unit": element.unit} | (line if is_line(element.kind) else {})

    def _figures(self, network: Candidate) -> dict[str, Any]:
        ends_at = partial(_terminations, self.source, self.load, self.request)
        parameters = parameters_of(ends_at, self.request, network)
        through = self.ends.transmission(network.topology, network.values)
        gain = np.abs(through) ** 2
        return {
            "shape": _shape_name(network.topology),
            "elements": list(map(self._element, _elements(network))),
            **(parameters._asdict() if parameters else dict.fromkeys(Parameters._fields)),
            **self._gain_figures(gain),
            "flatness": float(gain.max() / gain.min()),
            "phase_ripple_deg": float(np.degrees(np.ptp(phase_departure(self.frequency, through)))),
            "max_vswr": float(twoport.vswr(self.ends.reflection(network.topology, network.values)).max()),
        }

    def as_dict(self) -> dict[str, Any]:
        tolerance, alternatives = None, [self._figures(network) for network in self.ranked]
        if self.spread:
            builds, low, _ = self.spread
            tolerance = {"tolerance": self.request.tolerance, "worst": float(low.min())}
            tolerance |= {"percentile_5": float(np.percentile(builds, 5)), "median": float(np.median(builds))}
        return {
            "design": "match",
            "source": self.source.name,
            "load": self.load.name,
            "band": list(self.band),
            "criterion": self.request.criterion,
            "floor": self.floor,
            "rank": self.request.pick,
            **alternatives[self.request.pick - 1],
            "sections": [{"section": at, **self._gain_figures(gain)} for at, gain in self.section_gains().items()],
            "tolerance": tolerance,
            "alternatives": alternatives,
            "warnings": list(self.warnings),
        }


def _band_points(band: tuple[float, float], *ends: Termination) -> Reals:
    """The band's edges and every reading between them. Sparse readings are filled in, lest a dip hide there."""
    low, high = band
    points = np.concatenate([[low], *(end.frequency for end in ends if end.frequency is not None)])
    points = np.unique(np.r_[low, points[(points > low * (1 + 1e-12)) & (points < high * (1 - 1e-12))], high])
    parts = np.ceil(np.diff(points) / (high - low or 1) * (_LEAST_POINTS - 1) - 1e-6).astype(int)
    fillings = [np.linspace(points[at], points[at + 1], parts[at] + 1)[1:-1] for at in np.flatnonzero(parts > 1)]
    return np.sort(np.concatenate([points, *fillings]))


def _passive(end: Termination, frequency: Reals) -> Complexes:
    impedance = end.impedance(frequency)
    if (lossless := ~((impedance.real > 1e-9 * np.abs(impedance)) & (np.abs(impedance) < 1e15))).any():
        raise InputError(
            f"{end.name} has no resistance at {format_frequency(frequency[lossless][0])} (its |reflection| is 1 or "
            "more), so no network can pass power to or from it; check the calibration, or choose another band"
        )
    return impedance


def _terminations(source: Termination, load: Termination, request: MatchRequest, frequency: Reals) -> Terminations:
    distinct, rows = np.unique(frequency, return_inverse=True)
    return Terminations(frequency, _passive(source, distinct)[rows], _passive(load, distinct)[rows], request.materials)


def synthesise_match(source: Termination, load: Termination, request: MatchRequest) -> MatchDesign:
    ends_at = partial(_terminations, source, load, request)
    ends = ends_at(_band_points(request.band, source, load))
    ranked, floor = search(ends, request, ends_at)
    for text in (doubts := tuple(filter(None, (end.doubt(request.band) for end in (source, load))))):
        warn(text)
    if request.pick > len(ranked):
        raise InputError(f"there is no network of rank {request.pick}: only {len(ranked)} meet the request")
    kept = tuple(ranked[: max(request.alternatives, request.pick)])
    return MatchDesign(request, source, load, ends, kept, floor, doubts)
