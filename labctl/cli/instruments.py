"""Commands about instruments, real and simulated."""

import sys
import time
from collections import Counter, defaultdict
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import labctl
from labctl.cli.at_bench import operator_for, tracing
from labctl.cli.options import ExperimentPath, Interactive, Json, OutFolder, Overrides, Trace
from labctl.cli.terminal import complain, print_json, print_table, say
from labctl.errors import InputError
from labctl.io.json_text import json_text

if TYPE_CHECKING:
    from labctl.io.self_test_file import SelfTest
    from labctl.sim.world import World

app = typer.Typer()


def _recable_as_typed(world: "World") -> None:
    for line in sys.stdin:
        connection, _, port = line.strip().partition(" ")
        try:
            world.cables.recable(connection, {"": 1, "1": 1, "2": 2}.get(port.strip(), 0))
            complain(f"Connected: {line.strip()}")
        except InputError as error:
            complain(error)


def _print_self_test(result: "SelfTest") -> None:
    """Relays that passed, or that share a reason for not being checked, share a row."""
    from labctl.report.page import Table

    rows, relays = [], defaultdict(list)
    for check in result.checks:
        if check.name.startswith("relay ") and check.verdict != "failed":
            _, channel, how = check.name.split()
            relays[how, check.verdict, "" if check.verdict == "passed" else f": {check.detail}"].append(channel)
        else:
            rows.append((check.name, f"{check.verdict.replace('failed', 'FAILED'):11}", check.detail))
    for (how, verdict, why), channels in relays.items():
        rows.append((f"relays, {how}", f"{verdict:11}", ", ".join(channels) + why))
    print_table(Table(rows))
    counts = Counter(result.verdicts.values())
    bench = " on a simulated bench" if result.simulated else ""
    say(f"{counts['passed']} passed, {counts['failed']} failed and {counts['not checked']} not checked{bench}.")
    say(f"Wrote {result.path}, with the results and the wire trace.")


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


@app.command()
def probe(
    target: Annotated[
        str, typer.Argument(metavar="TARGET", help="A bench file, an experiment file or a VISA resource name.")
    ],
    driver: Annotated[
        str | None, typer.Option(metavar="NAME", help="For a resource: try this driver and no other.")
    ] = None,
    timeout: Annotated[str, typer.Option(metavar="T", help="For a resource: how long each reply may take.")] = "1s",
    self_test: Annotated[
        bool, typer.Option("--self-test", help="Check the drivers on this bench. Relays move: connect no transmitter.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Consent to the self-test without being asked.")] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="The self-test's new file; self-test.zip by default."),
    ] = None,
    interactive: Interactive = False,
    overrides: Overrides = None,
    trace: Trace = None,
    as_json: Json = False,
) -> None:
    """Identify instruments, and report all that fail together. No relay moves, except with --self-test."""
    from labctl.bench.cable_requests import ask_at_terminal
    from labctl.report.page import Table
    from labctl.rf.units import parse_quantity

    if self_test:
        if driver is not None:
            raise InputError("a self-test takes its drivers from the file; remove --driver")
        operator = partial(ask_at_terminal, even_if_piped=True) if interactive else None
        with tracing(trace):
            result = labctl.self_test(target, output, consent=yes, operator=operator, overrides=overrides or ())
        print_json(result.as_dict()) if as_json else _print_self_test(result)
        raise typer.Exit(0 if result.ok else 1)
    if yes or output or interactive:
        raise InputError("--yes, --output and --interactive go with --self-test; add that, or remove them")
    with tracing(trace):
        findings = labctl.probe(target, driver=driver, timeout=parse_quantity(timeout, "s"), overrides=overrides or ())
    is_ready = not any(found["problem"] for found in findings)
    if as_json:
        print_json({"ok": is_ready, "instruments": findings})
    else:
        rows = []
        for found in findings:
            rows.append((found["role"] or "unknown", f"{found['driver'] or 'no driver'} at {found['resource']}"))
            rows += [("", found["identity"])] if found["identity"] else []
            rows += [("  FAILED", found["problem"])] if found["problem"] else []
        print_table(Table(rows))
    if not is_ready:
        raise typer.Exit(1)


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
    from labctl.report.calibration_table import calibration_table

    loaded = labctl.load_experiment(experiment, overrides or ())
    with tracing(trace):
        operator = operator_for(loaded, interactive)
        made = labctl.calibrate(loaded, out, output=output, ports=1 if ports == 1 else 2, operator=operator)
    if as_json:
        return print_json(made.as_dict())
    print_table(calibration_table(made.as_dict()))
    if loaded.setup.bench.calibration.file == made.path:
        say(f"Wrote {made.path}, which the bench file names.")
    else:
        used = "Runs in that folder use it. To use it in others" if output is None else "To use it"
        say(f"Wrote {made.path}. {used}, name it under `calibration` in the bench file.")
