"""Commands that bring readings in, describe them and send them out."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import labctl
from labctl.cli.options import CubePath, Json, TunerPath, Where, where_from
from labctl.cli.terminal import print_json, print_table, say
from labctl.errors import InputError

app = typer.Typer()


def _code(text: str) -> int:
    try:
        return int(text, 10 if text.isdigit() else 0)
    except ValueError:
        raise InputError(f"{text!r} is not a code; write it like 37, 0x25 or 0b100101") from None


@app.command("import")
def import_(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A file for each code, or one MDIF of states.")],
    tuner: TunerPath,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="CUBE", help="The cube to write.")],
    pattern: Annotated[
        str | None, typer.Option(metavar="NAME", help="For other names: att_{code}.s2p, or L{l}_C{c}.s2p.")
    ] = None,
    listing: Annotated[Path | None, typer.Option("--list", metavar="CSV", help="Or rows of file and code.")] = None,
    termination: Annotated[
        str | None, typer.Option(metavar="WHAT", help="For .s1p files: load, short, open or a resistance on port 2.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Make a cube from a folder of code_<n>.s2p files, or from an MDIF or CITIfile of many states."""
    labctl.import_folder(
        folder, labctl.load_tuner(tuner), output, pattern=pattern, listing=listing, termination=termination
    )
    info(output, as_json)


@app.command()
def info(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A cube, a model or a calibration.")],
    as_json: Json = False,
) -> None:
    """Describe a cube, even while it is being measured, a model or a calibration."""
    from labctl.report.calibration_table import calibration_table
    from labctl.report.tables import cube_table, model_table

    found = labctl.file_info(file)
    if as_json:
        return print_json(found)
    say(f"{file} is a {found['kind']}.")
    print_table({"cube": cube_table, "model": model_table, "calibration": calibration_table}[found["kind"]](found))


@app.command()
def export(
    cube: CubePath,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="PATH", help="A folder, a .csv file, or an .s2p file for one code."),
    ],
    kind: Annotated[
        Literal["touchstone", "csv"] | None,
        typer.Option("--format", help="By default, as the output's name suggests."),
    ] = None,
    codes: Annotated[list[str] | None, typer.Option("--code", metavar="N", help="Only this code; may repeat.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier export.")] = False,
    where: Where = None,
    as_json: Json = False,
) -> None:
    """Write a cube's rows as Touchstone files or as CSV."""
    kind = kind or ("csv" if output.suffix.lower() == ".csv" else "touchstone")
    chosen = [_code(text) for text in codes] if codes else None
    files = labctl.export_cube(cube, output, format=kind, codes=chosen, overwrite=overwrite, where=where_from(where))
    if as_json:
        return print_json({"format": kind, "files": files})
    say(f"Wrote {files[0]}" if len(files) == 1 else f"Wrote {len(files)} files in {output}")


@app.command()
def report(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="A run's folder, or a cube.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="By default, report.html beside the cube."),
    ] = None,
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="A model of the cube.")] = None,
    where: Where = None,
    as_json: Json = False,
) -> None:
    """Write a report with plots, as one HTML file."""
    path = labctl.write_report(source, output, model=model, where=where_from(where))
    if as_json:
        return print_json({"report": path})
    say(f"Wrote {path}")
