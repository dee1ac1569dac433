"""Power dividers: a tree, and its figures."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labctl.design.base import Design, checked_frequencies, sweep_around
from labctl.design.divider.combiner import Combined, Failure
from labctl.design.divider.request import DividerRequest
from labctl.design.divider.response import DividerResponse, channel_figures
from labctl.design.divider.synthesis import Prototype
from labctl.design.divider.tree import Branch, Tree
from labctl.design.divider.tree_solver import SolvedTree
from labctl.design.divider.wide_solver import SolvedWideTree, solve_tree
from labctl.design.over_band import phase_fit
from labctl.errors import InputError
from labctl.rf import twoport
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.lines import QUARTER, Line, propagation
from labctl.rf.units import format_frequency

_SHARES_IN_TITLE = 8
_WORKING_NUMBERS = 1 << 17  # Branches times frequencies, solved at once.
_MOST_FIGURES = 1 << 22  # Outputs times frequencies.
_MOST_ENTRIES = 1 << 24  # Of S, in one array.
_MOST_WRITTEN = 1 << 21  # And in a Touchstone file: some 90 MB.


@dataclass(frozen=True, eq=False, repr=False)
class DividerDesign(Design):
    """A power divider, from `design_divider`. Port 1 is the input, and output 1 is port 2.

    Attributes:
        prototype: The stepped transformer from which a split was synthesised, if any.
        links: The line lengths between rows of elements, in wavelengths, if any.
    """

    request: DividerRequest
    tree: Tree
    prototype: Prototype | None = None
    links: tuple[float, ...] | None = None

    @property
    def title(self) -> str:
        powers = self.request.powers
        split = f" ({':'.join(f'{power:g}' for power in powers)})" if powers and len(powers) <= _SHARES_IN_TITLE else ""
        kind = "" if self.request.topology == "tree" else f"{self.request.topology} "
        return f"{self.tree.outputs}-way {kind}divider{split} at {format_frequency(self.request.frequency)}"

    @property
    def branches(self) -> tuple[Branch, ...]:
        """Each branch's `name`, `lines` and `resistor` (or `star` or `polygon`), row by row from the input."""
        return self.tree.branches

    @property
    def _port_outputs(self) -> Sequence[int]:
        return self.request.only or range(1, self.tree.outputs + 1)

    @property
    def ports(self) -> int:
        return 1 + len(self._port_outputs)

    @property
    def band(self) -> tuple[float, float]:
        return self.request.judged_band(self.prototype.bandwidth if self.prototype else None)

    @property
    def sweep(self) -> Reals:
        points, room = self.request.points, _MOST_WRITTEN // self.ports**2
        if points > room:
            if room < 3 or "points" in self.request.model_fields_set:
                raise InputError(
                    f"a Touchstone file of {self.ports} ports at {points} frequencies would be too large: the limit "
                    f"is {_MOST_WRITTEN:,} entries of S; choose some outputs with `only`, as in 1,2"
                    + (f", or {room} `points` at most" if room >= 3 else "")
                )
            points = (room - 1) | 1
        return sweep_around(self.request.frequency, self.band, points)

    @property
    def reference(self) -> float:
        return self.request.input_impedance

    @property
    def terminations(self) -> Reals:
        return np.asarray(self.request.port_impedances[[0, *self._port_outputs]])

    def _grid(self, frequency: ArrayLike) -> Reals:
        """Frequencies at which something is kept for every output."""
        grid, most = checked_frequencies(frequency), _MOST_FIGURES // self.tree.outputs
        if len(grid) > most:
            raise InputError(
                f"for {self.tree.outputs} outputs the limit is {most} frequencies, not {len(grid)}; use fewer `points`"
            )
        return grid

    def _exponent(self, frequency: Reals) -> Complexes:
        return propagation(frequency / self.request.frequency, self.request.loss)

    def _solved(self, frequency: Reals, ports: Reals | None = None) -> Iterator[SolvedTree | SolvedWideTree]:
        """A few frequencies at a time, which bounds the memory. `ports` replaces the ports' own impedances."""
        count, ports = len(self.branches), self.request.port_impedances if ports is None else ports
        step = max(1, _WORKING_NUMBERS // (count if self.tree.is_binary else count**2))
        for start in range(0, len(frequency), step):
            yield solve_tree(self.tree, self._exponent(frequency[start : start + step]), ports[0], None, ports[1:])

    def s(self, frequency: ArrayLike) -> Complexes:
        grid = checked_frequencies(frequency)
        if len(grid) * self.ports**2 > _MOST_ENTRIES:
            raise InputError(
                f"S of {self.ports} ports at {len(grid)} frequencies is too large to build: the limit is "
                f"{_MOST_ENTRIES:,} entries; choose some outputs with `only`, or use `response` and `coupling`"
            )
        ports = self.request.port_impedances
        ports[[0, *self._port_outputs]] = twoport.Z0
        parts = [solved.s(self._port_outputs) for solved in self._solved(grid, ports)]
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def input_reflection(self, frequency: ArrayLike) -> Complexes:
        return twoport.reflection(twoport.impedance(self._own_reflection(frequency), self.reference))

    def _own_reflection(self, frequency: ArrayLike) -> Complexes:
        return np.concatenate([each.input_reflection for each in self._solved(checked_frequencies(frequency))])

    def coupling(self, one: int, other: int, frequency: ArrayLike) -> Complexes:
        """Calculate the transmission between two outputs.

        Args:
            one: An output, counted from 1.
            other: Another output.
            frequency: One frequency or several, in Hz.

        Returns:
            The S-parameter at each frequency, referred to the port impedances.

        Raises:
            InputError: There is no such output.
        """
        self.tree.check_outputs((one, other))
        solved = self._solved(checked_frequencies(frequency))
        return np.concatenate([each.s(sorted({one, other}))[:, 1, -1] for each in solved])

    def response(self, frequency: ArrayLike) -> DividerResponse:
        """Calculate the response of every channel, without building the full S-matrix.

        Args:
            frequency: One frequency or several, in Hz.

        Returns:
            The reflections, transmissions and isolation at those frequencies.
        """
        grid = self._grid(frequency)
        parts = [
            (each.input_reflection, each.transmission.T, each.output_reflection.T, each.worst_coupling())
            for each in self._solved(grid)
        ]
        reflection, through, outputs, coupling = (np.concatenate(columns) for columns in zip(*parts, strict=True))
        # Long lines can turn the phase by more than half a turn between points; their delay is taken out first.
        undone = through.T * np.exp(2j * np.pi * self.tree.path_lengths[:, None] * grid / self.request.frequency)
        slope, departure = map(np.degrees, phase_fit(grid, undone))
        slope = slope * self.request.frequency - 360 * self.tree.path_lengths
        slope = slope if np.ptp(grid) else np.full(len(slope), np.nan)
        return DividerResponse(grid, reflection, through, outputs, twoport.loss_db(coupling**2), departure.T, slope)

    @cached_property
    def over_band(self) -> DividerResponse:
        """The response over `band`."""
        low, high = self.band
        return self.response(np.linspace(low, high, self.request.points if low < high else 1))

    def combine(
        self, drive: ArrayLike, frequency: ArrayLike | None = None, failed: Mapping[int, Failure] | None = None
    ) -> Combined:
        """Drive the outputs, to use the divider as a combiner.

        Args:
            drive: The complex wave into the outputs, in root watts. Give one for all, or one for each.
            frequency: One frequency or several, in Hz. The centre by default.
            failed: The outputs whose sources send nothing, each as "matched", "open" or "short".

        Returns:
            The powers, voltages and currents in the combiner.

        Raises:
            InputError: The number of drives or a failed output is wrong.
        """
        waves = np.atleast_1d(np.asarray(drive, dtype=np.complex128))
        if waves.shape not in ((1,), (self.tree.outputs,)) or not np.isfinite(waves).all():
            raise InputError(f"give one finite drive for all the outputs, or one for each of the {self.tree.outputs}")
        grid = self._grid(self.request.frequency if frequency is None else frequency)
        waves = np.broadcast_to(waves, self.tree.outputs)
        if not self.tree.is_binary and len(grid) * len(self.branches) ** 2 > _MOST_FIGURES:
            raise InputError(
                f"this combiner takes up to {_MOST_FIGURES // len(self.branches) ** 2} frequencies at once"
            )
        return Combined.solve(self.tree, grid, self._exponent(grid), self.request.port_impedances, waves, failed or {})

    @cached_property
    def pair_isolation(self) -> dict[tuple[int, int], Reals]:
        """The isolation in dB at the frequencies of `over_band`, for each pair of outputs in `pairs`."""
        frequency = self.over_band.frequency
        return {pair: -twoport.decibels(self.coupling(*pair, frequency)) for pair in self.request.pairs}

    @cached_property
    def ripple(self) -> dict[str, Any] | None:
        """The input reflection `asked` for and `reached`, the `band`, and whether it is `met`. None without a limit."""
        request = self.request
        if not self.prototype or (request.sections and request.bandwidth and "ripple" not in request.model_fields_set):
            return None
        half = (request.bandwidth or 0) / 2
        band = (request.frequency * (1 - half), request.frequency * (1 + half)) if half else self.band
        reached = float(np.abs(self._own_reflection(np.linspace(*band, 241))).max())
        return {"asked": request.ripple, "reached": reached, "band": band, "met": reached <= request.ripple * 1.001}

    @cached_property
    def dimensions(self) -> dict[str, Any] | None:
        """With a `medium`: the size in metres of each different line, then of a line of each port's impedance."""
        lines = [line for branch in self.branches for line in branch.lines]
        return self.request.dimensions(
            [*lines, *map(Line, self.request.port_impedances.tolist())], self.request.frequency
        )

    @cached_property
    def flagged(self) -> list[dict[str, Any]]:
        """The lines whose impedance is outside `min_line` to `max_line`."""
        return [
            {"outputs": branch.name, "line": number, "impedance": line.impedance}
            for branch in self.branches
            for number, line in enumerate(branch.lines, start=1)
            if not self.request.is_buildable(line)
        ]

    @cached_property
    def combined(self) -> Combined | None:
        """The state of the combiner, if `combine` was given."""
        use = self.request.combine
        if use is None:
            return None
        for key, values in (("drive", use.drive), ("phases", use.phases)):
            if len(values) not in (1, self.tree.outputs):
                raise InputError(f"`{key}` has {len(values)} values; give one, or one for each of {self.tree.outputs}")
        waves = np.sqrt(use.drive) * np.exp(1j * np.radians(use.phases))
        return self.combine(waves, use.frequency, dict.fromkeys(use.failed, use.failure))

    @cached_property
    def combiner_figures(self) -> dict[str, Any] | None:
        """The figures of `combined`, as `--json` prints them."""
        use, state = self.request.combine, self.combined
        return state.as_dict(use.cuts) | {"failed": list(use.failed), "failure": use.failure} if use and state else None

    def as_dict(self) -> dict[str, Any]:
        request, centre, band = self.request, self.response(self.request.frequency), self.over_band
        return {
            "design": "divider",
            "outputs": self.tree.outputs,
            "frequency": request.frequency,
            "impedance": self.reference,
            "port_impedances": request.port_impedances.tolist(),
            "topology": request.topology,
            "band": list(self.band),
            "quarter_wave": request.line_length(QUARTER, request.frequency),
            "dimensions": self.dimensions,
            "ripple": self.ripple,
            "prototype": asdict(self.prototype) if self.prototype else None,
            "links": self.links,
            "branches": [
                {"outputs": each.name, "lines": [line._asdict() for line in each.lines], "resistor": each.resistor}
                | {key: list(values) for key, values in (("star", each.star), ("polygon", each.polygon)) if values}
                for each in self.branches
            ],
            "impedances": [line.impedance for branch in self.branches for line in branch.lines],
            "resistors": self.tree.resistors.ohms.tolist(),
            "resistor_length": request.resistor_length,
            "resistor_impedance": request.resistor_line.impedance if request.resistor_length else None,
            "flagged": self.flagged,
            "channels": channel_figures(centre, band),
            "at_centre": centre.worst_figures(request.powers or 1),
            "over_band": band.worst_figures(request.powers or 1),
            "pairs": [
                {
                    "outputs": list(pair),
                    "isolation_db": -float(twoport.decibels(self.coupling(*pair, request.frequency))[0]),
                    "min_isolation_db": float(curve.min()),
                }
                for pair, curve in self.pair_isolation.items()
            ],
            "combiner": self.combiner_figures,
        }
