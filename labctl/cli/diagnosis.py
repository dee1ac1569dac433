"""Commands that look for faults in a tuner, and for changes."""

import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import labctl
from labctl.cli.options import CubePath, Json, Where, where_from
from labctl.cli.terminal import print_json, print_table, say

if TYPE_CHECKING:
    from labctl.tuner.diagnosis.results import Finding

app = typer.Typer()


def _say_indented(text: str) -> None:
    say(textwrap.fill(text, 100, initial_indent="  ", subsequent_indent="    "))


def _say_when(cube: Path) -> None:
    from labctl.io.cube.age import stored_readings

    if stored := stored_readings([labctl.open_cube(cube)]):
        say(f"The readings in {cube} were taken {stored.when}.")


def _print_findings(findings: Iterable["Finding"], label: str = "") -> None:
    for finding in findings:
        say(f"{label or finding.severity.title()}: {finding.summary}")
        _say_indented(finding.evidence)


@app.command()
def diagnose(
    cube: CubePath,
    tuner: Annotated[Path | None, typer.Option(metavar="FILE", help="In place of the cube's own tuner file.")] = None,
    tolerance: Annotated[str | None, typer.Option(metavar="X", help="Of the parts; 20% by default.")] = None,
    min_q: Annotated[float | None, typer.Option(metavar="Q", help="The least Q of any part.")] = None,
    max_drift: Annotated[float | None, typer.Option(metavar="X", help="The most drift, rms in S.")] = None,
    max_noise: Annotated[float | None, typer.Option(metavar="X", help="The most noise, rms in S.")] = None,
    fail_on: Annotated[
        Literal["fault", "warning", "unchecked", "never"], typer.Option(help="What gives exit status 1.")
    ] = "fault",
    where: Where = None,
    as_json: Json = False,
) -> None:
    """Measure each part's value and Q, and name faulty relays and faulty readings."""
    from labctl.report.diagnosis_tables import parts_table
    from labctl.workflows.diagnosis import fails

    chosen = labctl.open_cube(cube).where(where_from(where))
    found = labctl.diagnose(
        chosen, tuner=tuner, tolerance=tolerance, min_q=min_q, max_drift=max_drift, max_noise=max_noise
    )
    if as_json:
        print_json(found.as_dict())
    else:
        print_table(parts_table(found))
        if found.unchecked:
            say("\nWhat could not be checked:")
        for item in found.unchecked:
            _say_indented(item.reason)
        say(f"\n{found.summary}")
        _say_when(cube)
        _print_findings(found.findings)
    if fails(found, fail_on):
        raise typer.Exit(1)


@app.command()
def compare(
    before: Annotated[Path, typer.Argument(metavar="BEFORE", help="The earlier cube (.h5).")],
    after: Annotated[Path, typer.Argument(metavar="AFTER", help="A later cube of the same tuner.")],
    where: Where = None,
    as_json: Json = False,
) -> None:
    """Say what changed between two cubes of one tuner."""
    from labctl.report.diagnosis_tables import changes_table

    found = labctl.compare_cubes(before, after, where=where_from(where))
    if as_json:
        return print_json(found.as_dict())
    say(textwrap.fill(found.summary, 100))
    _say_when(before)
    _say_when(after)
    _print_findings(found.new_findings, "New")
    _print_findings(found.gone_findings, "No longer found")
    if found.changed_parts:
        print_table(changes_table(found.changed_parts))
    if steady := len(found.parts) - len(found.changed_parts):
        say(f"{steady} of the {len(found.parts)} parts measured in both are the same within their uncertainty.")
