"""The `diagnose` step, which fails an experiment on a faulty tuner."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from labctl.errors import LimitError
from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import CubeStep, Forecast
from labctl.io.cube.reader import open_cube
from labctl.report.page import PAGE, REPORT
from labctl.tuner.diagnosis.results import Diagnosis, Limits


def _record(session: Session, found: Diagnosis, passed: bool) -> None:
    limits, faults = found.limits, [finding for finding in found.findings if finding.severity == "fault"]
    session.check("health", found.health, passed=passed)

    def is_free_of(kind: str, bit: int | None = None) -> bool:
        return not any(fault.kind == kind and (bit is None or bit in fault.bits) for fault in faults)

    for relay in found.relays:
        if relay.value is not None and relay.nominal:
            low, high = (relay.nominal * (1 + sign * limits.tolerance) for sign in (-1, 1))
            is_good = is_free_of("part_value", relay.bit)
            session.check(relay.name, relay.value, min=low, max=high, unit=relay.unit or "", passed=is_good)
        if limits.min_q and (q := relay.q or relay.q_low):
            session.check(f"Q of {relay.name}", q, min=limits.min_q, passed=is_free_of("low_q", relay.bit))
    for name, kind, value, most in (
        ("drift", "drift", found.drift, limits.max_drift),
        ("noise", "noisy", found.noise, limits.max_noise),
    ):
        if most and value is not None:
            session.check(name, value, max=most, passed=is_free_of(kind))


class DiagnosisError(LimitError):
    """A `diagnose` step found what its `fail_on` names.

    Args:
        message: The text of the error.
        diagnosis: The findings, as `diagnose` returns them.
    """

    def __init__(self, message: str, diagnosis: Diagnosis) -> None:
        super().__init__(message)
        self.diagnosis = diagnosis


class DiagnoseStep(CubeStep, Limits):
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

        cube = open_cube(session.out / self.cube).where(self.where)
        found = diagnose(cube, **self.model_dump(include=set(Limits.model_fields)))
        _record(session, found, not fails(found, "fault" if self.fail_on == "never" else self.fail_on))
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
