"""The command that chooses a tuner's part values."""

from pathlib import Path
from typing import Annotated

import typer

from labctl.cli.options import Json, option
from labctl.cli.terminal import NO_MATCH, print_json, print_table, progress_bars, say


def tuner(
    band: Annotated[
        list[str] | None,
        option(
            "F1:F2", "Such as 3.5MHz:30MHz, or 80m,40m, or one frequency. Repeatable.", "--band", "--frequency", "-f"
        ),
    ] = None,
    relays: Annotated[int | None, option("N", "The number of relays, mode relays included.")] = None,
    like: Annotated[
        Path | None, option("FILE", "Keep this tuner file's circuit, losses and strays.", "--like", "--tuner")
    ] = None,
    topology: Annotated[str | None, option("NAME", "Without --like: l (default), pi or t.")] = None,
    split: Annotated[str | None, option("LIST", "The relays in each bank, such as 7,7; chosen by default.")] = None,
    load: Annotated[
        list[str] | None, option("FILE|Z", "A measured antenna or an impedance. Repeatable.", "--load", "--antenna")
    ] = None,
    load_vswr: Annotated[float | None, option("W", "Without --load: all loads up to this VSWR; 10 by default.")] = None,
    vswr: Annotated[float | None, option("V", "The VSWR limit; 1.5 by default.")] = None,
    max_loss: Annotated[str | None, option("DB", "The loss limit; 3 dB by default.")] = None,
    generator: Annotated[str | None, option("Z", "The transmitter's impedance; 50 by default.")] = None,
    goal: Annotated[str | None, option("NAME", "coverage (default) or loss.")] = None,
    binary: Annotated[bool, typer.Option("--binary", help="Make each part twice the one before.")] = False,
    series: Annotated[str | None, option("NAME", "Use preferred values: E6, E12, E24, E48 or E96.")] = None,
    min_l: Annotated[str | None, option("L", "The smallest coil, such as 50nH.")] = None,
    max_l: Annotated[str | None, option("L", "The largest coil.")] = None,
    min_c: Annotated[str | None, option("C", "The smallest capacitor, such as 10pF.")] = None,
    max_c: Annotated[str | None, option("C", "The largest capacitor.")] = None,
    coil_q: Annotated[float | None, option("Q", "The quality factor of the coils.")] = None,
    capacitor_q: Annotated[float | None, option("Q", "The quality factor of the capacitors.")] = None,
    stray: Annotated[str | None, option("C", "Each bank's capacitance to ground, such as 4pF.")] = None,
    lead: Annotated[str | None, option("L", "Each bank's wiring inductance, such as 15nH.")] = None,
    relay_resistance: Annotated[str | None, option("R", "That of a closed contact, such as 50mohm.")] = None,
    relay_capacitance: Annotated[str | None, option("C", "That across an open contact, such as 0.5pF.")] = None,
    effort: Annotated[float | None, option("K", "Multiplies the number of trials; 1 by default.")] = None,
    seed: Annotated[int | None, option("N", "The seed of the search.")] = None,
    name: Annotated[str | None, option("TEXT", "The tuner's name; the file's name by default.")] = None,
    output: Annotated[Path | None, option("FILE", "Write a tuner file (.yaml).", "--output", "-o")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier design.")] = False,
    as_json: Json = False,
) -> None:
    """The part values of a relay tuner, for the best coverage or the least loss."""
    keys = {key: value for key, value in locals().items() if key != "as_json"}
    from labctl.report.tuner_design_tables import coverage_by_frequency, matches_by_band, parts_table
    from labctl.workflows.tuner_design import design_tuner

    with progress_bars() as bars:
        design = design_tuner(**keys, progress=bars)
    found, request = design.as_dict(), design.request
    if as_json:
        print_json(found | {"files": [output] if output else []})
    else:
        say(f"{design.title}\n\nBanks, from the transmitter:")
        print_table(parts_table(found))
        if design.loads:
            say(f"\nMatches within VSWR {request.vswr:g} and {request.max_loss:g} dB:")
        else:
            say(f"\nLoads up to VSWR {request.disc_vswr:g} that are brought within VSWR {request.vswr:g}:")
        print_table(matches_by_band(found) if design.loads else coverage_by_frequency(found))
        if like:
            say(f"Before: with the part values of {like}.")
        say(f"\nWrote {output}" if output else "\nAdd -o tuner.yaml to write the tuner file.")
    if not any(result["covered"] for result in design.results):
        raise typer.Exit(NO_MATCH)
