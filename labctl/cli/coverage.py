"""The coverage commands."""

import typer

app = typer.Typer()
