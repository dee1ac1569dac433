"""The `diagnose` step, which fails an experiment on a faulty tuner, and the functions behind the commands."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

from pydantic import Field, ValidationError

from labctl.errors import InputError, LabctlError
from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import CUBE, Forecast, Step
from labctl.files.cube.reader import Cube, as_cube, open_cube
from labctl.files.tuner_file import load_tuner
from labctl.report.page import PAGE
from labctl.report.report import REPORT, write_report
from labctl.tuner.diagnosis.compare import Comparison, compare_rows
from labctl.tuner.diagnosis.diagnose import diagnose_rows
from labctl.tuner.diagnosis.results import Diagnosis, Limits
from labctl.tuner.spec import Tuner

FailOn: TypeAlias = Literal["fault", "warning", "unchecked", "never"]

_FAILING = {
    "fault": ("faulty",),
    "warning": ("faulty", "doubtful"),
    "unchecked": ("faulty", "doubtful", "unknown"),
    "never": (),
}


class DiagnosisError(LabctlError):
    """A `diagnose` step found what it was told to fail on."""

    def __init__(self, message: str, diagnosis: Diagnosis) -> None:
        super().__init__(message)
        self.diagnosis = diagnosis


def fails(diagnosis: Diagnosis, fail_on: FailOn) -> bool:
    untested = fail_on == "unchecked" and bool(_untested_limits(diagnosis))
    return untested or diagnosis.health in _FAILING[fail_on]


def _untested_limits(diagnosis: Diagnosis) -> list[str]:
    """Why limits that were set could not be applied."""
    limits = diagnosis.limits
    wanted = {"q": limits.min_q, "parts": True, "drift": limits.max_drift, "noise": limits.max_noise, "relays": True}
    return [item.reason for item in diagnosis.unchecked if wanted.get(item.check)]


def diagnose(
    cube: Cube | str | Path,
    *,
    tuner: Tuner | str | Path | None = None,
    tolerance: float | None = None,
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


def compare_cubes(before: Cube | str | Path, after: Cube | str | Path) -> Comparison:
    """What changed between two cubes of one tuner: its readings, its parts and the findings."""
    first, second = as_cube(before), as_cube(after)
    try:
        return compare_rows(first, second)
    except InputError as error:
        raise InputError(f"{first.path} and {second.path}: {error}") from None


class DiagnoseStep(Step, Limits):
    cube: Path = CUBE
    fail_on: FailOn = "fault"
    report: Path | None = Field(Path(REPORT), description="written if the step fails, since no later step runs")

    def forecast(self, setup: Setup) -> Forecast:
        outcome = "never failing" if self.fail_on == "never" else f"with fail_on: {self.fail_on}"
        return Forecast(f"{self.cube}, {outcome}", needs=(self.cube,))

    def check_folder(self, setup: Setup, out: Path) -> None:
        if self.report and self.fail_on != "never":
            PAGE.check(out / self.report)

    def run(self, session: Session) -> dict[str, Any]:
        cube = open_cube(session.out / self.cube)
        found = diagnose(cube, **self.model_dump(include=set(Limits.model_fields)))
        lines = [found.summary, *(f"  {item.summary} {item.evidence}" for item in found.findings)]
        lines += [f"  {reason}" for reason in _untested_limits(found)]
        if not fails(found, self.fail_on):
            return found.as_dict() | {"summary": "\n".join(lines), "cube": cube.path}
        if self.report:
            lines.append(f"See {write_report(cube, session.out / self.report, limits=found.limits)}")
        raise DiagnosisError(f"{cube.tuner.name} failed its diagnosis. " + "\n".join(lines), found)


STEPS = {"diagnose": DiagnoseStep}
