"""The antenna commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labctl.cli.options import Json
from labctl.cli.terminal import NO_MATCH, print_json, print_table, say
from labctl.errors import InputError

if TYPE_CHECKING:
    from labctl.design.antenna.optimise import AntennaOptimum
    from labctl.design.antenna.structure import Antenna
    from labctl.design.antenna.synthesis import AntennaGoal, AntennaSynthesis

app = typer.Typer()
commands = typer.Typer(no_args_is_help=True, help="Solve wire antennas and choose their switches.")
app.add_typer(commands, name="antenna")

_BAND_POINTS, _SWEEP_POINTS = 5, 51
_USUAL_VSWR = 2.0
_STATE_DIGITS = 30  # More than any state has; Python refuses to read thousands.

AntennaPath = Annotated[Path, typer.Argument(metavar="DECK", help="A NEC-2 deck, or an antenna file (.yaml).")]
Ground = Annotated[str | None, typer.Option(metavar="KIND", help="free, perfect, a soil such as average, or 13,0.005.")]
Frequencies = Annotated[
    list[str] | None,
    typer.Option("--frequency", "--band", "-f", metavar="F", help="7.1MHz, 7MHz:7.3MHz or 40m; the file's by default."),
]
Points = Annotated[int, typer.Option(metavar="N", min=2, max=10_001, help="Frequencies across each range or band.")]
Direction = Annotated[
    str | None, typer.Option(metavar="THETA,PHI", help="In degrees: theta from straight up, phi from x towards y.")
]
Polarisation = Annotated[
    str, typer.Option(metavar="PART", help="For the gain: total, theta, phi, right, left or an angle.")
]


def _frequencies(texts: list[str] | None, points: int) -> list[float] | None:
    import numpy as np

    from labctl.rf.bands import parse_band

    hertz = []
    for text in texts or ():
        low, high = parse_band(text)
        if ":" in text and low == high:
            raise InputError(f"the range {text} must rise, as in 7MHz:7.3MHz")
        if low < 1e3:
            raise InputError(f"{text} is below 1 kHz; give each frequency its unit, as in 7.1MHz")
        hertz += np.linspace(low, high, points if low < high else 1).tolist()
    return hertz or None


def _direction(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        theta, phi = map(float, text.split(","))
    except ValueError:
        raise InputError(f"{text!r} is not a direction; give theta and phi in degrees, as in 90,0") from None
    return theta, phi


def _polarisation(text: str) -> Any:
    """An angle as a number. A name is checked where it is used."""
    try:
        return float(text.removesuffix("deg").removesuffix("°"))
    except ValueError:
        return text


def _state(antenna: "Antenna", text: str) -> int:
    if text.isdecimal() and len(text) <= _STATE_DIGITS:
        return int(text)
    return antenna.state_closing([name.strip() for name in text.split(",")])


@commands.command()
def solve(
    deck: AntennaPath,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="OUT.s1p", help="Write Touchstone.")] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Draw wires, currents, pattern, VSWR.")
    ] = None,
    ground: Ground = None,
    frequency: Frequencies = None,
    points: Points = _SWEEP_POINTS,
    state: Annotated[str, typer.Option(metavar="S", help="A number, or the switches to close, as in a,b.")] = "0",
    direction: Direction = None,
    polarisation: Polarisation = "total",
    refine: Annotated[
        int | None, typer.Option(metavar="N", help="Divide the wires N times finer; as needed by default.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Find an antenna's impedance, gain and efficiency at each frequency."""
    from labctl.design.antenna.solution import solve_antenna
    from labctl.io.antenna_file import read_antenna
    from labctl.io.antenna_output import check_touchstone_target, write_antenna_touchstone
    from labctl.report.antenna_tables import points_table, solution_title
    from labctl.report.page import PAGE

    antenna, aim = read_antenna(deck, ground=ground), _direction(direction)
    antenna.check_aim(aim, part := _polarisation(polarisation))
    if output:
        check_touchstone_target(output)
    if report:
        if report.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{report}: the report is a web page; end the name with .html")
        PAGE.check(report)
    solution = solve_antenna(antenna, _frequencies(frequency, points), state=_state(antenna, state), refine=refine)
    document = solution.as_dict(aim, part)
    if output:
        write_antenna_touchstone(solution, output)
    if report:
        from labctl.report.antenna_report import write_antenna_report

        write_antenna_report(solution, report, direction=aim, polarisation=part)
    files = [path for path in (output, report) if path]
    if as_json:
        return print_json(document | {"files": files})
    say(solution_title(document, bool(antenna.switches)))
    print_table(points_table(document["points"]))
    for path in files:
        say(f"Wrote {path}")


def _goal(text: str, points: int, vswr: float | None, min_gain: float | None, polarisation: Any) -> "AntennaGoal":
    from labctl.design.antenna.synthesis import AntennaGoal

    band, is_aimed, towards = text.partition("@")
    aim = (_direction(towards), min_gain, polarisation) if is_aimed else ()
    return AntennaGoal(_frequencies([band], points) or (), _USUAL_VSWR if vswr is None else vswr, *aim)


def _print_optimum(found: "AntennaOptimum", vswr: float | None, as_json: bool) -> None:
    from labctl.report.antenna_tables import states_table

    if as_json:
        return print_json(found.as_dict())
    say(f"Best {found.objective} of {found.evaluated} simulated states ({found.method}), each at its worst frequency:")
    print_table(states_table([state.as_dict() for state in (found.best, *found.runners_up)]))
    if not found.matched:
        say(f"No match: no state found reaches VSWR {vswr:g}. This is the state of lowest VSWR.")


def _print_synthesis(found: "AntennaSynthesis", goals: list[str], as_json: bool) -> None:
    from labctl.report.antenna_tables import states_table
    from labctl.report.page import Table

    if as_json:
        return print_json(found.as_dict())
    places = {"Switches": found.switches, "Whole wire": found.joined, "Cut": found.cut}
    print_table(Table([(name, ", ".join(names) or "none") for name, names in places.items()]))
    table = states_table([state.as_dict() for state in found.states])
    rows = [[goal, "yes" if met else "NO", *row] for goal, met, row in zip(goals, found.met, table.rows, strict=True)]
    print_table(Table(rows, ["Goal", "Met", *table.header]))
    if not found.served:
        say("No layout was found that serves every goal; add places, or relax the limits.")
    elif found.method == "genetic":
        say("A genetic search found this layout; another seed or a larger budget may need fewer switches.")


@commands.command()
def optimise(
    deck: Annotated[Path, typer.Argument(metavar="ANTENNA", help="An antenna file (.yaml) with switches.")],
    frequency: Frequencies = None,
    points: Points = _BAND_POINTS,
    objective: Annotated[str | None, typer.Option(metavar="WHAT", help="vswr, gain or mix.")] = None,
    direction: Direction = None,
    polarisation: Polarisation = "total",
    weight: Annotated[float, typer.Option(metavar="W", help="Weight of the mismatch loss in mix.")] = 1.0,
    vswr: Annotated[float | None, typer.Option(metavar="V", help="A VSWR limit; 2 by default with --serve.")] = None,
    runners_up: Annotated[int, typer.Option(metavar="N", help="Also list the next best states.")] = 0,
    serve: Annotated[
        list[str] | None,
        typer.Option(metavar="F[@THETA,PHI]", help="Find the fewest switches that serve these bands; repeat it."),
    ] = None,
    min_gain: Annotated[float | None, typer.Option(metavar="DBI", help="Minimum gain in --serve directions.")] = None,
    method: Annotated[str, typer.Option(metavar="HOW", help="auto, exhaustive or genetic.")] = "auto",
    seed: Annotated[int, typer.Option(metavar="N", help="Random seed of the genetic search.")] = 0,
    budget: Annotated[int | None, typer.Option(metavar="N", help="States that the genetic search tries.")] = None,
    ground: Ground = None,
    plot: Annotated[Path | None, typer.Option(metavar="OUT.png", help="Draw the course of a genetic search.")] = None,
    as_json: Json = False,
) -> None:
    """Find the best state of an antenna's switches or, with --serve, the fewest switches."""
    from labctl.design.antenna.optimise import optimise_antenna
    from labctl.design.antenna.synthesis import synthesise_antenna
    from labctl.io.antenna_file import read_antenna
    from labctl.report.search_plot import SEARCH_PLOT, plot_search

    antenna, polarisation = read_antenna(deck, ground=ground), _polarisation(polarisation)
    if plot:
        if serve or method == "exhaustive":
            raise InputError("--plot draws a genetic search for the best state; drop --serve or --method")
        SEARCH_PLOT.check(plot)
        method = "genetic" if method == "auto" else method
    search: dict[str, Any] = {"method": method, "seed": seed, "budget": budget}
    is_aimed = any("@" in goal for goal in serve or ())
    if min_gain is not None and not is_aimed:
        raise InputError("--min-gain goes with a direction to serve, as in --serve 20m@90,0")
    if serve:
        if frequency or objective or direction or runners_up or weight != 1:
            raise InputError("--serve names its own frequencies and directions, as in 20m@90,0; drop the other goals")
        if polarisation != "total" and not is_aimed:
            raise InputError("--polarisation goes with a direction to serve, as in --serve 20m@90,0")
        goals = [_goal(text, points, vswr, min_gain, polarisation) for text in serve]
        found = synthesise_antenna(antenna, goals, **search)
        _print_synthesis(found, serve, as_json)
        raise typer.Exit(0 if found.served else NO_MATCH)

    search |= {"objective": objective, "weight": weight, "vswr": vswr, "runners_up": runners_up}
    search |= {"direction": _direction(direction), "polarisation": polarisation}
    optimum = optimise_antenna(antenna, _frequencies(frequency, points), **search)
    if plot:
        plot_search(optimum, plot)
    _print_optimum(optimum, vswr, as_json)
    raise typer.Exit(0 if optimum.matched else NO_MATCH)
