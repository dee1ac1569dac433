"""Commands that show which loads a tuner matches, and write tuning tables."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Annotated, Any

import typer

import labctl
from labctl.cli.options import Frequency, Json, MaxLoss
from labctl.cli.terminal import complain, print_json, print_table, progress_bars, say
from labctl.errors import InputError

app = typer.Typer()

_BAND_POINTS = 28
_QUIET_SECONDS = 2.0

Frequencies = Annotated[
    list[str] | None, typer.Option("--frequency", "-f", metavar="F", help="A frequency, such as 7.1MHz. Repeatable.")
]
Bands = Annotated[
    list[str] | None, typer.Option("--band", metavar="F1:F2", help="A range, such as 3MHz:30MHz or 40m. Repeatable.")
]
Points = Annotated[
    int | None,
    typer.Option(metavar="N", min=2, max=10_000, help=f"Frequencies in each --band, {_BAND_POINTS} by default."),
]


def _frequencies(given: list[str] | None, bands: list[str] | None, points: int | None) -> list[float]:
    import numpy as np

    from labctl.rf.bands import parse_band
    from labctl.rf.units import parse_quantity

    hertz = [parse_quantity(frequency, "Hz") for frequency in given or ()]
    if points and not bands:
        raise InputError("--points needs a band, such as --band 3MHz:30MHz")
    for band in bands or ():
        low, high = parse_band(band)
        if low == high:
            raise InputError(f"{band!r} is not a band; write its lower end first, like 3MHz:30MHz")
        hertz += np.linspace(low, high, points or _BAND_POINTS).tolist()
    return hertz


def _when_slow(show: Callable[[int, int], None]) -> Callable[[int, int], None]:
    """Most answers come before a progress bar would be of any use."""
    due = monotonic() + _QUIET_SECONDS
    return lambda done, total: show(done, total) if monotonic() > due else None


def _cases(
    models: list[Path], tuners: list[Path], hertz: list[float], limits: list[float], ratings: Path | None
) -> "list[tuple[labctl.Model | labctl.Tuner, float, float]]":
    from labctl.tuner.coverage.request import usual_frequencies

    if not (models or tuners):
        raise InputError("give a MODEL, --tuner FILE or --study FILE")
    if tuners and not hertz:
        raise InputError("a tuner file needs a frequency, as in --frequency 7.1MHz or --band 3MHz:30MHz")
    sources: list[tuple[labctl.Model | labctl.Tuner, list[float]]] = []
    for path in models:
        if path.suffix.lower() in (".yaml", ".yml"):
            raise InputError(f"{path} is not a model; give a tuner file as --tuner FILE, or a study as --study FILE")
        model = labctl.load_model(path, ratings=ratings)
        if model.warnings and len(models) > 1:
            complain(f"Warning: {path} has warnings, so do not rely on its rows.")
        sources.append((model, hertz or usual_frequencies(*model.span, model.record.gaps)))
    sources += [(labctl.load_tuner(path), hertz) for path in tuners]
    return [(source, each, limit) for source, frequencies in sources for each in frequencies for limit in limits]


@app.command()
def coverage(
    models: Annotated[list[Path] | None, typer.Argument(metavar="[MODEL]...", help="Models (.h5).")] = None,
    tuners: Annotated[
        list[Path] | None, typer.Option("--tuner", metavar="FILE", help="A tuner file (YAML). Repeatable.")
    ] = None,
    study: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A study file, with its own tuners, frequencies and limits.")
    ] = None,
    frequency: Frequencies = None,
    bands: Bands = None,
    points: Points = None,
    vswr: Annotated[
        list[float] | None, typer.Option(metavar="V", help="The VSWR limit, 1.5 by default. Repeatable.")
    ] = None,
    load_vswr: Annotated[
        float | None, typer.Option(metavar="W", help="Count the loads up to this VSWR, 10 by default.")
    ] = None,
    generator: Annotated[str | None, typer.Option(metavar="Z", help="The transmitter's impedance.")] = None,
    loss: Annotated[bool, typer.Option("--loss", help="Also give the median and the worst loss.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw into this .png or .svg file.")] = None,
    show: Annotated[
        str | None, typer.Option(metavar="WHAT", help="What --plot draws: loads, loss, power or frequency.")
    ] = None,
    ratings: Annotated[Path | None, typer.Option(metavar="TUNER", help="A tuner file with newer ratings.")] = None,
    as_json: Json = False,
) -> None:
    """Find which loads a tuner can match, or compare several tuners."""
    from labctl.report.coverage_output import check_plot, coverage_table, plot_coverage
    from labctl.tuner.coverage.losses import losses_of, power_summary
    from labctl.tuner.coverage.region import compare_coverage

    view: Any = show or ("frequency" if bands else "loads")
    if plot:
        check_plot(plot, view)
    elif show:
        raise InputError("--show chooses what --plot draws; add --plot FILE.png")
    hertz = _frequencies(frequency, bands, points)
    with progress_bars() as bars:
        progress = _when_slow(partial(bars, "Coverage"))
        if study:
            from labctl.workflows.coverage_study import run_study

            if models or tuners or hertz or vswr or load_vswr is not None or generator is not None:
                raise InputError("a study names its own tuners, frequencies and limits; change them in its file")
            results = run_study(study, progress=progress)
        else:
            cases = _cases(models or [], tuners or [], hertz, vswr or [1.5], ratings)
            if plot:
                check_plot(plot, view, len(cases))
            disc = 10.0 if load_vswr is None else load_vswr
            results = compare_coverage(cases, disc, generator=generator or 50, progress=progress)
        found = [result.as_dict() for result in results]
        if loss or view in ("loss", "power"):
            maps, progress = [], _when_slow(partial(bars, "Loss"))
            for result, keys in zip(results, found, strict=True):
                maps.append(losses_of(result))
                keys |= maps[-1].summary() | (power_summary(maps[-1]) if view == "power" else {})
                progress(len(maps), len(results))
            results = [*maps] if view in ("loss", "power") else results
    if plot:
        plot_coverage(results, plot, view)
    if as_json:
        least = min(found, key=lambda keys: keys["covered"])
        warnings = list(dict.fromkeys(warning for result in results for warning in result.warnings))
        return print_json(least | {"results": found, "plot": plot, "warnings": warnings})
    say(f"Coverage of the loads with a VSWR up to {results[0].load_vswr:g}, by area on the Smith chart:")
    print_table(coverage_table(found))
    if plot:
        say(f"Wrote {plot}")


@app.command()
def table(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A model (.h5).")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="A .csv file or a C header (.h).")],
    antenna: Annotated[
        Path | None, typer.Option(metavar="FILE", help="List the best code for this load; without it, circles.")
    ] = None,
    frequency: Frequencies = None,
    bands: Bands = None,
    points: Points = None,
    vswr: Annotated[float, typer.Option(metavar="V", help="The VSWR limit.")] = 1.5,
    max_loss: MaxLoss = None,
    generator: Annotated[str, typer.Option(metavar="Z", help="The transmitter's impedance.")] = "50",
    criterion: Annotated[
        str, typer.Option(metavar="WHAT", help="Minimise loss, heat or (with --antenna) vswr.")
    ] = "loss",
    load_vswr: Annotated[
        float, typer.Option(metavar="W", show_default=False, help="Keep circles that reach loads up to this VSWR.")
    ] = math.inf,
    thin: Annotated[
        int | None, typer.Option(metavar="N", help="Keep circles that are best somewhere on a grid N loads across.")
    ] = None,
    name: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Prefix of the header's names; the file's name by default.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier export.")] = False,
    as_json: Json = False,
) -> None:
    """Write a tuning table for a tuner's own controller."""
    from labctl.workflows.tuning_table import export_table

    choice: Any = criterion
    with progress_bars() as bars:
        result = export_table(
            model,
            output,
            _frequencies(frequency, bands, points),
            antenna=antenna,
            vswr=vswr,
            max_loss=max_loss,
            generator=generator,
            criterion=choice,
            load_vswr=load_vswr,
            thin=thin,
            name=name,
            overwrite=overwrite,
            progress=_when_slow(partial(bars, "Table")),
        )
    if as_json:
        return print_json(result)
    say(f"Wrote {output}: {result['rows']} {'codes' if antenna else 'circles'}")
    if result.get("unmatched"):
        goal = f"VSWR {vswr:g}" + " within the loss limit" * (max_loss is not None)
        say(f"No code reaches {goal} at {result['unmatched']} of the frequencies; see the column `matched`.")


@app.command("loss-circle")
def loss_circle(
    source: Annotated[Path, typer.Argument(metavar="FILE", help="A two-port (.s2p), a model (.h5) or a tuner file.")],
    frequency: Frequency,
    code: Annotated[int | None, typer.Option(metavar="N", help="The relay code of a model or tuner.")] = None,
    load: Annotated[str | None, typer.Option(metavar="FILE|Z", help="Also give the loss with this load.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw into this .png or .svg file.")] = None,
    as_json: Json = False,
) -> None:
    """Find a two-port's loss circle, with Rs, Rp and X0 of its equivalent circuit."""
    from labctl.report.page import Table

    found = labctl.network_losses(source, frequency, code=code, load=load, plot=plot)
    if as_json:
        return print_json(found | {"plot": plot})
    rows = [
        ("Series resistance Rs", f"{round(found['rs'], 9):z.5g} ohm"),
        ("Series reactance X0", f"{found['x0']:z.5g} ohm"),
        ("Shunt resistance Rp", f"{found['rp']:.5g} ohm" if found["rp"] else "none"),
        ("Dissipated with the best load", f"{100 * found['least_dissipated']:.2f} % of the input power"),
    ]
    if load is not None:
        rows.append(("Input impedance", f"{found['input_resistance']:.5g}{found['input_reactance']:+.5g}j ohm"))
        rows.append(("Dissipated with this load", f"{100 * found['dissipated']:z.2f} % of the input power"))
    print_table(Table(rows))
    if plot:
        say(f"Wrote {plot}")
