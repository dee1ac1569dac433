"""The reference impedances that VNAs and field solvers put in comments, where they overrule the option line."""

import re
from pathlib import Path

import numpy as np

from labctl.errors import InputError, warn
from labctl.io.networks.comments import says_ideal, stated_parameters, stated_references
from labctl.io.networks.data import NUMBER, NetworkData, referred_to
from labctl.rf.arrays import Complexes

_SOLVER_BLOCK = re.compile(r"\s*port impedances?[\s:=]*([-+.\d][-+\d\s.e]*)?$", re.IGNORECASE)
_ONLY_NUMBERS = re.compile(r"\s*[-+.\d][-+\d\s.e]*$", re.IGNORECASE)
_PORT_Z = re.compile(r"\s*port ?z\b", re.IGNORECASE)
_PORT_VALUE = re.compile(
    r"port ?(\d{1,2})\s*[:=]\s*(\d+\.?\d*(?:e[-+]?\d+)?)(?:\s*([-+])\s*j?\s*(-?\d+\.?\d*(?:e[-+]?\d+)?))?",
    re.IGNORECASE,
)
_WAVES = re.compile(r"uses the (power|pseudo|traveling) definition")
_HFSS = re.compile(r"hfss|ansys|ansoft|^\s*gamma[\s!]*[-+\d]", re.IGNORECASE)
_LABELLED_VALUE = re.compile(r"\W*(z[0o]|z_?ref|ref|system|port|(data\W.*)?(re)?normali)", re.IGNORECASE)
_SAME_OHMS = 1e-3
_FIX = "export it renormalised to 50 ohm"


def with_stated_references(path: Path, comments: dict[int, str], data: NetworkData, *, is_s: bool) -> NetworkData:
    """`comments` are by line number, and the rows of `data` are still in the file's order."""
    points, ports, _ = data.s.shape
    is_hfss = any(map(_HFSS.search, comments.values()))
    data = data._replace(is_calculated=data.is_calculated or is_hfss)
    found = _from_solver(path, comments, ports) or _from_vna(path, comments, ports)
    if found is None:
        _check_sentences(path, comments, data)
        return data
    line, impedances = found
    if np.abs(impedances - data.reference).max() < _SAME_OHMS:
        return data
    if (impedances == impedances[0]).all():
        impedances = impedances[:1]
    if not is_s or len(impedances) not in (1, points):
        raise InputError(f"{path}:{line}: the port impedances in these comments do not fit the rows of data; {_FIX}")
    text = "\n".join(comments.values())
    named = _WAVES.search(text)
    waves = named[1] if named else "traveling" if is_hfss else None
    return referred_to(f"{path}:{line}", data, impedances, waves)


def _blocks(comments: dict[int, str], start: re.Pattern[str], more: re.Pattern[str]) -> dict[int, str]:
    """Each comment that has this start, joined with the lines over which it is wrapped."""
    blocks: dict[int, list[str]] = {}
    first = last = -1
    for line, text in comments.items():
        if start.match(text):
            blocks[first := line], last = [text], line
        elif line == last + 1 and more.match(text.lstrip()):
            blocks[first].append(text)
            last = line
    return {line: " ".join(texts) for line, texts in blocks.items()}


def _from_solver(path: Path, comments: dict[int, str], ports: int) -> tuple[int, Complexes] | None:
    """HFSS follows each row with a complex value for each port, or with a matrix that has them on its diagonal."""
    rows = {}
    for line, text in _blocks(comments, _SOLVER_BLOCK, _ONLY_NUMBERS).items():
        numbers = np.array([float(found[0]) for found in NUMBER.finditer(text)])
        if not numbers.any():
            continue
        if len(numbers) in (1, ports) and numbers.all():
            rows[line] = np.resize(numbers, ports).astype(complex)
        elif len(numbers) == 2 * ports:
            rows[line] = numbers.view(complex)
        elif len(numbers) == 2 * ports**2:
            matrix = numbers.view(complex).reshape(ports, ports)
            rows[line] = matrix.diagonal()
            if np.abs(matrix - np.diag(rows[line])).max() > _SAME_OHMS:
                raise InputError(f"{path}:{line}: the port impedances in this comment are coupled; {_FIX}")
        else:
            raise InputError(f"{path}:{line}: this comment does not give an impedance for each port; {_FIX}")
    return (min(rows), np.array(list(rows.values()))) if rows else None


def _from_vna(path: Path, comments: dict[int, str], ports: int) -> tuple[int, Complexes] | None:
    """`PortZ Port1:75+j0 Port2:50+j0`, which counts the instrument's ports and not the file's."""
    blocks = _blocks(comments, _PORT_Z, _PORT_VALUE)
    text = re.sub(r"(?<=\d),(?=\d)", ".", " ".join(blocks.values()))
    given = {
        port: complex(float(real), float(imaginary or 0) * (-1 if sign == "-" else 1))
        for port, real, sign, imaginary in _PORT_VALUE.findall(text)
    }
    if not given:
        return None
    named = list(dict.fromkeys(name[1] for name in stated_parameters(comments.values()) if name[1] == name[2]))
    values = [given[port] for port in (named if len(named) == ports and set(named) <= set(given) else given)]
    if len(values) < ports or (len(values) > ports and len(set(values)) > 1):
        raise InputError(f"{path}:{min(blocks)}: it is not clear which of these impedances each port has; {_FIX}")
    return min(blocks), np.array([values[:ports]])


def _check_sentences(path: Path, comments: dict[int, str], data: NetworkData) -> None:
    """Free text may describe the device and not the data, so it is never applied."""
    if says_ideal(text for text in comments.values() if "labctl" in text):
        return
    for line, text in comments.items():
        stated = stated_references(text)
        is_disarmed = _SOLVER_BLOCK.match(text.removeprefix(" -"))  # As `touchstone_text` writes a user's comment.
        if stated and not is_disarmed and np.abs(np.subtract.outer(stated, data.reference)).min() > _SAME_OHMS:
            problem = (
                f"{path}:{line}: this comment names a reference of {stated[0]:g} ohm, and the option line has "
                f"{data.reference[0]:g} ohm; correct the option line, or remove the comment"
            )
            if _LABELLED_VALUE.match(text):
                raise InputError(problem)
            warn(problem)
            return
