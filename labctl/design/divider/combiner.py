"""A divider driven from its outputs: where the power goes, and the wave at any cut."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from labctl.design.divider.tree import Tree
from labctl.design.divider.wide_solver import solve_tree
from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.lines import peak_voltage, propagated

Failure = Literal["matched", "open", "short"]

# Just under 1, so that a wave trapped between two failed ports stays finite.
_REFLECTIONS: dict[str, float] = {"matched": 0.0, "open": 1 - 1e-13, "short": -1 + 1e-13}
_CUT = re.compile(r"\s*(\d+(?:-\d+)?)\s*(?:@\s*(\d+\.?\d*|\.\d+)\s*)?")


class Cut(NamedTuple):
    """At each frequency, in rms units. The waves are in root watts, referred to the common port's impedance."""

    voltage: Complexes
    current: Complexes
    """Flowing away from the common port."""
    towards_common: Complexes
    towards_outputs: Complexes


@dataclass(frozen=True, eq=False, repr=False)
class Combined:
    """The state of a combiner, from `DividerDesign.combine`.

    Attributes:
        frequency: In Hz. Each array has one value for each.
        available: The power available from all working sources, in W.
    """

    frequency: Reals
    available: float
    _tree: Tree
    _exponent: Complexes
    _impedance: float
    _voltage: Complexes
    _current: Complexes

    def __repr__(self) -> str:
        return f"<Combiner: {self.output[0]:.4g} W out of {self.available:.4g} W>"

    @classmethod
    def solve(
        cls,
        tree: Tree,
        frequency: Reals,
        exponent: Complexes,
        impedances: Reals,
        drive: Complexes,
        failed: Mapping[int, Failure],
    ) -> "Combined":
        tree.check_outputs(failed)
        impedance = float(impedances[0])
        drive, ends = drive.copy(), np.zeros(tree.outputs, dtype=np.complex128)
        for output, failure in failed.items():
            if failure not in _REFLECTIONS:
                raise InputError(f"output {output} cannot fail as {failure!r}; write matched, open or short")
            drive[output - 1], ends[output - 1] = 0, _REFLECTIONS[failure]
        down, up = solve_tree(tree, exponent, impedance, ends, impedances[1:]).waves(drive)
        root, available = np.sqrt(impedance), float(np.sum(np.abs(drive) ** 2))
        return cls(frequency, available, tree, exponent, impedance, (down + up) * root, (down - up) / root)

    @property
    def output(self) -> Reals:
        """The power into the load on the common port, in W."""
        return np.asarray(np.abs(self._voltage[0]) ** 2 / self._impedance)

    @cached_property
    def _resistor_state(self) -> tuple[Complexes, Reals]:
        return self._tree.resistors.state(self._voltage, self._exponent)

    @property
    def resistors(self) -> dict[str, Reals]:
        """The power in each resistor in W, by the name of the branch that leads to its fork.

        In a star, `1-3:2` is the resistor on the arm to output 2. In a polygon, `1-3:1/2` joins two arms.
        """
        return dict(zip(self._tree.resistors.names, self._resistor_state[1], strict=True))

    @cached_property
    def _line_starts(self) -> tuple[Complexes, Complexes]:
        """The voltage and current that enter each line of `Tree.lines`, at each frequency."""
        impedances, lengths = (table[..., None] for table in self._tree.lines)
        voltage, current = np.empty((2, *impedances.shape[:2], len(self._exponent)), dtype=np.complex128)
        voltage[:, 1], current[:, 1] = self._voltage, self._current
        # An arm also carries its resistors' current.
        arm = self._voltage, self._current + self._resistor_state[0], impedances[:, 0], -lengths[:, 0] * self._exponent
        voltage[:, 0], current[:, 0] = propagated(*arm)
        for at in range(1, impedances.shape[1] - 1):
            line = impedances[:, at], lengths[:, at] * self._exponent
            voltage[:, at + 1], current[:, at + 1] = propagated(voltage[:, at], current[:, at], *line)
        return voltage, current

    @cached_property
    def peak_voltages(self) -> dict[str, Reals]:
        """The highest peak voltage (not rms) on each line, by branch, with the shape (lines, frequencies)."""
        impedances, lengths = (table[..., None] for table in self._tree.lines)
        peaks = np.sqrt(2) * peak_voltage(*self._line_starts, impedances, lengths * self._exponent)
        return {
            branch.name: peaks[number, int(not number) :][: len(branch.lines)]
            for number, branch in enumerate(self._tree.branches)
        }

    def standing_wave(self, branch: str) -> tuple[Reals, Reals]:
        """Calculate the voltage along a branch.

        Args:
            branch: Its name, such as "3-5".

        Returns:
            Distances from the common port in wavelengths, and peak voltages with the shape (distances, frequencies).

        Raises:
            InputError: There is no such branch.
        """
        tree, number = self._tree, self._tree.find(branch)
        start = float(tree.lines[1][tree.path(number)[:-1]].sum())
        places, volts = [], []
        for at, (ohms, length) in enumerate(zip(*(table[number] for table in tree.lines), strict=True)):
            along = np.linspace(0, length, 1 + min(int(np.ceil(80 * length)), 4000))
            voltage, current = (each[number, at] for each in self._line_starts)
            volts.append(np.sqrt(2) * np.abs(propagated(voltage, current, ohms, along[:, None] * self._exponent)[0]))
            places.append(start + along)
            start += length
        return np.concatenate(places), np.concatenate(volts)

    def cut(self, where: str) -> Cut:
        """Calculate the wave at a point on a line.

        Args:
            where: "3-5" is the start of the branch that feeds those outputs, and "3-5@0.1" is 0.1 wavelength along it.

        Returns:
            The rms `voltage` and `current`, and the waves `towards_common` and `towards_outputs` in root watts.

        Raises:
            InputError: There is no such point.
        """
        if not (found := _CUT.fullmatch(str(where))):
            raise InputError(f"{where!r} is not a cut; write a branch and a distance in wavelengths, as in 1-2@0.25")
        number, distance = self._tree.find(found[1]), float(found[2] or 0)
        impedances, lengths = (table[number] for table in self._tree.lines)
        if distance > lengths.sum() + 1e-9:
            raise InputError(f"the cut {where} is past the end of its branch, which is {lengths.sum():g} wavelengths")
        starts = np.cumsum(lengths) - lengths
        at = int(np.searchsorted(starts, distance, side="right")) - 1
        voltage, current = (each[number, at] for each in self._line_starts)
        voltage, current = propagated(voltage, current, impedances[at], (distance - starts[at]) * self._exponent)
        drop, scale = self._impedance * current, 2 * np.sqrt(self._impedance)
        return Cut(voltage, current, (voltage - drop) / scale, (voltage + drop) / scale)

    def _cut_figures(self, where: str) -> dict[str, Any]:
        voltage, current, up, down = (complex(each[0]) for each in self.cut(where))
        return {
            "cut": where,
            "voltage": abs(voltage),
            "phase_deg": float(np.angle(voltage, deg=True)),
            "current": abs(current),
            "towards_common": abs(up) ** 2,
            "towards_outputs": abs(down) ** 2,
        }

    def as_dict(self, cuts: Sequence[str] = ()) -> dict[str, Any]:
        """The powers and the given cuts at the first frequency, as `--json` prints them."""
        return {
            "frequency": float(self.frequency[0]),
            "available": self.available,
            "output": float(self.output[0]),
            "resistors": {name: float(power[0]) for name, power in self.resistors.items()},
            "cuts": [self._cut_figures(where) for where in cuts],
            "peak_voltages": {name: peaks[:, 0].tolist() for name, peaks in self.peak_voltages.items()},
        }
