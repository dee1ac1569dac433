"""The `report` step."""

from pathlib import Path
from typing import Any

from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import MODEL, CubeStep, Forecast
from labctl.io.cube.reader import open_cube
from labctl.io.tune_log import TUNE_LOG, latest_tunes
from labctl.report.page import PAGE, REPORT
from labctl.tuner.diagnosis.results import Limits

_USUAL_BYTES = 800_000


class ReportStep(CubeStep):
    model: Path = MODEL
    output: Path = Path(REPORT)

    @property
    def may_mix(self) -> bool:
        return True

    def forecast(self, setup: Setup) -> Forecast:
        return Forecast(f"into {self.output}", disk_bytes=_USUAL_BYTES, needs=(self.cube,), makes=(self.output,))

    def check_folder(self, setup: Setup, out: Path) -> None:
        PAGE.check(out / self.output)

    def run(self, session: Session) -> dict[str, Any]:
        from labctl.report.report import write_report

        model = session.out / self.model
        cube = session.out / self.cube
        diagnosed = [s for s in session.result.steps if s["step"] == "diagnose" and s["cube"] == cube.absolute()]
        path = write_report(
            open_cube(cube).where(self.where),
            session.out / self.output,
            model=model if model.exists() or "model" in self.model_fields_set else None,
            tunes=latest_tunes(session.out / TUNE_LOG, lenient=True) if session.result.tunes else (),
            limits=Limits.model_validate(diagnosed[-1]["limits"]) if diagnosed else None,
            vswr=session.setup.tuning.vswr,
            run_started=session.started,
            checks=[check for check in session.result.checks if check["step"] not in ("diagnose", "tune")],
        )
        session.result.files.append(path)
        return {"report": path}


STEPS = {"report": ReportStep}
