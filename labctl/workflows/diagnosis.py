"""Diagnosing and comparing stored cubes."""

from dataclasses import replace
from pathlib import Path
from typing import Literal, TypeAlias

from pydantic import ValidationError

from labctl.errors import InputError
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
) -> Diagnosis:
    """Measure a cube's parts, and look for faults in its relays and readings.

    `tuner` stands in for the tuner file stored in the cube. Beyond any of the limits is a fault.
    """
    given = {"tolerance": tolerance, "min_q": min_q, "max_drift": max_drift, "max_noise": max_noise}
    try:
        limits = Limits.model_validate({key: value for key, value in given.items() if value is not None})
    except ValidationError as error:
        problem = error.errors()[0]
        mend = problem["msg"].removeprefix("Value error, ").replace("Input should be", "it must be")
        raise InputError(f"{problem['loc'][0]} is {problem['input']}; {mend}") from None
    cube = as_cube(cube)
    if tuner is not None:
        described = tuner if isinstance(tuner, Tuner) else load_tuner(tuner)
        if described.bits != cube.tuner.bits:
            raise InputError(
                f"{described.name} has {described.bits} bits and {cube.path} has {cube.tuner.bits}; give its own tuner"
            )
        cube = replace(cube, tuner=described)
    return diagnose_rows(cube, limits)


def compare_cubes(before: Cube | str | Path, after: Cube | str | Path) -> CubeComparison:
    """What changed between two cubes of one tuner: its readings, its parts and the findings."""
    first, second = as_cube(before), as_cube(after)
    try:
        return compare_rows(first, second)
    except InputError as error:
        raise InputError(f"{first.path} and {second.path}: {error}") from None
