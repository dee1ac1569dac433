"""Networks from files of every format that labctl reads, and Touchstone text for other programs."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from labctl.errors import InputError, warn
from labctl.io.networks.data import NOT_MEASURED, NetworkData, renormalised, warn_of_gain
from labctl.io.networks.datasets import CITI_START, MDIF_START, State, parse_citi, parse_mdif
from labctl.io.networks.impedance_table import parse_impedance_table
from labctl.io.networks.other_formats import other_format
from labctl.io.networks.touchstone_parser import parse_touchstone, ports_in_name
from labctl.io.text import MEGABYTE, read_text
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.twoport import Z0

if TYPE_CHECKING:
    import skrf

MAX_BYTES = 64 * MEGABYTE

_OPTION_LINE = re.compile(
    r"^[ \t]*(#[ \t,;]*(([kmg]?hz|[szygh])[ \t,;]+){1,2}(ri|ma|db)\b(?!.*deg)|\[version\])", re.I | re.M
)
_SEARCHED_FOR_OPTIONS = 100_000  # Characters.
_PAIRS_PER_LINE = 4


def read_network(path: str | os.PathLike[str]) -> "skrf.Network":
    """Read a network file. Doubtful data gives a `LabctlWarning`.

    Args:
        path: A Touchstone file, CITIfile, MDIF or table of impedances.

    Returns:
        A scikit-rf network, with the file's own reference impedance; 50 ohm for a table.

    Raises:
        InputError: If the file cannot be read with certainty, or holds several networks.
    """
    import skrf

    data = with_warnings(path, read_network_data(Path(path)))
    z0 = np.tile(data.reference, (len(data.frequency), 1))
    return skrf.Network(f=data.frequency, f_unit="Hz", s=data.s, z0=z0, name=Path(path).stem)


def read_s(path: str | os.PathLike[str]) -> tuple[Reals, Complexes]:
    """The frequencies in Hz, rising, and S at 50 ohm with the shape (frequencies, ports, ports)."""
    data = with_warnings(path, read_network_data(Path(path)))
    return data.frequency, at_50_ohm(Path(path), data)


def read_network_data(path: Path) -> NetworkData:
    first, *others = read_states(path)
    if others:
        raise InputError(
            f"{path}:{others[0].line}: the file holds {len(others) + 1} networks, and one is needed here; "
            "save one on its own, or make a cube of them with `labctl import`"
        )
    return first.data


def read_states(path: Path) -> list[State]:
    """The one place that tells the formats apart: by their keywords, by the name, or else by an option line."""
    text = read_text(path, limit=MAX_BYTES)
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    start = text[:_SEARCHED_FOR_OPTIONS]
    if CITI_START.search(start):
        return parse_citi(path, text)
    if MDIF_START.search(start):
        return parse_mdif(path, text)
    is_touchstone = ports_in_name(path) is not None or path.suffix.lower() == ".ts" or _OPTION_LINE.search(start)
    try:
        return [State(1, {}, (parse_touchstone if is_touchstone else parse_impedance_table)(path, text))]
    except InputError:
        if name := other_format(text):
            raise InputError(f"{path}: this is {name}") from None
        raise


def at_50_ohm(path: Path, data: NetworkData) -> Complexes:
    try:
        s = renormalised(data.s, data.reference, Z0)
    except np.linalg.LinAlgError:
        raise InputError(f"{path}: the data has so much gain that it has no S-parameters at 50 ohm") from None
    if s is not data.s and data.forward_only:
        s[:, :, 1] = 0  # What was not measured stays recognisable.
    return s


def with_warnings(path: str | os.PathLike[str], data: NetworkData) -> NetworkData:
    if data.transmission:
        warn(f"{path}: the file says that it holds {data.transmission}, which is read in the place of S11")
    if data.forward_only:
        warn(f"{path}: S12 and S22 are all zero, as from an instrument that measures only S11 and S21")
    elif data.s.shape[1] == 2 and np.abs(data.s[:, 0, 1]).max() < NOT_MEASURED < np.abs(data.s[:, 1, 0]).max():
        warn(f"{path}: S12 is all zero and S21 is not; S12 may not have been measured")
    warn_of_gain(Path(path), data.frequency, data.s)
    return data


def touchstone_text(frequency: ArrayLike, s: ArrayLike, *, reference: float = Z0, comments: Sequence[str] = ()) -> str:
    """A Touchstone 1 file in ASCII, from S at 50 ohm with the shape (frequencies, ports, ports).

    The data is renormalised to `reference`. A one-port may have the shape (frequencies,).
    """
    hertz = np.atleast_1d(np.asarray(frequency, dtype=np.float64))
    values = np.asarray(s, dtype=np.complex128)
    if values.ndim == 1:
        values = values[:, None, None]
    if values.ndim != 3 or not values.size or values.shape != (*hertz.shape, values.shape[2], values.shape[2]):
        raise InputError(f"S has the shape {values.shape}; expected ({hertz.size}, ports, ports)")
    if not 0 < reference < np.inf:
        raise InputError(f"the reference impedance must be above 0 ohm, not {reference}")
    if not (np.isfinite(values).all() and np.isfinite(hertz).all()):
        raise InputError("a Touchstone file cannot hold NaN or infinity")
    if hertz[0] < 0 or (np.diff(hertz) <= 0).any():
        raise InputError("the frequencies of a Touchstone file must rise, from 0 Hz or above")
    values = renormalised(values, Z0, reference)
    if values.shape[1] == 2:  # The format has a two-port on one line, column by column.
        values = values.transpose(0, 2, 1).reshape(-1, 1, 4)
    lines = [f"! {_printable(line)}".rstrip() for comment in comments for line in comment.splitlines()]
    lines.append(f"# Hz S RI R {_shortest(reference)}")
    step = 2 * _PAIRS_PER_LINE
    for f, rows in zip(hertz.tolist(), np.ascontiguousarray(values).view(np.float64).tolist(), strict=True):
        parts = [" ".join(map(repr, row[at : at + step])) for row in rows for at in range(0, len(row), step)]
        lines.append(f"{_shortest(f)} " + "\n  ".join(parts))
    return "\n".join(lines) + "\n"


def _shortest(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def _printable(comment: str) -> str:
    text = re.sub(r"[^ -~]", lambda found: found[0].encode("unicode_escape").decode(), comment)
    # Readers take comments that start with these words for a field solver's data.
    return f"- {text}" if re.match(r"\s*(gamma|port)", text, re.IGNORECASE) else text
