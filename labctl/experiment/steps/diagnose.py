"""The `diagnose` step, which fails an experiment on a faulty tuner."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from labctl.errors import LabctlError
from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import CUBE, Forecast, Step
from labctl.io.cube.reader import open_cube
from labctl.report.page import PAGE, REPORT
from labctl.tuner.diagnosis.results import Diagnosis, Limits


class DiagnosisError(LabctlError):
    """A `diagnose` step found what its `fail_on` names.

    Args:
        message: The text of the error.
        diagnosis: The findings, as `diagnose` returns them.
    """

    def __init__(self, message: str, diagnosis: Diagnosis) -> None:
        super().__init__(message)
        self.diagnosis = diagnosis


class DiagnoseStep(Step, Limits):
    cube: Path = CUBE
    fail_on: Literal["fault", "warning", "unchecked", "never"] = "fault"
    report: Path | None = Field(Path(REPORT), description="written if the step fails, since no later step runs")

    def forecast(self, setup: Setup) -> Forecast:
        outcome = "never failing" if self.fail_on == "never" else f"with fail_on: {self.fail_on}"
        return Forecast(f"{self.cube}, {outcome}", needs=(self.cube,))

    def check_folder(self, setup: Setup, out: Path) -> None:
        if self.report and self.fail_on != "never":
            PAGE.check(out / self.report)

    def run(self, session: Session) -> dict[str, Any]:
        from labctl.report.report import write_report
        from labctl.workflows.diagnosis import diagnose, fails, untested_limits

        cube = open_cube(session.out / self.cube)
        found = diagnose(cube, **self.model_dump(include=set(Limits.model_fields)))
        stored = session.stored(cube.path)
        lines = [found.summary + (f" {stored['note']}" if stored else "")]
        lines += [f"  {item.summary} {item.evidence}" for item in found.findings]
        lines += [f"  {reason}" for reason in untested_limits(found)]
        if not fails(found, self.fail_on):
            return found.as_dict() | {"summary": "\n".join(lines), "cube": cube.path, "stored": stored}
        if self.report:
            page = write_report(cube, session.out / self.report, limits=found.limits, run_started=session.started)
            lines.append(f"See {page}")
        if stored:
            lines.append("If the tuner has been repaired or exchanged since, add --again to measure it afresh.")
        raise DiagnosisError(f"{cube.tuner.name} failed its diagnosis. " + "\n".join(lines), found)


STEPS = {"diagnose": DiagnoseStep}
