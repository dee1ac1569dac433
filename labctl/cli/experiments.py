"""Commands on experiment files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import labctl
from labctl.cli.at_bench import operator_for, tracing
from labctl.cli.options import Again, ExperimentPath, Frequency, Interactive, Json, OutFolder, Overrides, Trace, pairs
from labctl.cli.terminal import NO_MATCH, complain, duration, print_json, print_table, progress_bars, say

if TYPE_CHECKING:
    from labctl.experiment.session import RunResult

app = typer.Typer()

Record = Annotated[
    list[str] | None, typer.Option("--record", metavar="KEY=VALUE", help="Put this in the record, as in serial=SN7.")
]


def _print_tunes(result: "RunResult") -> None:
    from labctl.report.tables import tunes_table
    from labctl.report.tune_verdicts import tune_problems

    records = result.as_dict()["tunes"]
    print_table(tunes_table(records))
    for problem in tune_problems(records):
        say(problem.text)


def _print_folder(result: "RunResult", given: Path | None) -> None:
    if given and result.out != given:
        say(f"This run is in {result.out}. Other commands use it only if you name that folder with --out.")


def _print_run(result: "RunResult", as_json: bool, given: Path | None = None) -> None:
    from labctl.report.tables import model_table

    if as_json:
        print_json(result.as_dict())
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
            _print_tunes(result)
        if result.files:
            say("\nResults: " + ", ".join(map(str, result.files)))
        _print_folder(result, given)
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
    experiment: ExperimentPath,
    out: OutFolder = None,
    again: Again = False,
    overrides: Overrides = None,
    record: Record = None,
    as_json: Json = False,
) -> None:
    """Validate an experiment and say what it would do, without touching an instrument."""
    from labctl.experiment.runner import with_record
    from labctl.report.page import Table
    from labctl.rf.units import format_quantity

    loaded = with_record(labctl.load_experiment(experiment, overrides or ()), pairs(record, "--record"))
    found = labctl.check_experiment(loaded, out, again=again)
    for warning in found["warnings"]:
        complain(f"Warning: {warning}")
    if as_json:
        return print_json(found)
    bench = (
        f"on a {'simulated' if found['simulated'] else 'real'} bench" if loaded.setup.bench.by_role else "with no bench"
    )
    say(f"{experiment} is valid: {found['tuner'] or 'a run'} {bench}.")
    print_table(Table([(f"{n}. {step['step']}", step["summary"]) for n, step in enumerate(found["steps"], start=1)]))
    disk = format_quantity(found["disk_bytes"], "B", digits=2)
    say(f"{found['codes']} codes, about {duration(found['duration'])} at the bench, about {disk} in {found['out']}.")


@app.command()
def run(
    experiment: ExperimentPath,
    out: OutFolder = None,
    again: Again = False,
    overrides: Overrides = None,
    interactive: Interactive = False,
    trace: Trace = None,
    record: Record = None,
    as_json: Json = False,
) -> None:
    """Run an experiment, or resume it. Ctrl-C finishes the row in hand and leaves the bench safe."""
    from labctl.experiment.records import asked
    from labctl.experiment.runner import with_record

    loaded = with_record(labctl.load_experiment(experiment, overrides or ()), pairs(record, "--record"))
    loaded = with_record(loaded, asked(loaded.setup.record))  # Before the progress bars take the terminal.
    with tracing(trace), progress_bars() as progress:
        operator = operator_for(loaded, interactive)
        result = labctl.run_experiment(
            loaded, out, progress=progress, operator=operator, again=again, announce=complain
        )
    _print_run(result, as_json, loaded.folder(out))


@app.command()
def tune(
    experiment: ExperimentPath,
    frequency: Frequency,
    out: OutFolder = None,
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="By default, the model in the folder.")] = None,
    again: Again = False,
    overrides: Overrides = None,
    interactive: Interactive = False,
    trace: Trace = None,
    as_json: Json = False,
) -> None:
    """Read the antenna, command the best code and check it. Characterises first if there is no model."""
    from labctl.experiment.runner import tuning_experiment

    loaded = tuning_experiment(labctl.load_experiment(experiment, overrides or ()), frequency, out, model, again)
    with tracing(trace), progress_bars() as progress:
        operator = operator_for(loaded, interactive)
        result = labctl.run_experiment(
            loaded, out, progress=progress, operator=operator, again=again, announce=complain
        )
    stored = next((step["stored"] for step in result.steps if step["step"] == "fit"), None)
    if as_json:
        print_json(result.as_dict()["tunes"][0] | {"out": result.out, "stored": stored})
    else:
        if stored:
            say("The model was fitted to readings of an earlier run; add --again to measure the tuner afresh.")
        _print_tunes(result)
        _print_folder(result, loaded.folder(out))
    if not result.tunes[0].matched:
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
