"""The `fit` step: a model from one cube or several, measuring further codes if it is allowed to."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import Field, StrictBool

from labctl.experiment.fitting import Fit, fit_cubes
from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import CUBE, MODEL, Forecast, Step
from labctl.experiment.steps.sweep import SweepStep
from labctl.files.cube.reader import open_cube
from labctl.files.model_file import MODEL_FILE, model_info
from labctl.tuner.fit import ModelChoice
from labctl.tuner.readings import UndeterminedError
from labctl.tuner.star import natural_stars

_MATRIX_BYTES = 64
# Enough to go from the quick plan to the cascade plan, to the coupled plan, and to a second draw of that.
_MOST_FURTHER_CUBES = 3


class FitStep(Step):
    model: ModelChoice = "auto"
    cube: Path = CUBE
    other_cubes: tuple[Path, ...] = Field((), description="of the same tuner and sweep, fitted together with `cube`")
    measure_more: StrictBool = Field(False, description="measure the codes that the fit asks for, and fit again")
    output: Path = MODEL

    def _further_cubes(self) -> list[Path]:
        numbers = range(1, _MOST_FURTHER_CUBES + 1) if self.measure_more else ()
        return [self.cube.parent / f"{self.cube.stem}-more-{number}.h5" for number in numbers]

    def _sweep(self, out: Path, name: Path, codes: Sequence[int] | None = None) -> SweepStep:
        """These codes, or those of the cube that is there, measured as the first cube was."""
        plan = open_cube(out / self.cube).metadata.get("plan") if (out / self.cube).exists() else None
        listed = open_cube(out / name).codes.tolist() if codes is None else codes
        return SweepStep.listing(listed, name, plan if isinstance(plan, dict) else {})

    def forecast(self, setup: Setup) -> Forecast:
        slots = sum(len(star.codes) for star in natural_stars(setup.tuner))
        cubes = (self.cube, *self.other_cubes)
        return Forecast(
            f"{self.model} model from {', '.join(map(str, cubes))}, into {self.output}"
            + ("; more codes are measured if it needs them" if self.measure_more else ""),
            disk_bytes=slots * setup.sweep.points * _MATRIX_BYTES,
            needs=cubes,
            makes=(self.output,),
        )

    def check_folder(self, setup: Setup, out: Path) -> None:
        MODEL_FILE.check(out / self.output)
        for name in self._further_cubes():
            if (out / name).exists():
                self._sweep(out, name).check_folder(setup, out)

    def run(self, session: Session) -> dict[str, Any]:
        out, names = session.out, [self.cube, *self.other_cubes]

        def fit() -> Fit:
            return fit_cubes([open_cube(out / name) for name in names], self.model, session.progress("Fitting"))

        result = None
        for name in self._further_cubes():
            # A cube that an earlier run began holds the codes that its fit asked for.
            codes: Sequence[int] | None = None
            if not (out / name).exists():
                try:
                    result = fit()
                    codes = result.model.record.measure_next
                except UndeterminedError as error:
                    codes = error.missing.tolist()
                if not codes:
                    break
            self._sweep(out, name, codes).run(session)
            names.append(name)
            result = None

        fitted = (result or fit()).accept(out / self.output)
        session.result.files.append(out / self.output)
        return model_info(fitted) | {"cubes": [out / name for name in names]}


STEPS = {"fit": FitStep}
