"""The diagnosis commands."""

import typer

app = typer.Typer()
