"""Power dividers: a tree, and its figures."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labctl.design.base import Design, checked_frequencies, sweep_around
from labctl.design.divider.combiner import Combined, Failure
from labctl.design.divider.request import DividerRequest, Drive
from labctl.design.divider.rows import best_links, rows_of_elements, scattered
from labctl.design.divider.synthesis import Prototype, synthesise_tree
from labctl.design.divider.tree import Branch, Tree
from labctl.design.divider.tree_solver import SolvedTree
from labctl.design.lines import QUARTER, Line, metres, propagation
from labctl.design.match.ladder import phase_departure
from labctl.errors import InputError, LabctlWarning
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.units import format_frequency

_USUAL_BANDWIDTH = 0.4
_WORKING_NUMBERS = 1 << 17  # Branches times frequencies, solved at once.
_MOST_ENTRIES = 1 << 24  # Of S, in one array.
_MOST_WRITTEN = 1 << 21  # And in a Touchstone file: some 90 MB.


@dataclass(frozen=True, eq=False, repr=False)
class DividerResponse:
    """Referred to the ports' impedance. The first axis is frequency, and the second, if any, the output."""

    frequency: Reals
    input_reflection: Complexes
    transmission: Complexes
    output_reflection: Complexes
    isolation_db: Reals
    """The least between any two outputs."""
    phase_departure_deg: Reals
    """From each channel's least-squares line."""

    @cached_property
    def loss_db(self) -> Reals:
        return twoport.loss_db(np.abs(self.transmission) ** 2)

    @property
    def phase_spread_deg(self) -> Reals:
        return np.asarray(np.ptp(np.angle(self.transmission * self.transmission[:, :1].conj(), deg=True), axis=1))


@dataclass(frozen=True, eq=False, repr=False)
class DividerDesign(Design):
    request: DividerRequest
    tree: Tree
    prototype: Prototype | None = None
    links: tuple[float, ...] | None = None

    def __repr__(self) -> str:
        return f"<{self.title}>"

    @property
    def title(self) -> str:
        powers = self.request.powers
        split = f" ({':'.join(f'{power:g}' for power in powers)})" if powers and len(powers) <= 8 else ""
        return f"{self.tree.outputs}-way divider{split} at {format_frequency(self.request.frequency)}"

    @property
    def branches(self) -> tuple[Branch, ...]:
        return self.tree.branches

    @property
    def _port_outputs(self) -> Sequence[int]:
        return self.request.only or range(1, self.tree.outputs + 1)

    @property
    def ports(self) -> int:
        return 1 + len(self._port_outputs)

    @property
    def band(self) -> tuple[float, float]:
        return _band(self.request, self.prototype)

    @property
    def sweep(self) -> Reals:
        points, room = self.request.points, _MOST_WRITTEN // self.ports**2
        if points > room:
            if room < 3 or "points" in self.request.model_fields_set:
                raise InputError(
                    f"a Touchstone file of {self.ports} ports at {points} frequencies would be too large; "
                    "choose some outputs with `only`, as in 1,2" + (f", or {room} `points` at most" * (room >= 3))
                )
            points = (room - 1) | 1
        return sweep_around(self.request.frequency, self.band, points)

    @property
    def reference(self) -> float:
        return self.request.impedance

    def _exponent(self, frequency: Reals) -> Complexes:
        return propagation(frequency / self.request.frequency, self.request.loss)

    def _solved(self, frequency: Reals, reference: float) -> Iterator[SolvedTree]:
        """A few frequencies at a time, which bounds the memory."""
        step = max(1, _WORKING_NUMBERS // len(self.branches))
        ends = np.full(self.tree.outputs, twoport.reflection(self.request.impedance, reference))
        if reference != self.request.impedance:
            ends[np.array(self._port_outputs) - 1] = 0
        for start in range(0, len(frequency), step):
            yield SolvedTree(self.tree, self._exponent(frequency[start : start + step]), reference, ends)

    def s(self, frequency: ArrayLike) -> Complexes:
        grid = checked_frequencies(frequency)
        if len(grid) * self.ports**2 > _MOST_ENTRIES:
            raise InputError(
                f"S of {self.ports} ports at {len(grid)} frequencies is too large to build; "
                "choose some outputs with `only`, or use `response` and `coupling`"
            )
        parts = [solved.s(self._port_outputs) for solved in self._solved(grid, twoport.Z0)]
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def input_reflection(self, frequency: ArrayLike) -> Complexes:
        solved = self._solved(checked_frequencies(frequency), self.reference)
        own = np.concatenate([each.reflection[0] for each in solved])
        return twoport.reflection(twoport.impedance(own, self.reference))

    def coupling(self, one: int, other: int, frequency: ArrayLike) -> Complexes:
        """S between two outputs, which count from 1, referred to the ports' impedance."""
        self.tree.check_outputs((one, other))
        solved = self._solved(checked_frequencies(frequency), self.reference)
        return np.concatenate([each.s(sorted({one, other}))[:, 1, -1] for each in solved])

    def response(self, frequency: ArrayLike) -> DividerResponse:
        """Every channel's figures, without the full matrix."""
        grid = checked_frequencies(frequency)
        if len(grid) * self.tree.outputs > _MOST_ENTRIES:
            raise InputError(f"{self.tree.outputs} outputs at {len(grid)} frequencies is too much; use fewer `points`")
        parts = [
            (each.reflection[0].copy(), each.transmission.T, each.output_reflection.T, each.worst_coupling())
            for each in self._solved(grid, self.reference)
        ]
        reflection, through, outputs, coupling = (np.concatenate(columns) for columns in zip(*parts, strict=True))
        # Long lines can turn the phase by more than half a turn between points; their delay is taken out first.
        undone = through.T * np.exp(2j * np.pi * self._path_lengths[:, None] * grid / self.request.frequency)
        departure = np.degrees(phase_departure(grid, undone)).T
        return DividerResponse(grid, reflection, through, outputs, twoport.loss_db(coupling**2), departure)

    @cached_property
    def _path_lengths(self) -> Reals:
        """From the input to each output, in wavelengths."""
        lengths = self.tree.lines[1].sum(axis=1)
        for fork, stem in enumerate(self.tree.stems.tolist()):
            lengths[2 * fork + 1 : 2 * fork + 3] += lengths[stem]
        return np.asarray(lengths[self.tree.leaves])

    @cached_property
    def over_band(self) -> DividerResponse:
        low, high = self.band
        return self.response(np.linspace(low, high, self.request.points if low < high else 1))

    def combine(
        self, drive: ArrayLike, frequency: ArrayLike | None = None, failed: Mapping[int, Failure] | None = None
    ) -> Combined:
        """Use it as a combiner. `drive` is the wave into every output, or into each, in root watts.

        A `failed` output sends nothing, and is "matched", "open" or "short".
        """
        waves = np.atleast_1d(np.asarray(drive, dtype=np.complex128))
        if waves.shape not in ((1,), (self.tree.outputs,)) or not np.isfinite(waves).all():
            raise InputError(f"give one finite drive for all the outputs, or one for each of the {self.tree.outputs}")
        grid = checked_frequencies(self.request.frequency if frequency is None else frequency)
        waves = np.broadcast_to(waves, self.tree.outputs)
        return Combined.solve(self.tree, grid, self._exponent(grid), self.reference, waves, failed or {})

    @cached_property
    def flagged(self) -> list[dict[str, Any]]:
        """The lines whose impedance is beyond the limits."""
        return [
            {"outputs": branch.name, "line": number, "impedance": line.impedance}
            for branch in self.branches
            for number, line in enumerate(branch.lines, start=1)
            if not self.request.is_buildable(line)
        ]

    @cached_property
    def combiner_figures(self) -> dict[str, Any] | None:
        """For the request's `combine` section."""
        use: Drive | None = self.request.combine
        if use is None:
            return None
        for key, values in (("drive", use.drive), ("phases", use.phases)):
            if len(values) not in (1, self.tree.outputs):
                raise InputError(f"`{key}` has {len(values)} values; give one, or one for each of {self.tree.outputs}")
        waves = np.sqrt(use.drive) * np.exp(1j * np.radians(use.phases))
        state = self.combine(waves, use.frequency, dict.fromkeys(use.failed, use.failure))
        cuts = [(where, [complex(each[0]) for each in state.cut(where)]) for where in use.cuts]
        return {
            "frequency": float(state.frequency[0]),
            "available": state.available,
            "output": float(state.output[0]),
            "resistors": {name: float(power[0]) for name, power in state.resistors.items()},
            "cuts": [
                {
                    "cut": where,
                    "voltage": abs(voltage),
                    "phase_deg": float(np.angle(voltage, deg=True)),
                    "current": abs(current),
                    "towards_common": abs(up) ** 2,
                    "towards_outputs": abs(down) ** 2,
                }
                for where, (voltage, current, up, down) in cuts
            ],
        }

    def spread_db(self, response: DividerResponse) -> Reals:
        """Between the channels, apart from the split that was asked for."""
        return np.asarray(np.ptp(response.loss_db + 10 * np.log10(self.request.powers or 1), axis=1))

    def _figures(self, response: DividerResponse) -> dict[str, float]:
        return {
            "input_vswr": float(twoport.vswr(response.input_reflection).max()),
            "output_vswr": float(twoport.vswr(np.abs(response.output_reflection).max())),
            "isolation_db": float(response.isolation_db.min()),
            "spread_db": float(self.spread_db(response).max()),
            "phase_spread_deg": float(response.phase_spread_deg.max()),
            "phase_departure_deg": float(np.abs(response.phase_departure_deg).max()),
        }

    def as_dict(self) -> dict[str, Any]:
        request, centre, band = self.request, self.response(self.request.frequency), self.over_band
        columns = {
            "loss_db": centre.loss_db[0],
            "phase_deg": np.angle(centre.transmission[0], deg=True),
            "min_loss_db": band.loss_db.min(axis=0),
            "max_loss_db": band.loss_db.max(axis=0),
            "max_vswr": twoport.vswr(np.abs(band.output_reflection).max(axis=0)),
            "phase_departure_deg": np.abs(band.phase_departure_deg).max(axis=0),
        }
        rows = np.column_stack(list(columns.values())).tolist()
        return {
            "design": "divider",
            "outputs": self.tree.outputs,
            "frequency": request.frequency,
            "impedance": request.impedance,
            "band": list(self.band),
            "quarter_wave": metres(QUARTER, request.frequency, request.velocity_factor),
            "prototype": asdict(self.prototype) if self.prototype else None,
            "links": self.links,
            "branches": [
                {"outputs": each.name, "lines": [line._asdict() for line in each.lines], "resistor": each.resistor}
                for each in self.branches
            ],
            "impedances": [line.impedance for branch in self.branches for line in branch.lines],
            "resistors": [branch.resistor for branch in self.branches if branch.resistor],
            "flagged": self.flagged,
            "channels": [{"output": n, **dict(zip(columns, row, strict=True))} for n, row in enumerate(rows, start=1)],
            "at_centre": self._figures(centre),
            "over_band": self._figures(band),
            "combiner": self.combiner_figures,
        }


def _band(request: DividerRequest, prototype: Prototype | None) -> tuple[float, float]:
    half = (prototype.bandwidth if prototype else _USUAL_BANDWIDTH) / 2
    return request.band or (request.frequency * (1 - half), request.frequency * (1 + half))


def _links(request: DividerRequest, gaps: int, arm: float) -> tuple[float, ...]:
    if request.links != "best":
        return request.links * gaps if len(request.links) == 1 else request.links
    relative = np.linspace(*_band(request, None), min(request.points, 121)) / request.frequency
    return best_links(gaps, arm / request.impedance, propagation(relative, request.loss), request.min_link)


def _mend_for_lines(request: DividerRequest) -> str:
    if not request.powers:
        return ""
    if max(request.powers) / min(request.powers) > (widest := request.max_line / request.min_line):
        return f"; shares that differ more than {widest:.3g}-fold need lines that differ as much"
    if fixed := [f"`{key}`" for key in ("sections", "ratio") if getattr(request, key)]:
        return f"; try leaving out {' and '.join(fixed)}"
    return "; try a less uneven split, or widen `min_line` and `max_line`"


def synthesise_divider(request: DividerRequest) -> DividerDesign:
    prototype, links, z0 = None, None, request.impedance
    if request.powers:
        tree, prototype = synthesise_tree(request)
    elif request.outputs:
        arm = request.arm or z0 * 2**0.5
        links = _links(request, request.outputs.bit_length() - 2, arm)
        tree = rows_of_elements(links, z0, arm, request.resistor or 2 * z0)
    else:
        tree = Tree.of(
            Branch(*given.ends, tuple(Line(line.impedance, line.length) for line in given.lines), given.resistor)
            for given in request.branches or ()
        )
    if request.spread:
        tree = scattered(tree, request.spread, request.seed)
    tree.check_outputs(request.only or ())
    design = DividerDesign(request, tree, prototype, links)
    _ = design.combiner_figures  # A wrong cut or output is refused before anything is written.
    if flagged := [line["impedance"] for line in design.flagged]:
        extremes = [*{min(flagged), max(flagged)}]
        warnings.warn(
            f"{len(flagged)} of the lines lie outside {request.min_line:g} to {request.max_line:g} ohm "
            f"({' to '.join(f'{ohms:.1f}' for ohms in sorted(extremes))} ohm) and may be hard to build"
            + _mend_for_lines(request),
            LabctlWarning,
            stacklevel=3,
        )
    return design
