"""Numbers in a spreadsheet's cells, where a comma or a point may mark decimals or thousands."""

import re
import unicodedata
from collections.abc import Sequence

from labctl.io.networks.data import NUMBER, NUMBER_BYTES
from labctl.io.text import shown

OHM_SCALES = {"k": 1e3, "K": 1e3, "M": 1e6, "m": 1e-3, "": 1.0}

_UNIT = re.compile(r"(?<=[\d.])\s*([kmg]?hz|[km]?(?:ohms?|Ω)|°|deg|db)$", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,' \u2019])[0-9]{3}(\1[0-9]{3})*(?P<fraction>(?!\1)[.,][0-9]*)?")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def cleaned(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").strip().removeprefix("'")


def split_unit(cell: str) -> tuple[str, str]:
    """The number, and the unit that follows it in the same cell, if any."""
    found = _UNIT.search(cell)
    return (cell[: found.start()], found[1]) if found else (cell, "")


class NumberStyle:
    """Learns from a whole table what `1,234` means in it."""

    def __init__(self, cells: Sequence[str], delimiter: str) -> None:
        self._decimal: set[str] = set()
        self._thousands: set[str] = set()
        self._delimiter = delimiter
        text = "\n".join(cells)
        # A plain table has no units in its cells and only decimal marks, so whole columns are read at once.
        decimal_commas = "." not in text and (delimiter == ";" or re.search(r",(?!\d{3}\b)", text))
        is_bare = not text.encode().translate(None, NUMBER_BYTES + b",") and not re.search(r"[.,]\d{3}[.,]", text)
        self.is_plain = is_bare and bool(decimal_commas or "," not in text)
        for cell in () if self.is_plain else (split_unit(cleaned(cell))[0] for cell in cells):
            if _EITHER.fullmatch(cell):
                continue
            if grouped := _GROUPED.fullmatch(cell):
                self._thousands.add(grouped[1])
                self._decimal.update((grouped["fraction"] or "")[:1])
            elif NUMBER.fullmatch(cell.replace(",", ".")):
                self._decimal.update(mark for mark in ".," if mark in cell)

    def read(self, cell: str) -> float:
        """Raises ValueError, with the fix, for what is not a number or could be two different ones."""
        if not (text := cell):
            raise ValueError("the cell is empty; fill it in or remove the row")
        if _EITHER.fullmatch(cell):
            text = cell if self._marks_decimals(cell) else cell[:-4] + cell[-3:]
        elif grouped := _GROUPED.fullmatch(cell):
            text = cell.replace(grouped[1], "")
        if not NUMBER.fullmatch(text := text.replace(",", ".")):
            raise ValueError(f"{shown(cell)} is not a number; fix or remove the row")
        return float(text)

    def _marks_decimals(self, cell: str) -> bool:
        mark = cell[-4]
        if self.is_plain or (mark in self._decimal) != (mark in self._thousands):
            return self.is_plain or mark in self._decimal
        # Spreadsheets write semicolons where the comma is the decimal mark.
        if not self._decimal and (mark == "." or self._delimiter == ";"):
            return True
        if mark == self._delimiter and self._decimal == {"."}:
            return False
        raise ValueError(
            f"in {shown(cell)} the {shown(mark)} could mark decimals or thousands; "
            "save the table with decimal points and no thousands separators"
        )
