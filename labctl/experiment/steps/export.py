"""The `export` step."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, StrictInt

from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import CubeStep, Forecast
from labctl.io.cube.exporter import export_cube
from labctl.io.cube.reader import open_cube


class ExportStep(CubeStep):
    format: Literal["touchstone", "csv"] = "touchstone"
    codes: tuple[StrictInt, ...] | None = Field(None, description="all that were measured if absent")
    output: Path | None = Field(None, description="the folder `touchstone` or the file `cube.csv` if absent")

    @property
    def may_mix(self) -> bool:
        return self.format == "csv"

    @property
    def _target(self) -> Path:
        return self.output or (self.cube.with_suffix(".csv") if self.format == "csv" else Path("touchstone"))

    def forecast(self, setup: Setup) -> Forecast:
        for code in (self.codes or ()) if setup.tuner.banks else ():
            setup.tuner.check_code(code)
        return Forecast(f"{self.cube} as {self.format}, into {self._target}", needs=(self.cube,), makes=(self._target,))

    def run(self, session: Session) -> dict[str, Any]:
        target = session.out / self._target
        cube, progress = open_cube(session.out / self.cube).where(self.where), session.stoppable("Exporting")
        written = export_cube(cube, target, format=self.format, codes=self.codes, overwrite=True, progress=progress)
        session.result.files.append(target)
        return {"output": target, "files": len(written)}


STEPS = {"export": ExportStep}
