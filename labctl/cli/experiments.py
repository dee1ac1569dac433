"""Commands on experiment files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import labctl
from labctl.cli.at_bench import operator_for, tracing
from labctl.cli.options import ExperimentPath, Frequency, Interactive, Json, OutFolder, Overrides, Trace
from labctl.cli.terminal import NO_MATCH, duration, print_json, print_table, progress_bars, say

if TYPE_CHECKING:
    from labctl.experiment.session import RunResult

app = typer.Typer()


def _print_run(result: "RunResult", as_json: bool) -> None:
    from labctl.report.tables import model_table, tunes_table

    document = result.as_dict()
    if as_json:
        print_json(document)
    else:
        if result.simulated:
            say("Simulated bench: no hardware was measured.")
        for step in result.steps:
            if step["step"] == "fit":
                print_table(model_table(step))
            elif "summary" in step:
                say(step["summary"])
        if result.tunes:
            say()
            print_table(tunes_table(document["tunes"]))
        if unmatched := [f"{tune.frequency / 1e6:g}" for tune in result.tunes if not tune.matched]:
            say(f"No code matches the antenna at {', '.join(unmatched)} MHz.")
        if result.files:
            say("\nResults: " + ", ".join(map(str, result.files)))
    if result.tunes and not any(tune.matched for tune in result.tunes):
        raise typer.Exit(NO_MATCH)


@app.command()
def demo(
    out: OutFolder = None,
    antenna: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A measured antenna; a simulated doublet by default.")
    ] = None,
    trace: Trace = None,
    as_json: Json = False,
) -> None:
    """Characterise a tuner and tune an antenna, all on the simulated bench."""
    with tracing(trace), progress_bars() as progress:
        result = labctl.run_demo(out, antenna, progress=progress)
    _print_run(result, as_json)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to make `configs`.")] = Path(),
    as_json: Json = False,
) -> None:
    """Write the example configurations into DIR/configs. Files already there are kept."""
    files = labctl.write_examples(folder)
    if as_json:
        return print_json(files)
    for path in files["written"]:
        say(f"Wrote {path}")
    for path in files["kept"]:
        say(f"Kept  {path}, which was already there")
    say(f"Next: labctl run {folder / 'configs' / 'demo.yaml'}")


@app.command()
def check(
    experiment: ExperimentPath, out: OutFolder = None, overrides: Overrides = None, as_json: Json = False
) -> None:
    """Validate an experiment and say what it would do, without touching an instrument."""
    from labctl.report.page import Table
    from labctl.rf.units import format_quantity

    found = labctl.check_experiment(labctl.load_experiment(experiment, overrides or ()), out)
    if as_json:
        return print_json(found)
    say(f"{experiment} is valid: {found['tuner']} on a {'simulated' if found['simulated'] else 'real'} bench.")
    print_table(Table([(f"{n}. {step['step']}", step["summary"]) for n, step in enumerate(found["steps"], start=1)]))
    disk = format_quantity(found["disk_bytes"], "B", digits=2)
    say(f"{found['codes']} codes, about {duration(found['duration'])} at the bench, about {disk} in {found['out']}.")


@app.command()
def run(
    experiment: ExperimentPath,
    out: OutFolder = None,
    overrides: Overrides = None,
    interactive: Interactive = False,
    trace: Trace = None,
    as_json: Json = False,
) -> None:
    """Run an experiment, or resume it. Ctrl-C finishes the row in hand and leaves the bench safe."""
    loaded = labctl.load_experiment(experiment, overrides or ())
    with tracing(trace), progress_bars() as progress:
        result = labctl.run_experiment(loaded, out, progress=progress, operator=operator_for(loaded, interactive))
    _print_run(result, as_json)


@app.command()
def tune(
    experiment: ExperimentPath,
    frequency: Frequency,
    out: OutFolder = None,
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="By default, the model in the folder.")] = None,
    overrides: Overrides = None,
    interactive: Interactive = False,
    trace: Trace = None,
    as_json: Json = False,
) -> None:
    """Read the antenna, command the best code and check it. Characterises first if there is no model."""
    from labctl.report.tables import tunes_table

    loaded = labctl.load_experiment(experiment, overrides or ())
    with tracing(trace), progress_bars() as progress:
        operator = operator_for(loaded, interactive)
        result = labctl.tune_once(loaded, frequency, out, model=model, progress=progress, operator=operator)
    if as_json:
        print_json(result.as_dict())
    else:
        print_table(tunes_table([result.as_dict()]))
        if result.load.real <= 0:
            say("No match: the antenna reflects everything. Check the feed line and the VNA's calibration.")
        elif not result.matched:
            say(f"No match: no code reaches VSWR {loaded.setup.tuning.vswr:g}. The tuner is on the best one found.")
    if not result.matched:
        raise typer.Exit(NO_MATCH)


@app.command()
def schema(
    kind: Annotated[
        str, typer.Argument(metavar="[KIND]", help="experiment, tuner, bench, design, antenna or study.")
    ] = "experiment",
    _: Json = False,
) -> None:
    """Print the JSON Schema of a kind of YAML file, for an editor."""
    print_json(labctl.json_schema(kind))
