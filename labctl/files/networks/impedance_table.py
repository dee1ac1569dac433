"""A load's impedance from the columns of a table."""

import re
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from labctl.errors import InputError
from labctl.files.networks.data import HERTZ, NetworkData, in_hertz, in_order, warn
from labctl.files.networks.table_columns import classify, stated_ohms
from labctl.files.networks.table_layout import EXAMPLE, Layout, find_layout
from labctl.files.networks.table_numbers import OHM_SCALES, NumberStyle, split_unit
from labctl.files.text import shown
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.twoport import Z0, reflection
from labctl.rf.units import parse_impedance

_LARGEST_REFLECTION = 1.5  # Above this, unlabelled values can only be ohms.
_LEAST_BARE_HERTZ = 1e6  # Below this, frequencies with no unit could be in kHz or MHz.
_LARGEST_RADIANS = 3.2
_PREFIXED_OHMS = re.compile(r"([kKmM])(?i:ohms?|Ω)")
# A bare "reference" may also be a clock's or a job's, so it counts only with ohms or a usual impedance.
_REFERENCE_IN_TITLE = re.compile(
    r"\b(?:z[0o]|zref|(?:ref\.?|reference|system|port) impedance|reference(?=.*(?:ohm|Ω)|\W+(?:75|[1-6][05]0)\W*$))"
    r"(?:\W+ohms?)?\W+(\d+(?:\.\d+)?)",
    re.IGNORECASE,
)


def parse_impedance_table(path: Path, text: str) -> NetworkData:
    layout = find_layout(path, text)
    table = _Table(path, layout)
    with np.errstate(all="ignore"):
        gamma = table.gamma()
        data = in_order(path, list(layout.rows), NetworkData(table.frequency(), gamma[:, None, None], np.array([Z0])))
    if _bounces_off_zero(data.s[:, 0, 0]):
        warn(f"{path}: the reactance nears 0 but is never negative; does the analyser give its sign?")
    if table.is_of_a_transmission:
        warn(f"{path}: the table has a transmission and no reflection; was the analyser in its transmission mode?")
    return data


def _bounces_off_zero(gamma: Complexes) -> bool:
    """How a resonance looks on an analyser that measures only the size of the reactance."""
    phase = np.angle((1 + gamma) * np.conj(1 - gamma))  # Of the impedance, in radians.
    lowest = int(np.argmin(phase))
    if phase[lowest] < 0 or min(phase[: lowest + 1].max(), phase[lowest:].max()) < phase[lowest] + 0.4:
        return False
    # A sweep may step over the zero. A few separate readings tell nothing by their steps.
    step = phase[lowest - 1 : lowest + 2].max() - phase[lowest] if len(phase) > 5 else 0
    return bool(phase[lowest] < max(0.1, step / 2))


class _Table:
    def __init__(self, path: Path, layout: Layout) -> None:
        self.path, self.layout = path, layout
        self.headings, self.rows = layout.headings, layout.rows
        self.columns = {index: column for index, text in enumerate(self.headings) if (column := classify(text))}

    @cached_property
    def _style(self) -> NumberStyle:
        cells = (split_unit(row[index])[0] for row in self.rows.values() for index in self.columns)
        return NumberStyle(cells, self.layout.delimiter)

    @property
    def is_of_a_transmission(self) -> bool:
        """Some programs fill in R and X even then."""
        has_reflection = any(column.quantity == "s" for column in self.columns.values())
        return not has_reflection and any("transmission" in heading.lower() for heading in self.headings)

    def _refusal(self, text: str) -> InputError:
        return InputError(f"{self.path}:{self.layout.header_line}: {text}")

    def _find(self, part: str, *quantities: str | None) -> int | None:
        """The column with this part of the first of these quantities that has one."""
        for quantity in quantities:
            found = [i for i, column in self.columns.items() if (column.part, column.quantity) == (part, quantity)]
            if len(found) > 1:
                names = " and ".join(shown(self.headings[index]) for index in found[:2])
                raise self._refusal(f"the columns {names} both seem to hold the same thing; keep one")
            if found:
                return found[0]
        return None

    def _column(self, index: int, read: Callable[[str], complex]) -> NDArray[np.inexact]:
        """Scaled by each cell's own unit of resistance, or else as the heading says."""
        values, scale = [], self.columns[index].scale
        for line, row in self.rows.items():
            number, unit = split_unit(row[index])
            prefixed = _PREFIXED_OHMS.fullmatch(unit)
            try:
                if not number:
                    raise ValueError("the cell is empty; fill it in or remove the row")
                values.append(read(number) * (np.copysign(OHM_SCALES[prefixed[1]], scale) if prefixed else scale))
            except ValueError as error:
                raise InputError(f"{self.path}:{line}: under {shown(self.headings[index])}: {error}") from None
        return np.array(values)

    def _numbers(self, index: int) -> Reals:
        read = self._imaginary if self.columns[index].part == "imaginary" else self._style.read
        return np.asarray(self._column(index, read), np.float64)

    def _imaginary(self, cell: str) -> float:
        return self._style.read(re.sub(r"^([-+]?)\s*j\s*|(?<=\d)j$", r"\1", cell) if "j" in cell else cell)

    def _complex(self, cell: str) -> complex:
        return parse_impedance(cell.replace(",", ".") if self.layout.delimiter == ";" else cell)

    def _units(self, index: int) -> list[str | None]:
        """Each cell's own unit, or else that of the heading."""
        return [split_unit(row[index])[1].lower() or self.columns[index].unit for row in self.rows.values()]

    def frequency(self) -> Reals:
        indices = [index for index, column in self.columns.items() if column.part == "frequency"]
        if not indices:
            raise self._refusal(f"no column holds the frequency; the header should be like {EXAMPLE}")
        # Beside a frequency with its unit, an F without one is something else, such as F/B.
        with_unit = [index for index in indices if self.columns[index].unit]
        first, *others = [self._hertz(index) for index in with_unit or indices]
        if not all(np.allclose(first, other, rtol=1e-3) for other in others):
            raise self._refusal("two columns hold different frequencies; keep one")
        return first

    def _hertz(self, index: int) -> Reals:
        values, units = self._numbers(index), self._units(index)
        if all(unit in HERTZ for unit in units):
            hertz = np.empty_like(values)
            for unit, scale in HERTZ.items():
                rows = np.array([each == unit for each in units])
                hertz[rows] = in_hertz(values[rows], scale)
            return hertz
        if any(units) or values.max() < _LEAST_BARE_HERTZ:
            raise self._refusal(f"{shown(self.headings[index])} has no unit; add `(Hz)`, `(kHz)`, `(MHz)` or `(GHz)`")
        return in_hertz(values, 1.0)

    def gamma(self) -> Complexes:
        """The reflection at 50 ohm, from the pair of columns that leaves the least doubt."""
        for quantity in ("z", "s", None):
            real, imaginary = self._find("real", quantity), self._find("imaginary", quantity, None)
            if real is None and imaginary is not None and self.columns[imaginary].quantity:
                real = self._find("real", None)
            if real is not None and imaginary is not None:
                return self._as_reflection(self._numbers(real) + 1j * self._numbers(imaginary), quantity, real)
        for quantity in ("z", "s"):
            whole = self._find("value", quantity)
            if whole is not None and any(re.search(r"(?i)\d\s*[ij]|j\s*\d", row[whole]) for row in self.rows.values()):
                return self._as_reflection(np.asarray(self._column(whole, self._complex), complex), quantity, whole)
        return self._from_magnitude_and_phase()

    def _from_magnitude_and_phase(self) -> Complexes:
        sizes: dict[str | None, int] = {}
        for quantity in ("z", "s", None):
            for part in ("magnitude", "value", "return loss"):
                if (index := self._find(part, quantity)) is not None:
                    sizes.setdefault(quantity, index)
        for quantity in ("z", "s"):
            size, phase = sizes.get(quantity, sizes.get(None)), self._find("phase", quantity)
            if size is not None and phase is not None:
                return self._polar(size, phase, quantity)
        if not sizes or (phase := self._find("phase", None)) is None:
            raise self._refusal(self._what_is_missing())
        if len(sizes) > 1 or ("s" in sizes and self._may_be_angle_of_impedance(phase)):
            raise self._refusal(
                f"{shown(self.headings[phase])} could belong to the impedance or to the reflection; "
                "name it `Z phase (deg)` or `S11 phase (deg)`"
            )
        ((quantity, size),) = sizes.items()
        return self._polar(size, phase, quantity)

    def _may_be_angle_of_impedance(self, index: int) -> bool:
        """Analysers call it theta, and a passive load keeps it within 90 degrees."""
        return bool(re.search(r"(?i)theta|θ", self.headings[index]) and np.abs(self._numbers(index)).max() <= 90)

    def _polar(self, size_index: int, phase_index: int, quantity: str | None) -> Complexes:
        size, phase = self._numbers(size_index), self._numbers(phase_index)
        if self.columns[size_index].part == "return loss":  # Analysers give it either sign.
            size = -size if np.median(size) > 0 else size
        if "db" in self._units(size_index):
            size, quantity = 10 ** (size / 20), quantity or "s"
        elif (size < 0).any():
            line = list(self.rows)[int(np.argmax(size < 0))]
            raise InputError(f"{self.path}:{line}: a magnitude is negative; if it is in dB, say so in the header")
        units = self._units(phase_index)
        if not any(units) and 0 < np.abs(phase).max() < _LARGEST_RADIANS:
            raise self._refusal(
                f"{shown(self.headings[phase_index])} could be in degrees or radians; add `(deg)` or `(rad)`"
            )
        values = np.asarray(size * np.exp(1j * (phase if "rad" in units else np.radians(phase))), complex)
        return self._as_reflection(values, quantity, size_index)

    def _as_reflection(self, values: Complexes, quantity: str | None, index: int) -> Complexes:
        in_ohms = np.median(np.abs(values)) > _LARGEST_REFLECTION
        heading = shown(self.headings[index])
        if quantity is None and not in_ohms:
            raise self._refusal(f"{heading} could be an impedance or a reflection; add `(ohm)` or `S11` to it")
        if quantity == "s" and in_ohms:
            raise self._refusal(f"the values under {heading} are too large for a reflection; if ohms, name them Z")
        if quantity != "s":
            return reflection(values)
        in_title = [float(ohms) for line in self.layout.title for ohms in _REFERENCE_IN_TITLE.findall(line)]
        for ohms in (stated_ohms(self.headings[index]), *in_title):
            if ohms and ohms != Z0:
                raise self._refusal(
                    f"the table names a reference of {ohms:g} ohm, and {heading} would be read at 50 ohm; "
                    "export R and X, or a .s1p file"
                )
        return values

    def _what_is_missing(self) -> str:
        parts = {column.part for column in self.columns.values()}
        mend = f"export R and X, as in {EXAMPLE}, or magnitude and phase, or a .s1p file"
        if "unsigned" in parts:
            return f"the table gives |X| without its sign, so a coil cannot be told from a capacitor; {mend}"
        sizes = parts & {"vswr", "return loss", "magnitude", "value"}
        if sizes and not parts & {"real", "imaginary", "phase"}:
            given = "VSWR" if "vswr" in parts else "a magnitude"
            return f"{given} alone has no phase: it tells how bad the match is, but not the impedance; {mend}"
        return f"no two of the columns {shown(', '.join(self.headings), 100)} give an impedance; {mend}"
