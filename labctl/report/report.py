"""The report on a cube, its model and some tunes."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from labctl.errors import InputError
from labctl.files.cube.info import cube_info
from labctl.files.cube.joined import JoinedCubes
from labctl.files.cube.reader import Cube, as_cube, open_cube
from labctl.files.json_text import plain
from labctl.files.model_file import load_model, model_info
from labctl.files.tune_log import TUNE_LOG, latest_tunes
from labctl.report.diagnosis_tables import parts_table
from labctl.report.page import PAGE, Part, Plot, Table, Verdict, write_page
from labctl.report.tables import cube_table, model_table, tunes_table
from labctl.rf.units import format_frequency
from labctl.tuner.diagnosis.diagnose import diagnose_rows
from labctl.tuner.diagnosis.results import Diagnosis, Limits
from labctl.tuner.doubts import is_sound
from labctl.tuner.model import Model
from labctl.tuner.readings import Rows

REPORT = "report.html"

_USUAL_VSWR = 1.5
_LEVELS: dict[str, Literal["good", "bad"]] = {"healthy": "good", "faulty": "bad", "fault": "bad"}


def _health(diagnosis: Diagnosis) -> list[Verdict]:
    passed = "The readings are passive, reciprocal and steady."
    detail = (
        "Some checks were not possible; see below." if diagnosis.unchecked else "" if diagnosis.findings else passed
    )
    return [
        Verdict(_LEVELS.get(diagnosis.health, "doubtful"), diagnosis.summary, detail, is_headline=True),
        *(Verdict(_LEVELS.get(f.severity, "doubtful"), f.summary, f.evidence) for f in diagnosis.findings),
    ]


def _verdicts(cube: Rows, model: Model | None, tunes: Sequence[Mapping[str, Any]]) -> list[Verdict]:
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
    verdicts += [
        Verdict("doubtful", f"The model is in doubt: {doubt}.") for doubt in (model.record.doubts if model else ())
    ]
    if unmatched := [format_frequency(tune["frequency"]) for tune in tunes if not tune["matched"]]:
        matched = f"{len(tunes) - len(unmatched)} of {len(tunes)} frequencies"
        verdicts.append(Verdict("doubtful", f"The antenna was matched at {matched}; not at {', '.join(unmatched)}."))
    elif tunes:
        verdicts.append(Verdict("good", f"The antenna was matched at every frequency tried ({len(tunes)})."))
    return verdicts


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


def _fitted_with(cube: Cube, model: Model | None) -> list[Cube]:
    """The cube, and those beside it that went into the same model."""
    names = model.record.cubes if model and cube.path.name in model.record.cubes else ()
    others = [cube.path.parent / name for name in names if name != cube.path.name]
    return [cube, *(open_cube(path) for path in others if path.exists())]


def _parts(
    cubes: Sequence[Cube], diagnosis: Diagnosis, model: Model | None, tunes: Sequence[Mapping[str, Any]], vswr: float
) -> Iterator[Part]:
    from labctl.report import plots

    rows = JoinedCubes(cubes)
    if diagnosis.unchecked:
        yield Part("What could not be checked", [item.reason for item in diagnosis.unchecked])
    yield _parts_part(diagnosis)
    if tunes:
        results = Plot.of(plots.tunes_figure(tunes), "VSWR before and after tuning; 1 is a perfect match.")
        antenna = Plot.of(plots.antenna_figure(tunes), "The antenna's impedance in ohms, by band or MHz.")
        yield Part("Tunes", [results, antenna, tunes_table(tunes)])
    readings = [
        Plot.of(figure, f"{name} of some codes as read (dots){' and as the model has it (lines)' if model else ''}.")
        for name, figure in (plots.readings_figures(rows, model) if rows.done.any() else {}).items()
    ]
    if model:
        yield _coverage_part(model, vswr)
        blocks: list[Table | Plot] = [model_table(model_info(model)), *readings]
        if model.record.error_by_frequency:
            blocks.append(Plot.of(plots.error_figure(model), "The error of a fit made without the left-out codes."))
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
) -> Path:
    """Write one self-contained HTML file, by default beside the cube, and return its path.

    `source` is a cube, or a run's folder, whose model and latest tunes are then included. `limits` are
    those of the diagnosis, and `vswr` that of the coverage maps: by default the tunes' limit, or 1.5.
    """
    from labctl.report.charts import styled

    if not isinstance(source, Cube) and (folder := Path(source)).is_dir():
        source = folder / "cube.h5"
        model = model or (folder / "model.h5" if (folder / "model.h5").exists() else None)
        tunes = tunes or latest_tunes(folder / TUNE_LOG)
    cube = as_cube(source)
    fitted = model if model is None or isinstance(model, Model) else load_model(model)
    if fitted and fitted.tuner.bits != cube.tuner.bits:
        raise InputError(f"the model is of {fitted.tuner.name} and {cube.path} of {cube.tuner.name}; give a pair")
    path = cube.path.with_name(REPORT) if out is None else Path(out)
    PAGE.check(path)
    tunes = plain(list(tunes))
    subtitle = "labctl report" + (
        ". Simulated data: no hardware was measured." if cube.metadata.get("simulated") else ""
    )
    cubes = _fitted_with(cube, fitted)
    rows = JoinedCubes(cubes)
    diagnosis = diagnose_rows(rows, limits)
    vswr = vswr or (tunes[0].get("vswr_limit") if tunes else None) or _USUAL_VSWR
    with styled():
        parts = list(_parts(cubes, diagnosis, fitted, tunes, vswr))
    write_page(path, cube.tuner.name, subtitle, _health(diagnosis) + _verdicts(rows, fitted, tunes), parts)
    return path
