"""The calibrate command."""

from pathlib import Path
from typing import Annotated

import typer

import labctl
from labctl.cli.at_bench import operator_for, tracing
from labctl.cli.options import ExperimentPath, Interactive, Json, OutFolder, Overrides, Trace
from labctl.cli.terminal import print_json, print_table, say

app = typer.Typer()


@app.command()
def calibrate(
    experiment: ExperimentPath,
    ports: Annotated[int, typer.Option(min=1, max=2, metavar="N", help="1 for SOL, 2 for SOLT.")] = 2,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="By default, where the experiment's runs look for it."),
    ] = None,
    out: OutFolder = None,
    overrides: Overrides = None,
    interactive: Interactive = False,
    trace: Trace = None,
    as_json: Json = False,
) -> None:
    """Calibrate the VNA over an experiment's sweep, asking for each standard unless the bench can switch it."""
    from labctl.experiment.calibrating import calibrate
    from labctl.report.calibration_table import calibration_table

    loaded = labctl.load_experiment(experiment, overrides or ())
    with tracing(trace):
        operator = operator_for(loaded, interactive)
        made = calibrate(loaded, out, output=output, ports=1 if ports == 1 else 2, operator=operator)
    if as_json:
        return print_json(made.as_dict())
    print_table(calibration_table(made.as_dict()))
    if loaded.setup.bench.calibration.file == made.path:
        say(f"Wrote {made.path}, which the bench file names.")
    else:
        used = "Runs in that folder use it. To use it in others" if output is None else "To use it"
        say(f"Wrote {made.path}. {used}, name it under `calibration` in the bench file.")
