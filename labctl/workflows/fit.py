"""Fitting a model to stored cubes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from labctl.errors import InputError, warn
from labctl.io.cube.axes import Where, for_a_fit
from labctl.io.cube.joined import JoinedCubes
from labctl.io.cube.lineage import relative_name, sources_of
from labctl.io.cube.reader import Cube, as_cube
from labctl.io.model_file import MODEL_FILE, save_model
from labctl.tuner.models.base import Model
from labctl.tuner.models.fit import fit_quietly
from labctl.tuner.readings import Progress, why_partial

_ROWS_TRIED = 8


class Fit(NamedTuple):
    """A model whose warning is held back, as further readings may yet answer it."""

    model: Model
    warning: str | None
    cubes: Sequence[Cube]

    def accept(self, out: str | Path | None) -> Model:
        if self.warning:
            warn(self.warning)
        self.model.sources = tuple(
            replace(source, path=None if out is None else relative_name(cube, Path(out)))
            for cube, source in zip(self.cubes, sources_of(self.cubes), strict=True)
        )
        self.model.record = replace(self.model.record, sources=self.model.sources)
        if out is not None:
            save_model(self.model, out)
        return self.model


def rows_to_fit(cube: Cube, where: Where | None) -> Cube:
    return cube.unmixed(for_a_fit(cube.columns, where))


def _is_partial(cube: Cube) -> bool:
    rows = cube.done.nonzero()[0][:_ROWS_TRIED]
    return why_partial(cube.codes[rows], cube.read(rows)) is not None


def fit_cubes(cubes: Sequence[Cube], model: str, progress: Progress | None) -> Fit:
    if cubes and not cubes[0].tuner.banks:
        raise InputError(f"{cubes[0].path} was measured without a tuner, so there are no codes to fit")
    plan = cubes[0].metadata.get("plan") if cubes else None
    if isinstance(plan, dict) and plan.get("model") == "circuit":
        if model != "circuit" and len(cubes) > 1 and _is_partial(cubes[0]) and not _is_partial(cubes[1]):
            if cubes[0].ports == 2:
                JoinedCubes(cubes[:2])  # They must still belong together.
            cubes = cubes[1:]  # Only a circuit can use the first.
        elif model == "auto" and len(cubes) == 1:
            model = "circuit"
    try:
        fitted, warning = fit_quietly(cubes[0] if len(cubes) == 1 else JoinedCubes(cubes), model, progress)
    except InputError as error:
        if not any(str(cube.path) in str(error) for cube in cubes) and cubes:
            error.args = (f"{', '.join(str(cube.path) for cube in cubes)}: {error}",)
        raise
    names = tuple(cube.path.name for cube in cubes if cube.path.parent == cubes[0].path.parent)
    first, simulated = cubes[0], bool(cubes[0].metadata.get("simulated"))
    conditions = tuple(first.conditions.items())
    fitted.record = replace(fitted.record, simulated=simulated, cubes=names, gaps=first.gaps, conditions=conditions)
    return Fit(fitted, warning, cubes)


def fit_model(
    cube: Cube | str | Path | Sequence[Cube | str | Path],
    out: str | Path | None = None,
    *,
    model: str = "auto",
    progress: Progress | None = None,
    where: Where | None = None,
) -> Model:
    """Fit a model to the finished rows of one or more cubes. An unsound model gives a `LabctlWarning`.

    Args:
        cube: A cube or its path; or several of one tuner, measured with the same sweep and calibration.
        out: Where to write the model, if anywhere. It replaces an earlier model, and no other file.
        model: "circuit", "cascade", "quick", "coupled" or "table"; or "auto" to choose by the held-out error.
        progress: Called with the amount of work done and the total.
        where: The set points of the rows to fit, if a cube has axes; see `Cube.where`.

    Returns:
        The model.

    Raises:
        InputError: If the readings do not determine the model, or the cubes do not belong together.
        StorageError: If the model cannot be written.
    """
    given = [cube] if isinstance(cube, Cube | str | Path) else cube
    cubes = [rows_to_fit(as_cube(one), where) for one in given]
    if out is not None:
        MODEL_FILE.check(Path(out))
    return fit_cubes(cubes, model, progress).accept(out)
