"""Commands that plan for, fit and search a model."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import labctl
from labctl.cli.options import Frequency, Json, MaxLoss, TunerPath, Where, where_from
from labctl.cli.terminal import NO_MATCH, complain, print_json, print_table, progress_bars, say
from labctl.errors import InputError
from labctl.tuner.models.kinds import KINDS, model_kind

app = typer.Typer()

_KINDS = ", ".join(KINDS)
_IMPLAUSIBLE_HEAT_DB = -0.1


@app.command()
def plan(
    tuner: TunerPath,
    model: Annotated[str, typer.Option(metavar="KIND", help=f"One of {_KINDS}.")] = "cascade",
    as_json: Json = False,
) -> None:
    """List the codes to measure for a model, verification codes included, one to a line."""
    from labctl.tuner.allowed import code_count

    loaded = labctl.load_tuner(tuner)
    codes = labctl.plan(loaded, model).tolist()
    if as_json:
        return print_json({"tuner": loaded.name, "model": model, "readings": len(codes), "codes": codes})
    if note := model_kind(model).plan_note(loaded):
        complain(note)
    complain(f"{len(codes)} readings give a {model} model of the {code_count(loaded)} codes of {loaded.name}:")
    say("\n".join(map(str, codes)))


@app.command()
def fit(
    cubes: Annotated[list[Path], typer.Argument(metavar="CUBE...", help="One cube (.h5), or several of one tuner.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="MODEL", help="The model file to write.")],
    model: Annotated[str, typer.Option(metavar="KIND", help=f"One of auto, {_KINDS}.")] = "auto",
    where: Where = None,
    as_json: Json = False,
) -> None:
    """Fit a model to the rows of one cube or several."""
    from labctl.io.model_file import model_info
    from labctl.report.tables import model_table

    with progress_bars() as progress:
        fitting = partial(progress, "Fitting")
        info = model_info(labctl.fit_model(cubes, output, model=model, progress=fitting, where=where_from(where)))
    if as_json:
        return print_json(info | {"path": output})
    print_table(model_table(info))
    say(f"Wrote {output}")
    if info["measure_next"]:
        say(f"With --json, `measure_next` lists all {len(info['measure_next'])} codes to measure next.")


def _print_match(best: "labctl.Match", vswr: float, max_loss: float) -> None:
    from labctl.report.page import Table
    from labctl.report.tables import figure, stress_table
    from labctl.rf.units import format_frequency, format_impedance

    say(f"{format_impedance(best.load)} at {format_frequency(best.frequency)}")
    rows = [
        (
            m.code,
            *m.tuner.describe(m.code).values(),
            figure(m.vswr),
            figure(m.loss_db, 3),
            "yes" if m.matched else "NO",
        )
        for m in (best, *best.runners_up)
    ]
    print_table(Table(rows, ("Code", *best.settings, "VSWR", "Loss dB", "Match")))
    if best.stress is not None:
        print_table(stress_table(best.stress))
        say(f"At {best.stress.power:g} W the tuner dissipates {best.stress.heat_watts:.3g} W. {best.stress.summary}")
    if best.load.real <= 0:
        say("No match: this load has no resistance, so no power can reach it.")
    elif not best.matched and best.vswr <= vswr and best.loss_db > max_loss:
        say(f"No match: every code within VSWR {vswr:g} loses more than {max_loss:g} dB.")
    elif not best.matched and best.vswr <= vswr:
        say("No match: every code within the limits would exceed a rating. This one takes the most power.")
    elif not best.matched:
        say(f"No match: no code reaches VSWR {vswr:g}. This is the code of least VSWR.")


@app.command()
def match(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A model (.h5).")],
    frequency: Frequency,
    load: Annotated[str | None, typer.Option(metavar="Z", help="The load's impedance, such as 25-50j.")] = None,
    antenna: Annotated[Path | None, typer.Option(metavar="FILE", help="Or a measured load.")] = None,
    vswr: Annotated[float, typer.Option(metavar="V", help="The VSWR limit.")] = 1.5,
    max_loss: MaxLoss = None,
    generator: Annotated[str, typer.Option(metavar="Z", help="The transmitter's impedance.")] = "50",
    criterion: Annotated[str, typer.Option(metavar="WHAT", help="What is least: loss, heat or vswr.")] = "loss",
    runners_up: Annotated[int, typer.Option(metavar="N", help="Also list the next best codes.")] = 0,
    power: Annotated[str | None, typer.Option(metavar="W", help="Keep the ratings at this power, such as 1kW.")] = None,
    ratings: Annotated[Path | None, typer.Option(metavar="TUNER", help="A tuner file with newer ratings.")] = None,
    as_json: Json = False,
) -> None:
    """Find the best code for a load, without touching an instrument."""
    from labctl.rf import twoport
    from labctl.rf.units import parse_impedance
    from labctl.tuner.search.match import loss_limit
    from labctl.tuner.search.scan import search_once

    if (load is None) == (antenna is None):
        raise InputError("give the load as either --load Z or --antenna FILE")
    if load is not None and Path(load).suffix[1:2].isalpha() and Path(load).is_file():
        antenna = Path(load)  # As `design match` takes it.

    def search() -> "labctl.Match":
        fitted = labctl.load_model(model, ratings=ratings)
        hertz = fitted.check_frequency(frequency)
        if antenna is not None:
            impedance = complex(twoport.impedance(labctl.read_load(antenna).reflection([hertz])[0]))
        elif (impedance := parse_impedance(load)).real < 0:
            raise InputError(f"the load {load} has a negative resistance; write it like 25-50j, the resistance first")
        goal: Any = {"criterion": criterion, "runners_up": runners_up, "max_loss": max_loss, "power": power}
        return fitted.match(hertz, impedance, vswr, generator=generator, **goal)

    best = search_once(search)
    if best.heat_db < _IMPLAUSIBLE_HEAT_DB:
        gain = f"The model gives this code gain, which no tuner has; see `labctl info {model}`."
        complain(f"Warning: {gain}")
        best = replace(best, warnings=(*best.warnings, gain))
    if as_json:
        print_json(best.as_dict())
    else:
        _print_match(best, vswr, loss_limit(max_loss))
    if not best.matched:
        raise typer.Exit(NO_MATCH)


@app.command()
def nearest(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A model (.h5).")],
    frequency: Frequency,
    loss: Annotated[str | None, typer.Option(metavar="DB", help="The insertion loss, such as 10dB.")] = None,
    phase: Annotated[str | None, typer.Option(metavar="DEG", help="The phase of S21; a delay is negative.")] = None,
    relative: Annotated[bool, typer.Option("--relative", help="Count from the code nearest a plain through.")] = False,
    as_json: Json = False,
) -> None:
    """Find the code with a wanted loss or phase, such as that of a step attenuator."""
    from labctl.rf.units import format_frequency

    found = labctl.load_model(model).nearest(frequency, loss=loss, phase=phase, relative=relative)
    if as_json:
        return print_json(found.as_dict())
    settings = ", ".join(f"{name} {value}" for name, value in found.tuner.describe(found.code).items())
    figures = f"a loss of {found.loss_db:.2f} dB and a phase of {found.phase:.1f} degrees"
    say(f"Code {found.code} ({settings}) has {figures} at {format_frequency(found.frequency)}.")
