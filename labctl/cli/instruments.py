"""Commands about instruments, real and simulated."""

import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import labctl
from labctl.cli import calibration, probe
from labctl.cli.options import Json, Overrides
from labctl.cli.terminal import complain, print_json, print_table, say
from labctl.errors import InputError
from labctl.files.json_text import json_text

if TYPE_CHECKING:
    from labctl.sim.world import World

app = typer.Typer()
app.add_typer(probe.app)
app.add_typer(calibration.app)


def _recable_as_typed(world: "World") -> None:
    for line in sys.stdin:
        connection, _, port = line.strip().partition(" ")
        try:
            world.cables.recable(connection, {"": 1, "1": 1, "2": 2}.get(port.strip(), 0))
            complain(f"Connected: {line.strip()}")
        except InputError as error:
            complain(error)


@app.command()
def drivers(as_json: Json = False) -> None:
    """List the installed drivers, and what each has been checked against."""
    from labctl.report.page import Table
    from labctl_drivers.registry import loading_problems

    for problem in loading_problems():
        complain(problem)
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
    interactive: Annotated[
        bool, typer.Option("--interactive", help="Recable by typing lines such as `reversed`, `tuner` or `short 2`.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Serve a simulated bench to any client until Ctrl-C. The first line is JSON with its resource names."""
    from labctl.experiment.examples import examples_folder

    chosen = [f"bench.{role}.driver={json_text(name)}" for role, name in (("vna", vna), ("switch", switch)) if name]
    if switch == "elecraft-kat500" and experiment is None:  # It is a tuner itself, and has no relay to spare.
        files = {"tuner": "tuners/kat500.yaml", "bench": "benches/kat500.yaml"}
        chosen[:0] = [f"{key}={json_text(examples_folder() / name)}" for key, name in files.items()]
    loaded = labctl.load_experiment(experiment or examples_folder() / "demo.yaml", [*chosen, *(overrides or ())])
    with labctl.simulator(loaded) as instruments, suppress(KeyboardInterrupt):
        say(json_text(instruments.resources))
        if not as_json:
            complain(f"Simulating {loaded.setup.tuner.name} on path {instruments.world.path}. Ctrl-C stops.")
        if interactive:
            _recable_as_typed(instruments.world)
        while True:
            time.sleep(1)
