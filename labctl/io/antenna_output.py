"""A solved antenna as a Touchstone file."""

import os
from pathlib import Path

from labctl.design.antenna.solution import AntennaSolution
from labctl.errors import InputError
from labctl.io.networks.touchstone import touchstone_text
from labctl.io.overwrite_policy import OutputKind, first_line
from labctl.rf.twoport import reflection

_MARK = "Simulated by labctl antenna solve, not measured"
_SOLUTION = OutputKind(lambda path: first_line(path).rstrip() == f"! {_MARK}".encode(), "is not an earlier solution")


def check_touchstone_target(path: Path) -> None:
    if path.suffix.lower() != ".s1p":
        raise InputError(f"{path}: an antenna is a one-port; end the name with .s1p")
    _SOLUTION.check(path)


def write_antenna_touchstone(solution: AntennaSolution, path: str | os.PathLike[str]) -> None:
    """Write the feed's reflection at 50 ohm as a Touchstone file.

    Args:
        solution: From `solve_antenna`.
        path: A name that ends in `.s1p`. An earlier output of the solver is replaced, but no other file.

    Raises:
        InputError: The name has another ending, or belongs to some other file.
    """
    path, antenna = Path(path), solution.antenna
    check_touchstone_target(path)
    comments = [_MARK, f"Antenna: {antenna.name}", f"Ground: {antenna.soil or antenna.ground}"]
    if antenna.switches:
        comments.append(f"State {solution.state}, closed: {', '.join(antenna.closed(solution.state)) or 'none'}")
    text = touchstone_text(solution.frequency, reflection(solution.impedance), comments=comments)
    _SOLUTION.write(path, text)
