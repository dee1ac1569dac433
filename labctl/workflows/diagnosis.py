"""Diagnosing and comparing stored cubes."""

from dataclasses import replace
from pathlib import Path
from typing import Literal, TypeAlias

from pydantic import ValidationError

from labctl.errors import InputError
from labctl.io.cube.axes import Where
from labctl.io.cube.reader import Cube, as_cube
from labctl.io.tuner_file import load_tuner
from labctl.tuner.description import Tuner
from labctl.tuner.diagnosis.checklist import diagnose_rows
from labctl.tuner.diagnosis.comparison import CubeComparison, compare_rows
from labctl.tuner.diagnosis.results import Diagnosis, Limits

FailOn: TypeAlias = Literal["fault", "warning", "unchecked", "never"]

_FAILING = {
    "fault": ("faulty",),
    "warning": ("faulty", "doubtful"),
    "unchecked": ("faulty", "doubtful", "unknown"),
    "never": (),
}


def fails(diagnosis: Diagnosis, fail_on: FailOn) -> bool:
    untested = fail_on == "unchecked" and bool(untested_limits(diagnosis))
    return untested or diagnosis.health in _FAILING[fail_on]


def untested_limits(diagnosis: Diagnosis) -> list[str]:
    """Why limits that were set could not be applied."""
    limits = diagnosis.limits
    wanted = {"q": limits.min_q, "parts": True, "drift": limits.max_drift, "noise": limits.max_noise, "relays": True}
    return [item.reason for item in diagnosis.unchecked if wanted.get(item.check)]


def diagnose(
    cube: Cube | str | Path,
    *,
    tuner: Tuner | str | Path | None = None,
    tolerance: float | str | None = None,
    min_q: float | None = None,
    max_drift: float | None = None,
    max_noise: float | None = None,
    where: Where | None = None,
) -> Diagnosis:
    """Measure a tuner's parts from a cube, and look for faults in its relays and readings.

    Args:
        cube: A cube, or the path of one.
        tuner: A tuner or its file, to use instead of the description stored in the cube.
        tolerance: Of each part's value, as a fraction or as text such as "10%". The default is 0.2.
        min_q: The least Q of every part.
        max_drift: From the start of the sweep to its end, rms in S.
        max_noise: Of one reading, rms in S.
        where: The set points of the rows to examine, if the cube has axes; see `Cube.where`.

    Returns:
        The diagnosis. Anything beyond a limit is a fault.

    Raises:
        InputError: If a file cannot be read, a limit is invalid, or the tuner has another number of bits.
    """
    given = {"tolerance": tolerance, "min_q": min_q, "max_drift": max_drift, "max_noise": max_noise}
    try:
        limits = Limits.model_validate({key: value for key, value in given.items() if value is not None})
    except ValidationError as error:
        problem = error.errors()[0]
        advice = problem["msg"].removeprefix("Value error, ").replace("Input should be", "it must be")
        raise InputError(f"{problem['loc'][0]} is {problem['input']}; {advice}") from None
    cube = as_cube(cube).unmixed(where)
    if not cube.tuner.banks:
        raise InputError(f"{cube.path} was measured without a tuner, so there are no relays or parts to diagnose")
    if tuner is not None:
        described = tuner if isinstance(tuner, Tuner) else load_tuner(tuner)
        if described.bits != cube.tuner.bits:
            raise InputError(
                f"{described.name} has {described.bits} bits and {cube.path} has {cube.tuner.bits}; give its own tuner"
            )
        cube = replace(cube, tuner=described)
    return diagnose_rows(cube, limits)


def compare_cubes(before: Cube | str | Path, after: Cube | str | Path, *, where: Where | None = None) -> CubeComparison:
    """Find what changed between two cubes of one tuner.

    Args:
        before: The earlier cube, or its path.
        after: The later cube, or its path.
        where: The set points of the rows to compare, if the cubes have axes; see `Cube.where`.

    Returns:
        The changes in the readings, the parts and the findings.

    Raises:
        InputError: If the cubes are of different tuners, or have nothing to compare.
    """
    first, second = as_cube(before).unmixed(where), as_cube(after).unmixed(where)
    try:
        return compare_rows(first, second)
    except InputError as error:
        raise InputError(f"{first.path} and {second.path}: {error}") from None
