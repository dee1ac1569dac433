"""The antenna commands."""

import typer

app = typer.Typer()
