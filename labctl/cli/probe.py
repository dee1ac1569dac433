"""The probe command."""

from typing import Annotated

import typer

from labctl.cli.at_bench import tracing
from labctl.cli.options import Json, Overrides, Trace
from labctl.cli.terminal import print_json, print_table

app = typer.Typer()


@app.command()
def probe(
    target: Annotated[
        str, typer.Argument(metavar="TARGET", help="A bench file, an experiment file or a VISA resource name.")
    ],
    driver: Annotated[
        str | None, typer.Option(metavar="NAME", help="For a resource: try this driver and no other.")
    ] = None,
    timeout: Annotated[str, typer.Option(metavar="T", help="For a resource: how long each reply may take.")] = "1s",
    overrides: Overrides = None,
    trace: Trace = None,
    as_json: Json = False,
) -> None:
    """Identify instruments, and report all that fail together. No relay moves."""
    from labctl.experiment.probing import probe
    from labctl.report.page import Table
    from labctl.rf.units import parse_quantity

    with tracing(trace):
        findings = probe(target, driver=driver, timeout=parse_quantity(timeout, "s"), overrides=overrides or ())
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
