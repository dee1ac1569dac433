"""Commands about instruments, real and simulated."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

import labctl
from labctl.cli.options import Json, Overrides
from labctl.cli.terminal import complain, print_json, print_table, say
from labctl.files.json_text import json_text

app = typer.Typer()


@app.command()
def drivers(as_json: Json = False) -> None:
    """List the installed drivers, and what each has been checked against."""
    from labctl.report.page import Table

    found = labctl.list_drivers()
    if as_json:
        return print_json({"drivers": found})
    rows = []
    for driver in found:
        rows.append((driver["name"], f"{driver['role']}: {driver['description']}"))
        rows.append(("", f"checked against: {driver['checked_against']}"))
    print_table(Table(rows))


@app.command()
def sim(
    experiment: Annotated[
        Path | None,
        typer.Argument(metavar="[EXPERIMENT]", help="Whose bench to simulate; the demo's by default."),
    ] = None,
    vna: Annotated[str | None, typer.Option(metavar="DRIVER", help="The VNA to simulate.")] = None,
    switch: Annotated[str | None, typer.Option(metavar="DRIVER", help="The switch unit to simulate.")] = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Serve a simulated bench to any client until Ctrl-C. The first line is JSON with its resource names."""
    from labctl.experiment.examples import examples_folder

    chosen = [f"bench.{role}.driver={json_text(name)}" for role, name in (("vna", vna), ("switch", switch)) if name]
    loaded = labctl.load_experiment(experiment or examples_folder() / "demo.yaml", [*chosen, *(overrides or ())])
    with labctl.simulator(loaded) as instruments, suppress(KeyboardInterrupt):
        say(json_text(instruments.resources))
        if not as_json:
            complain(f"Simulating {loaded.setup.tuner.name} on path {instruments.world.path}. Ctrl-C stops.")
        while True:
            time.sleep(1)
