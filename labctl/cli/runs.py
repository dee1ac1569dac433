"""Commands that look at runs, past and present."""

from pathlib import Path
from typing import Annotated

import typer

import labctl
from labctl.cli.options import AllowHosts, Host, Json, Token, pairs
from labctl.cli.terminal import complain, print_json, print_table, say
from labctl.io.json_text import json_text

app = typer.Typer()


@app.command()
def runs(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="The folder that holds the runs.")] = Path("runs"),
    record: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Only runs with this record; * is a wildcard.")
    ] = None,
    verdict: Annotated[
        str | None, typer.Option(metavar="WORD", help="Only those passed, failed, completed, error or unfinished.")
    ] = None,
    since: Annotated[str | None, typer.Option(metavar="DATE", help="Only those started since, as 2026-03-05.")] = None,
    every: Annotated[bool, typer.Option("--all", help="Each run in a folder, and not only its last.")] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="CSV", help="Export them, with every checked value.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier export.")] = False,
    as_json: Json = False,
) -> None:
    """List past runs with their records and verdicts, or export them."""
    from labctl.report.check_table import runs_table

    found = labctl.list_runs(folder, record=pairs(record, "--record"), verdict=verdict, since=since, every=every)
    if output:
        labctl.export_runs(found, output, overwrite=overwrite)
    if as_json:
        return print_json({"runs": found, "output": output})
    if found:
        print_table(runs_table(found))
    else:
        say(f"No {'such ' * bool(record or verdict or since)}run is recorded in {folder}.")
    if output:
        say(f"Wrote {output}")


@app.command()
def watch(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="An experiment file, a run's folder or a cube.")],
    host: Host = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="N", help="0 picks a free one.")] = 8074,
    token: Token = None,
    allow_hosts: AllowHosts = None,
    as_json: Json = False,
) -> None:
    """Show a running sweep in the browser. It only reads, so it can start and stop at any time."""

    def announce(url: str) -> None:
        say(json_text({"url": url}) if as_json else url)
        complain(f"Watching {source}. Open that address in a browser; Ctrl-C stops watching, and not the run.")

    labctl.watch(source, host=host, port=port, token=token, allow_hosts=allow_hosts or (), announce=announce)
