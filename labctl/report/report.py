"""The report on a cube, its model and some tunes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from labctl.errors import InputError, counted
from labctl.io.cube.age import stored_readings
from labctl.io.cube.axes import Where
from labctl.io.cube.info import cube_info
from labctl.io.cube.joined import JoinedCubes
from labctl.io.cube.lineage import created_at
from labctl.io.cube.reader import Cube, as_cube, open_cube
from labctl.io.json_text import plain
from labctl.io.model_file import load_model, model_info
from labctl.io.tune_log import TUNE_LOG, latest_tunes
from labctl.report.check_table import check_text, checks_table
from labctl.report.diagnosis_tables import parts_table
from labctl.report.page import PAGE, REPORT, Level, Part, Plot, Table, Verdict, write_page
from labctl.report.tables import cube_table, model_table, tunes_table
from labctl.report.tune_verdicts import tune_problems
from labctl.rf.units import format_frequency
from labctl.tuner.description import Tuner
from labctl.tuner.diagnosis.checklist import diagnose_rows
from labctl.tuner.diagnosis.results import Diagnosis, Limits
from labctl.tuner.models.base import Model

_USUAL_VSWR = 1.5
_LEVELS: dict[str, Level] = {"healthy": "good", "faulty": "bad", "fault": "bad"}


def _health(diagnosis: Diagnosis, cubes: Sequence[Cube], run_started: str | None) -> list[Verdict]:
    passed = "The readings are passive, reciprocal and steady."
    detail = (
        "Some checks were not possible; see below." if diagnosis.unchecked else "" if diagnosis.findings else passed
    )
    level: Level = _LEVELS.get(diagnosis.health, "doubtful")
    if run_started and (stored := stored_readings(cubes, run_started)):
        level, detail = "bad" if level == "bad" else "doubtful", f"{stored.note} {detail}"
    elif stored := stored_readings(cubes):
        detail = f"From readings taken {stored.when}. {detail}"
    return [
        Verdict(level, diagnosis.summary, detail.strip(), is_headline=True),
        *(Verdict(_LEVELS.get(f.severity, "doubtful"), f.summary, f.evidence) for f in diagnosis.findings),
    ]


def _model_verdicts(model: Model, cubes: Sequence[Cube], run_started: str | None) -> list[Verdict]:
    if model.warnings:
        level: Level = "bad" if model.record.is_sound is False else "doubtful"
        return [Verdict(level, warning) for warning in model.warnings]
    if model.error is None:
        return []
    error = f"{model.error:.2g} rms in S on {len(model.record.left_out)} held-out codes"
    if model.sources and not _is_fitted_to(model, cubes[0]):
        return [Verdict("doubtful", f"The model was fitted to another cube, where its error was {error}.")]
    stored = stored_readings(cubes, run_started) if run_started else None
    return [Verdict("good", f"The {model.kind} model predicts the tuner well: {error}.", stored.note if stored else "")]


def _tune_verdicts(tunes: Sequence[Mapping[str, Any]], model: Model | None) -> list[Verdict]:
    if not tunes:
        return []
    matched = sum(tune["matched"] for tune in tunes)
    where = f"{matched} of {len(tunes)} frequencies" if matched < len(tunes) else f"every frequency tried ({matched})"
    time = str(tunes[-1].get("time", ""))[:19].replace("T", " at ")
    when = f"The last tune was on {time} UTC." if time else ""
    summary = Verdict("doubtful" if tune_problems(tunes) else "good", f"The antenna was matched at {where}.", when)
    return [summary, *tune_problems(tunes, model.warnings if model else ())]


def _is_fitted_to(model: Model, cube: Cube) -> bool:
    return any(source.created == cube.created for source in model.sources)


def _predates(tune: Mapping[str, Any], cube: Cube) -> bool:
    with suppress(ValueError):
        return datetime.fromisoformat(str(tune.get("time"))).timestamp() < (created_at(cube) or 0.0)
    return False


def _parts_part(diagnosis: Diagnosis) -> Part:
    from labctl.report import plots

    blocks: list[Table | Plot | str] = []
    if any(relay.value for relay in diagnosis.relays):
        caption = "Each part's measured value against its nominal one. The green band is the tolerance."
        blocks.append(Plot.of(plots.parts_figure(diagnosis), caption))
    if any(relay.q_low for relay in diagnosis.relays):
        caption = "Each part's Q; higher is less lossy. A triangle is a lower bound, where noise hides the loss."
        blocks.append(Plot.of(plots.q_figure(diagnosis), caption))
    method = (
        f"Values and Q come from a circuit that fits the readings to {diagnosis.misfit:.2g} rms in S. "
        "Bars and ranges are at about 95 % confidence."
        if blocks
        else None
    )
    return Part("Relays and parts", [*blocks, parts_table(diagnosis), *filter(None, [method])])


def _stress_part(tuner: Tuner, tunes: Sequence[Mapping[str, Any]]) -> Part:
    from labctl.report.stress_drawing import stress_figure

    def volts(tune: Mapping[str, Any]) -> float:
        return float(max(max(part["volts"], part["relay_volts"]) for part in tune["stress"]))

    worst = min(tunes, key=lambda tune: (tune["safe_power"] or math.inf, -volts(tune)))
    caption = (
        f"The hardest tune: code {worst['code']} at {format_frequency(worst['frequency'])} with {worst['power']:g} W. "
        "Volts are peak and amps rms. Grey parts are out of circuit, and red ones over a rating."
    )
    rows = [
        (
            f"{tune['frequency'] / 1e6:g}",
            tune["code"],
            f"{volts(tune):.0f}",
            f"{tune['safe_power']:.0f}" if tune["limited_by"] else "-",
            tune["limited_by"] or "no ratings are given",
            f"{tune['stress_uncertainty']:.0%}",
        )
        for tune in tunes
    ]
    table = Table(rows, ("MHz", "Code", "Highest V", "Safe W", "Limited by", "Uncertainty"))
    return Part(
        "Stress", [table, Plot.of(stress_figure(tuner, worst["code"], worst["stress"], worst["power"]), caption)]
    )


def _coverage_part(model: Model, vswr: float) -> Part:
    from labctl.report.coverage_plots import report_figures

    try:
        return Part("Coverage and loss", [Plot.of(*drawn) for drawn in report_figures(model, vswr)])
    except InputError as error:
        return Part("Coverage and loss", [f"Not drawn: {error}."])


def _measured_part(cubes: Sequence[Cube], readings: Sequence[Plot]) -> Part:
    blocks: list[Table | Plot | str] = []
    first = 0
    for cube in cubes:
        if len(cubes) > 1:
            blocks.append(f"{cube.path.name}, whose rows count here from {first}:")
        blocks.append(cube_table(cube_info(cube)))
        first += len(cube.codes)
    return Part("What was measured, and with what", [*blocks, *readings])


def _at_conditions(cube: Cube, model: Model | None) -> Cube:
    """The rows that a model describes, if the cube has them."""
    with suppress(InputError):
        return cube.where(dict(model.record.conditions) if model else None)
    return cube


def _conditions_verdicts(cube: Cube, is_diagnosed: bool) -> list[Verdict]:
    if not ((cube.conditions or not is_diagnosed) and cube.tuner.banks):
        return []
    if not is_diagnosed:
        text = "The relays were not diagnosed, since the rows were measured under several conditions."
        return [Verdict("doubtful", text, f"Choose one value of {cube.mixed_axes[0].name} with `where`.")]
    held = [
        f"{column.name} at {column.text(column.points)}" for column in cube.columns if column.name in cube.conditions
    ]
    return [Verdict("doubtful", f"The diagnosis and any model hold only for {' and '.join(held)}.")]


def _check_verdicts(checks: Sequence[Mapping[str, Any]]) -> list[Verdict]:
    if failed := [check for check in checks if not check["passed"]]:
        return [
            Verdict("bad", f"Failed {len(failed)} of {counted(len(checks), 'limit')}.", check_text(failed[0]), True)
        ]
    return [Verdict("good", f"Every limit is met ({len(checks)}).")] if checks else []


def _fitted_with(cube: Cube, model: Model | None) -> list[Cube]:
    """The cube, and those beside it that went into the same model."""
    if not (model and cube.path.name in model.record.cubes and _is_fitted_to(model, cube)):
        return [cube]
    paths = [cube.path.parent / name for name in model.record.cubes if name != cube.path.name]
    others = [_at_conditions(open_cube(path), model) for path in paths if path.exists()]
    return [cube, *(other for other in others if _is_fitted_to(model, other))]


def _parts(
    cubes: Sequence[Cube],
    diagnosis: Diagnosis | None,
    model: Model | None,
    tunes: Sequence[Mapping[str, Any]],
    vswr: float,
) -> Iterator[Part]:
    from labctl.report import plots

    rows = JoinedCubes(cubes)
    if diagnosis and diagnosis.unchecked:
        yield Part("What could not be checked", [item.reason for item in diagnosis.unchecked])
    if diagnosis:
        yield _parts_part(diagnosis)
    if tunes:
        results = Plot.of(plots.tunes_figure(tunes), "VSWR before and after tuning; 1 is a perfect match.")
        antenna = Plot.of(plots.antenna_figure(tunes), "The antenna's impedance in ohms, by band or MHz.")
        yield Part("Tunes", [results, antenna, tunes_table(tunes)])
    if stressed := [tune for tune in tunes if tune.get("stress")]:
        yield _stress_part(rows.tuner, stressed)
    readings = [
        Plot.of(figure, f"{name} of some codes as read (dots){' and as the model has it (lines)' if model else ''}.")
        for name, figure in (plots.readings_figures(rows, model) if rows.done.any() else {}).items()
    ]
    if model:
        yield _coverage_part(model, vswr)
        blocks: list[Table | Plot] = [model_table(model_info(model)), *readings]
        if model.record.error_by_frequency:
            blocks.append(Plot.of(plots.error_figure(model), "The error of a fit made without the held-out codes."))
        yield Part("Model against measurement", blocks)
    yield _measured_part(cubes, [] if model else readings)


def write_report(
    source: Cube | str | Path,
    out: str | Path | None = None,
    *,
    model: Model | str | Path | None = None,
    tunes: Sequence[Mapping[str, Any]] = (),
    limits: Limits | None = None,
    vswr: float | None = None,
    run_started: str | None = None,
    where: Where | None = None,
    checks: Sequence[Mapping[str, Any]] = (),
) -> Path:
    """Write a report with plots, as one self-contained HTML file.

    Args:
        source: A cube, its file, or a run's folder. A folder's model and latest tunes are included.
        out: The file to write; report.html beside the cube by default.
        model: A model of the cube, or its file.
        tunes: Records of tunes, as in tunes.jsonl.
        limits: The limits for the diagnosis.
        vswr: The VSWR limit of the coverage maps; by default that of the tunes, or 1.5.
        run_started: An ISO 8601 time. The report says which readings are older.
        where: The set points of the rows to show, if the cube has axes; see `Cube.where`.
        checks: Checked values to list, as in `RunResult.checks`.

    Returns:
        The path of the report.

    Raises:
        InputError: A file cannot be read, the model is of another tuner, or `out` is not a labctl report.
        StorageError: The report could not be written.
    """
    from labctl.report.axis_plots import axis_parts
    from labctl.report.charts import styled

    notes: list[str] = []
    if not isinstance(source, Cube) and (folder := Path(source)).is_dir():
        source = open_cube(folder / "cube.h5")
        model = model or (folder / "model.h5" if (folder / "model.h5").exists() else None)
        if not tunes and (tunes := latest_tunes(folder / TUNE_LOG)) and _predates(tunes[-1], source):
            tunes = ()
            notes.append("The tunes in the folder are left out: they were made before this cube was measured.")
    cube = as_cube(source).where(where)
    fitted = model if model is None or isinstance(model, Model) else load_model(model)
    if fitted and fitted.replaced_cube and not _is_fitted_to(fitted, cube):
        notes.append(f"The model is left out: {fitted.replaced_cube.name} has been replaced since. Fit it again.")
        fitted = None
    if fitted and fitted.tuner.bits != cube.tuner.bits:
        raise InputError(f"the model is of {fitted.tuner.name} and {cube.path} of {cube.tuner.name}; give a pair")
    path = cube.path.with_name(REPORT) if out is None else Path(out)
    PAGE.check(path)
    tunes = plain(list(tunes))
    subtitle = "labctl report" + (
        ". Simulated data: no hardware was measured." if cube.metadata.get("simulated") else ""
    )
    if isinstance(record := cube.metadata.get("record"), dict):
        subtitle = " ".join(
            [subtitle.rstrip(".") + ".", *(f"{key}: {value}." for key, value in record.items() if value)]
        )
    cubes = _fitted_with(_at_conditions(cube, fitted), fitted)
    rows = JoinedCubes(cubes)
    diagnosis = diagnose_rows(rows, limits) if cube.tuner.banks and not cubes[0].mixed_axes else None
    vswr = vswr or (tunes[0].get("vswr_limit") if tunes else None) or _USUAL_VSWR
    with styled():
        parts = [Part("Limits", [checks_table(checks)])] * bool(checks)
        parts += [*axis_parts(cube), *_parts(cubes, diagnosis, fitted, tunes, vswr)]
    if not rows.done.all():
        notes.insert(0, f"The sweep is unfinished: {rows.done.sum()} of {len(rows.done)} rows.")
    verdicts = [
        *_check_verdicts(checks),
        *(_health(diagnosis, cubes, run_started) if diagnosis else ()),
        *_conditions_verdicts(cubes[0], diagnosis is not None),
        *(Verdict("doubtful", note) for note in notes),
        *(_model_verdicts(fitted, cubes, run_started) if fitted else ()),
        *_tune_verdicts(tunes, fitted),
    ]
    write_page(path, cube.tuner.name, subtitle, verdicts, parts)
    return path
