"""The `fit` step: a model from a cube."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from labctl.errors import InputError
from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import CUBE, MODEL, Forecast, Step
from labctl.files.cube import Cube, open_cube
from labctl.files.model_file import check_model_target, model_info, save_model
from labctl.tuner.fit import ModelChoice, fit_rows
from labctl.tuner.model import Model
from labctl.tuner.readings import Progress
from labctl.tuner.star import natural_stars

_MATRIX_BYTES = 64


def fit_model(
    cube: Cube | str | Path,
    out: str | Path | None = None,
    *,
    model: ModelChoice = "auto",
    progress: Progress | None = None,
) -> Model:
    """Fit a model to all the finished rows of a cube, and write it to `out` if that is given."""
    cube = cube if isinstance(cube, Cube) else open_cube(cube)
    if out is not None:
        check_model_target(out)
    try:
        fitted = fit_rows(cube, model, progress)
    except InputError as error:
        if str(cube.path) not in str(error):
            error.args = (f"{cube.path}: {error}",)
        raise
    fitted.record = replace(fitted.record, simulated=bool(cube.metadata.get("simulated")))
    if out is not None:
        save_model(fitted, out)
    return fitted


class FitStep(Step):
    model: ModelChoice = "auto"
    cube: Path = CUBE
    output: Path = MODEL

    def forecast(self, setup: Setup) -> Forecast:
        slots = sum(len(star.codes) for star in natural_stars(setup.tuner))
        return Forecast(
            f"{self.model} model from {self.cube}, into {self.output}",
            disk_bytes=slots * setup.sweep.points * _MATRIX_BYTES,
            needs=(self.cube,),
            makes=(self.output,),
        )

    def check_folder(self, setup: Setup, out: Path) -> None:
        check_model_target(out / self.output)

    def run(self, session: Session) -> dict[str, Any]:
        path = session.out / self.output
        fitted = fit_model(session.out / self.cube, path, model=self.model, progress=session.progress("Fitting"))
        session.result.files.append(path)
        return model_info(fitted)


STEPS = {"fit": FitStep}
