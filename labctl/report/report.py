"""The report on a cube, its model and some tunes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from labctl.errors import InputError
from labctl.files.cube import Cube, open_cube
from labctl.files.cube_info import cube_info
from labctl.files.json_text import plain
from labctl.files.model_file import load_model, model_info
from labctl.files.tune_log import TUNE_LOG, latest_tunes
from labctl.report.page import Part, Plot, Table, Verdict, check_report_target, write_page
from labctl.report.tables import cube_table, model_table, tunes_table
from labctl.tuner.fit import is_sound
from labctl.tuner.model import Model

REPORT = "report.html"


def _verdicts(cube: Cube, model: Model | None, tunes: Sequence[Mapping[str, Any]]) -> list[Verdict]:
    verdicts = []
    if not cube.done.all():
        verdicts.append(Verdict("doubtful", f"The sweep is unfinished: {cube.done.sum()} of {len(cube.done)} rows."))
    if model and (sound := is_sound(model.record)) is not None:
        error = f"{model.error:.2g} rms in S on {len(model.record.left_out)} codes left out of the fit"
        verdicts.append(
            Verdict("good", f"The {model.kind} model predicts the tuner well: {error}.")
            if sound
            else Verdict("bad", f"The {model.kind} model misses by more than noise explains: {error}.")
        )
    if unmatched := [f"{tune['frequency'] / 1e6:g}" for tune in tunes if not tune["matched"]]:
        matched = f"{len(tunes) - len(unmatched)} of {len(tunes)} frequencies"
        verdicts.append(
            Verdict("doubtful", f"The antenna was matched at {matched}; not at {', '.join(unmatched)} MHz.")
        )
    elif tunes:
        verdicts.append(Verdict("good", f"The antenna was matched at every frequency tried ({len(tunes)})."))
    return verdicts


def _parts(cube: Cube, model: Model | None, tunes: Sequence[Mapping[str, Any]]) -> list[Part]:
    from labctl.report import charts, plots

    parts = []
    with charts.styled():
        if tunes:
            plot = Plot.of(plots.tunes_figure(tunes), "VSWR before and after tuning, and the antenna's impedance.")
            parts.append(Part("Tunes", [tunes_table(tunes), plot]))
        if model:
            blocks: list[Table | Plot] = [model_table(model_info(model))]
            if model.record.error_by_frequency:
                blocks.append(Plot.of(plots.error_figure(model), "The error of a fit made without the left-out codes."))
            parts.append(Part("Model", blocks))
        blocks = [cube_table(cube_info(cube))]
        if cube.done.any():
            caption = "Some of the codes as read (dots)" + (" and as the model has them (lines)." if model else ".")
            blocks.append(Plot.of(plots.readings_figure(cube, model), caption))
        parts.append(Part("Readings", blocks))
    return parts


def write_report(
    source: Cube | str | Path,
    out: str | Path | None = None,
    *,
    model: Model | str | Path | None = None,
    tunes: Sequence[Mapping[str, Any]] = (),
) -> Path:
    """Write one self-contained HTML file, by default beside the cube, and return its path.

    `source` is a cube, or a run's folder, whose model and latest tunes are then included.
    """
    if not isinstance(source, Cube) and (folder := Path(source)).is_dir():
        source = folder / "cube.h5"
        model = model or (folder / "model.h5" if (folder / "model.h5").exists() else None)
        tunes = tunes or latest_tunes(folder / TUNE_LOG)
    cube = source if isinstance(source, Cube) else open_cube(source)
    fitted = model if model is None or isinstance(model, Model) else load_model(model)
    if fitted and fitted.tuner.bits != cube.tuner.bits:
        raise InputError(f"the model is of {fitted.tuner.name} and {cube.path} of {cube.tuner.name}; give a pair")
    path = cube.path.with_name(REPORT) if out is None else Path(out)
    check_report_target(path)
    tunes = plain(list(tunes))
    subtitle = "labctl report" + (
        ". Simulated data: no hardware was measured." if cube.metadata.get("simulated") else ""
    )
    write_page(path, cube.tuner.name, subtitle, _verdicts(cube, fitted, tunes), _parts(cube, fitted, tunes))
    return path
