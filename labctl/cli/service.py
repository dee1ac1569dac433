"""The live tuning service."""

import sys
from typing import Annotated

import typer

import labctl
from labctl.cli.at_bench import tracing
from labctl.cli.options import AllowHosts, ExperimentPath, Host, Json, OutFolder, Overrides, Token, Trace
from labctl.cli.terminal import complain, print_json, progress_bars, say
from labctl.errors import InputError
from labctl.io.json_text import json_text

app = typer.Typer()


@app.command()
def serve(
    experiment: ExperimentPath,
    port: Annotated[int, typer.Option(metavar="N", help="0 picks a free port.")] = 8073,
    host: Host = "127.0.0.1",
    token: Token = None,
    allow_host: AllowHosts = None,
    out: OutFolder = None,
    overrides: Overrides = None,
    trace: Trace = None,
    as_json: Json = False,
) -> None:
    """Keep the antenna matched, with an HTTP API and a dashboard. Characterises first if there is no model."""
    loaded = labctl.load_experiment(experiment, overrides or ())

    def announce(url: str) -> None:
        say(json_text({"url": url}) if as_json else url)
        bench = loaded.setup.bench
        complain(
            f"Serving {loaded.setup.tuner.name} on a {'simulated' if bench.simulate else 'real'} bench. Ctrl-C stops."
        )
        if not (bench.rig or bench.simulate):
            complain("Warning: the bench file has no `rig`, so nothing keeps relays still while you transmit.")

    with tracing(trace), progress_bars() as progress:
        labctl.serve(
            loaded,
            out,
            host=host,
            port=port,
            token=token,
            allow_hosts=allow_host or (),
            announce=announce,
            progress=progress,
        )


@app.command()
def release(
    experiment: ExperimentPath,
    yes: Annotated[bool, typer.Option("--yes", help="You have made sure that the radio is not transmitting.")] = False,
    overrides: Overrides = None,
    trace: Trace = None,
    as_json: Json = False,
) -> None:
    """Take the VNA off the line and give the radio its antenna back, even if PTT cannot be read."""
    loaded = labctl.load_experiment(experiment, overrides or ())
    question = "Relays will move even if PTT cannot be read. Are you sure that the radio is not transmitting?"
    if not (yes or (sys.stdin.isatty() and typer.confirm(question, err=True))):
        raise InputError("nothing was moved; make sure that the radio is not transmitting, then give --yes")
    with tracing(trace):
        labctl.release_antenna(loaded)
    if as_json:
        return print_json({"path": "transmit"})
    say("The radio has its antenna. The tuner's code was left alone, and may not suit the radio's frequency.")
