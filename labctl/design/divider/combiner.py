"""A divider driven from its outputs: where the power goes, and the wave at any cut."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from labctl.design.divider.tree import Tree
from labctl.design.divider.tree_solver import SolvedTree
from labctl.errors import InputError
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.lines import Line, moved_along

Failure = Literal["matched", "open", "short"]

# Just under 1, so that a wave trapped between two failed ports stays finite.
_REFLECTIONS: dict[str, float] = {"matched": 0.0, "open": 1 - 1e-13, "short": -1 + 1e-13}
_CUT = re.compile(r"\s*(\d+(?:-\d+)?)\s*(?:@\s*(\d+\.?\d*|\.\d+)\s*)?")


class Cut(NamedTuple):
    """At each frequency, in rms units. The waves are in root watts, referred to the ports' impedance."""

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
        impedance: float,
        drive: Complexes,
        failed: Mapping[int, Failure],
    ) -> "Combined":
        tree.check_outputs(failed)
        drive, ends = drive.copy(), np.zeros(tree.outputs, dtype=np.complex128)
        for output, failure in failed.items():
            if failure not in _REFLECTIONS:
                raise InputError(f"output {output} cannot fail as {failure!r}; write matched, open or short")
            drive[output - 1], ends[output - 1] = 0, _REFLECTIONS[failure]
        down, up = SolvedTree(tree, exponent, impedance, ends).waves(drive)
        root, available = np.sqrt(impedance), float(np.sum(np.abs(drive) ** 2))
        return cls(frequency, available, tree, exponent, impedance, (down + up) * root, (down - up) / root)

    @property
    def output(self) -> Reals:
        """The power into the load on the common port, in W."""
        return np.asarray(np.abs(self._voltage[0]) ** 2 / self._impedance)

    @property
    def resistors(self) -> dict[str, Reals]:
        """The power in each resistor in W, by the name of the branch that leads to its fork."""
        tree = self._tree
        power = np.abs(self._voltage[1::2] - self._voltage[2::2]) ** 2 * tree.conductances[:, None]
        return {tree.branches[stem].name: power[f] for f, stem in enumerate(tree.stems) if tree.conductances[f]}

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
        voltage, current = self._voltage[number], self._current[number]
        distance -= lengths[0]
        if distance < 0:  # Within the arm, which also carries the resistor's current.
            twin = number + (1 if number % 2 else -1)
            current = current + (voltage - self._voltage[twin]) * self._tree.conductances[(number - 1) // 2]
            moves = [Line(impedances[0], distance)]
        else:
            covered = np.clip(distance - (np.cumsum(lengths[1:]) - lengths[1:]), 0, lengths[1:])
            moves = list(map(Line, impedances[1:], covered))
        for line in moves:
            voltage, current = moved_along(voltage, current, line, self._exponent)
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
        }
