"""The `schema` command."""

from typing import Annotated

import typer

import labctl
from labctl.cli.options import Json
from labctl.cli.terminal import print_json

app = typer.Typer()


@app.command()
def schema(
    kind: Annotated[
        str, typer.Argument(metavar="[KIND]", help="experiment, tuner, bench, design, antenna or study.")
    ] = "experiment",
    _: Json = False,
) -> None:
    """Print the JSON Schema of a kind of YAML file, for an editor."""
    print_json(labctl.json_schema(kind))
