"""The `fit` step: a model from one cube or several, measuring further codes if it is allowed to."""

from collections.abc import Callable, Sequence
from itertools import chain, count, islice
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, StrictBool

from labctl.errors import warn
from labctl.experiment.session import Session
from labctl.experiment.setup import Setup
from labctl.experiment.steps.base import MODEL, CubeStep, Forecast
from labctl.experiment.steps.sweep import SweepStep
from labctl.io.cube.axes import Column, for_a_fit
from labctl.io.cube.lineage import EXTENDS, created_at, further_name, further_number, is_orphan
from labctl.io.cube.reader import open_cube
from labctl.io.model_file import MODEL_FILE, model_info
from labctl.procedures.points import MEASURED
from labctl.tuner.models.basis import natural_stars
from labctl.tuner.models.kinds import KINDS
from labctl.tuner.readings import UndeterminedError
from labctl.workflows.fit import Fit, fit_cubes, rows_to_fit

_MATRIX_BYTES = 64
# Enough to go from the quick plan to the cascade plan, to the coupled plan, and to a second draw of that.
_MOST_FURTHER_CUBES = 3


class FitStep(CubeStep):
    model: Literal["auto", *KINDS] = "auto"  # type: ignore[valid-type]
    other_cubes: tuple[Path, ...] = Field((), description="of the same tuner and sweep, fitted together with `cube`")
    measure_more: StrictBool = Field(False, description="measure the codes that the fit asks for, and fit again")
    output: Path = MODEL

    def _further_cubes(self, out: Path) -> dict[Path, bool]:
        """Those in the folder, in order, each with whether it extends the first cube as that now is."""
        first = out / self.cube
        if not (self.measure_more and first.exists()):
            return {}
        numbers = sorted(filter(None, (further_number(first, path) for path in first.parent.iterdir())))
        names = [further_name(self.cube, number) for number in numbers]
        return {name: not is_orphan(open_cube(out / name), open_cube(first)) for name in names}

    def _warn_of_older_cubes(self, session: Session) -> None:
        """The first cube may have been measured again after a repair, and the others forgotten."""
        begun = created_at(open_cube(session.out / self.cube)) or 0.0
        for path in (session.out / name for name in self.other_cubes):
            if (created_at(open_cube(path)) or 0.0) < begun and session.stored(path):
                warn(f"{path} is older than {self.cube}; if the tuner has changed in between, move it away too")

    def _sweep(self, out: Path, name: Path, codes: Sequence[int] | None = None) -> SweepStep:
        """These codes, or those of the cube that is there, measured as the first cube was."""
        first = open_cube(out / self.cube).where(self.where)
        plan, logged = (
            first.metadata.get("plan"),
            [c.name.removesuffix(MEASURED) for c in first.columns if not c.points],
        )
        listed = open_cube(out / name).metadata["plan"]["codes"] if codes is None else codes
        like = (plan if isinstance(plan, dict) else {}) | {"over": first.conditions, "log": logged}
        return SweepStep.listing(listed, name, like)

    @property
    def uses(self) -> tuple[str, ...]:
        return ("tuner", "bench", "sweep") if self.measure_more else ()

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

    def check_columns(self, columns_of: Callable[[Path], Sequence[Column]]) -> None:
        where = for_a_fit(columns_of(self.cube), self.where)
        CubeStep.check_columns(self.model_copy(update={"where": where}), columns_of)

    def check_folder(self, setup: Setup, out: Path) -> None:
        MODEL_FILE.check(out / self.output)
        for name, is_current in self._further_cubes(out).items():
            if is_current:
                self._sweep(out, name).check_folder(setup, out)

    def run(self, session: Session) -> dict[str, Any]:
        out, names = session.out, [self.cube, *self.other_cubes]

        def fit() -> Fit:
            cubes = [rows_to_fit(open_cube(out / name), self.where) for name in names]
            # Further cubes are measured only after the circuit has failed.
            has_failed = self.model == "circuit" and len(names) > 1 + len(self.other_cubes)
            result = fit_cubes(cubes, "auto" if has_failed else self.model, session.stoppable("Fitting"))
            result.model.tuner = result.model.tuner.rated_as(session.setup.tuner)
            return result

        self._warn_of_older_cubes(session)
        present = self._further_cubes(out)
        if orphans := [str(out / name) for name, is_current in present.items() if not is_current]:
            warn(f"{self.cube} has been replaced, so the fit leaves out its earlier {', '.join(orphans)}")
        unused = (name for name in (further_name(self.cube, n) for n in count(1)) if name not in present)
        further = chain((name for name, is_current in present.items() if is_current), unused)

        result = None
        for name in islice(further, _MOST_FURTHER_CUBES * self.measure_more):
            # A cube that an earlier run began holds the codes that its fit asked for.
            codes: Sequence[int] | None = None
            if name not in present:
                try:
                    result = fit()
                    codes = result.model.record.measure_next
                except UndeterminedError as error:
                    codes = error.missing.tolist()
                if not codes or (result and open_cube(out / self.cube).ports == 1):  # A cascade needs two ports.
                    break
            session.check_stop()
            self._sweep(out, name, codes).measure(session, {EXTENDS: open_cube(out / self.cube).created})
            names.append(name)
            result = None

        fitted = (result or fit()).accept(out / self.output)
        session.result.files.append(out / self.output)
        cubes = [out / name for name in names]
        return model_info(fitted) | {"cubes": cubes, "stored": session.stored(*cubes)}


STEPS = {"fit": FitStep}
