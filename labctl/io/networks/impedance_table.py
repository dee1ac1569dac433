"""A load, or a whole two-port, from the columns of a table."""

import re
from contextlib import suppress
from itertools import chain, product
from pathlib import Path

import numpy as np

from labctl.errors import InputError, warn
from labctl.io.networks.comments import says_ideal, stated_references, stated_transmission
from labctl.io.networks.data import HERTZ, NetworkData, clear_fillers, in_hertz, in_order
from labctl.io.networks.table_columns import STATED_OHMS, classify
from labctl.io.networks.table_layout import EXAMPLE, Layout, find_layout
from labctl.io.networks.table_numbers import OHM_SCALES, NumberStyle, cleaned, split_unit
from labctl.io.text import shown
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.twoport import Z0, reflection
from labctl.rf.units import parse_impedance

_LARGEST_REFLECTION = 1.5  # Above this, unlabelled values can only be ohms.
_LEAST_BARE_HERTZ = 1e6  # Below this, frequencies with no unit could be in kHz or MHz.
_LARGEST_RADIANS = 3.2
_IMAGINARY = re.compile(r"\d *[ij]|j *\d", re.IGNORECASE)
_PREFIXED_OHMS = re.compile(r"([kKmM])(?i:ohms?|Ω)")


def parse_impedance_table(path: Path, text: str) -> NetworkData:
    table = _Table(path, layout := find_layout(path, text))
    has_s = any(column.quantity == "s" for column in table.columns.values())
    is_z = not has_s and all(column.unit != "db" for column in table.columns.values())
    trace = None if table.entries else stated_transmission(layout.title)
    with np.errstate(all="ignore"):
        s = table.matrix()
        data = NetworkData(table.frequency(), s, np.full(len(s[0]), Z0), says_ideal(layout.title), is_z, trace)
        data = in_order(path, layout.lines, data)
    if len(s[0]) == 1 and _bounces_off_zero(data.s[:, 0, 0]):
        warn(f"{path}: the reactance nears 0 but is never negative; does the analyser give its sign?")
    if not has_s and "transmission" in " ".join(layout.headings).lower():  # R and X are filled in even then.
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
        self.path, self.layout, self.headings = path, layout, layout.headings
        self.columns = {index: column for index, text in enumerate(self.headings) if (column := classify(text))}
        for index, column in self.columns.items():  # A bare `Phase` belongs to the column before it.
            if column.part in ("phase", "imaginary") and not column.quantity and index - 1 in self.columns:
                self.columns[index] = column._replace(ports=self.columns[index - 1].ports)
        self.entries = {column.ports for column in self.columns.values() if column.ports}
        self._style = NumberStyle([cell for cells in layout.cells.values() for cell in cells], layout.delimiter)
        self._wanted = self.columns

    def _refusal(self, text: str) -> InputError:
        return InputError(f"{self.path}:{self.layout.header_line}: {text}")

    def _find(self, part: str, *quantities: str | None) -> int | None:
        """The column with this part of the first of these quantities that has one."""
        for quantity in quantities:
            found = [i for i, column in self._wanted.items() if (column.part, column.quantity) == (part, quantity)]
            if len(found) > 1:
                names = " and ".join(shown(self.headings[index]) for index in found[:2])
                raise self._refusal(f"the columns {names} both seem to hold the same thing; keep one")
            if found:
                return found[0]
        return None

    def _cell(self, index: int, line: int, cell: str) -> complex:
        """Scaled by its own unit of resistance, or else as the heading says."""
        (number, unit), column = split_unit(cleaned(cell)), self.columns[index]
        prefixed = _PREFIXED_OHMS.fullmatch(unit)
        scale = float(np.copysign(OHM_SCALES[prefixed[1]], column.scale)) if prefixed else column.scale
        if column.part == "imaginary":
            number = re.sub(r"^([-+]?)\s*j\s*|(?<=\d)j$", r"\1", number)
        try:
            if column.part == "value" and _IMAGINARY.search(number):
                return scale * parse_impedance(number.replace(",", ".") if self.layout.delimiter == ";" else number)
            return scale * self._style.read(number)
        except ValueError as error:
            raise InputError(f"{self.path}:{line}: under {shown(self.headings[index])}: {error}") from None

    def _numbers(self, index: int) -> Reals:
        """They are complex if the cells are."""
        cells, scale = self.layout.cells[index], self.columns[index].scale
        if self._style.is_plain:
            with suppress(ValueError):  # Cell by cell, the fault gets its line.
                return np.array([float(cell.replace(",", ".")) * scale for cell in cells])
        return np.array([self._cell(index, line, cell) for line, cell in zip(self.layout.lines, cells, strict=True)])

    def _units(self, index: int) -> list[str | None]:
        """Each cell's own unit, or else that of the heading."""
        cells = [""] if self._style.is_plain else self.layout.cells[index]
        return [split_unit(cleaned(cell))[1].lower() or self.columns[index].unit for cell in cells]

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
        if not all(unit in HERTZ for unit in units) and (any(units) or values.max() < _LEAST_BARE_HERTZ):
            raise self._refusal(f"{shown(self.headings[index])} has no unit; add `(Hz)`, `(kHz)`, `(MHz)` or `(GHz)`")
        return in_hertz(values * [HERTZ[unit or "hz"] for unit in units], 1.0)

    def matrix(self) -> Complexes:
        """S at 50 ohm, of the one port whose reflection is there, or of a whole two-port."""
        ports = sorted(row for row, column in self.entries if row == column)
        if len(ports) < 2:
            return self._entry((), *[(port, port) for port in ports])[:, None, None]
        if self.entries != set(product(ports[:2], repeat=2)) or any(c.quantity == "z" for c in self.columns.values()):
            raise self._refusal("these columns are of several ports; keep those of one, or export a Touchstone file")
        s = np.column_stack([self._entry(entry) for entry in product(ports, ports)]).reshape(-1, 2, 2)
        clear_fillers(s)
        return s

    def _entry(self, *wanted: tuple[str, ...]) -> Complexes:
        """From the pair of columns that leaves the least doubt, among those with these ports."""
        self._wanted = {index: column for index, column in self.columns.items() if column.ports in wanted}
        for quantity in ("z", "s", None):
            real, imaginary = self._find("real", quantity), self._find("imaginary", quantity, None)
            if real is None and imaginary is not None and self.columns[imaginary].quantity:
                real = self._find("real", None)
            if real is not None and imaginary is not None:
                return self._as_reflection(self._numbers(real) + 1j * self._numbers(imaginary), quantity, real)
        for quantity in ("z", "s"):
            whole = self._find("value", quantity)
            if whole is not None and any(map(_IMAGINARY.search, self.layout.cells[whole])):
                return self._as_reflection(self._numbers(whole).astype(complex), quantity, whole)
        return self._from_magnitude_and_phase()

    def _from_magnitude_and_phase(self) -> Complexes:
        sizes: dict[str | None, int] = {}
        for quantity in ("z", "s", None):
            for part in ("magnitude", "value", "return loss"):
                if (index := self._find(part, quantity)) is not None:
                    sizes.setdefault(quantity, index)
        for quantity in ("z", "s"):
            size, phase = sizes.get(quantity, sizes.get(None)), self._find("phase", quantity)
            if size is None and quantity == "s":
                size = self._find("vswr", "s", None)
            if size is not None and phase is not None:
                return self._polar(size, phase, quantity)
        if not sizes or (phase := self._find("phase", None)) is None:
            raise self._refusal(self._what_is_missing())
        # Analysers call the angle of the impedance theta, and a passive load keeps it within 90 degrees.
        is_theta = re.search(r"(?i)theta|θ", self.headings[phase]) and np.abs(self._numbers(phase)).max() <= 90
        if len(sizes) > 1 or ("s" in sizes and is_theta):
            raise self._refusal(
                f"{shown(self.headings[phase])} could belong to the impedance or to the reflection; "
                "name it `Z phase (deg)` or `S11 phase (deg)`"
            )
        ((quantity, size),) = sizes.items()
        return self._polar(size, phase, quantity)

    def _polar(self, size_index: int, phase_index: int, quantity: str | None) -> Complexes:
        size, phase = self._numbers(size_index), self._numbers(phase_index)
        if self.columns[size_index].part == "return loss":  # Analysers give it either sign.
            size = -size if np.median(size) > 0 else size
        if self.columns[size_index].part == "vswr":
            size = 1 - 2 / (size + 1)
        elif "db" in self._units(size_index) or (quantity == "s" and np.median(size) < 0):
            size, quantity = 10 ** (size / 20), quantity or "s"
        if (size < 0).any():
            line = self.layout.lines[int(np.argmax(size < 0))]
            raise InputError(f"{self.path}:{line}: a magnitude is negative; if it is in dB, say so in the header")
        units, heading = self._units(phase_index), shown(self.headings[phase_index])
        if not any(units) and 0 < np.abs(phase).max() < _LARGEST_RADIANS:
            raise self._refusal(f"{heading} could be in degrees or radians; add `(deg)` or `(rad)`")
        values = np.asarray(size * np.exp(1j * (phase if "rad" in units else np.radians(phase))), complex)
        return self._as_reflection(values, quantity, size_index)

    def _as_reflection(self, values: Complexes, quantity: str | None, index: int) -> Complexes:
        in_ohms = np.median(np.abs(values)) > _LARGEST_REFLECTION
        heading = shown(self.headings[index])
        if quantity is None and not in_ohms:
            raise self._refusal(f"{heading} could be an impedance or a reflection; add `(ohm)` or `S11` to it")
        if quantity == "s" and in_ohms and len(set(self.columns[index].ports)) < 2:
            raise self._refusal(f"the values under {heading} are too large for a reflection; if ohms, name them Z")
        if quantity != "s":
            return reflection(values)
        in_heading = [float("".join(found)) for found in STATED_OHMS.findall(self.headings[index])]
        if others := set(chain(in_heading, *map(stated_references, self.layout.title))) - {0, Z0}:
            problem = f"the table names a reference of {max(others):g} ohm, and {heading} would be read at 50 ohm"
            raise self._refusal(f"{problem}; export R and X, or a .s1p file")
        return values

    def _what_is_missing(self) -> str:
        parts = {column.part for column in self._wanted.values()} - {"frequency"}
        fix = f"export R and X, as in {EXAMPLE}, or magnitude and phase, or a .s1p file"
        if not parts and self.entries:
            return f"the table holds a transmission or a mutual impedance, and no reflection; {fix}"
        is_angle = re.search(r"(?i)\bunit\W+(deg|rad)", " ".join(self.layout.title))
        if (parts == {"phase"} and len(self.headings) == len(self.columns)) or is_angle:
            return f"the table holds only phase, and no magnitude; {fix}"
        if "unsigned" in parts:
            return f"the table gives |X| without its sign, so a coil cannot be told from a capacitor; {fix}"
        if parts and parts <= {"vswr", "return loss", "magnitude", "value"}:
            given = "VSWR" if "vswr" in parts else "a magnitude"
            return f"{given} alone has no phase: it tells how bad the match is, but not the impedance; {fix}"
        return f"no two of the columns {shown(', '.join(self.headings), 100)} give an impedance; {fix}"
