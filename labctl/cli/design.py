"""The design commands. Each option is the key of the same name in a design file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labctl.cli import tuner_design
from labctl.cli.options import Json, Where, option, where_from
from labctl.cli.terminal import NO_MATCH, complain, print_json, print_table, say
from labctl.errors import InputError

if TYPE_CHECKING:
    from labctl.workflows.design import Kind

app = typer.Typer()
commands = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
app.add_typer(commands, name="design", help="Design matching networks, transformers, power dividers and tuners.")

_FAILED = 1
_NOT_KEYS = ("file", "output", "as_json")


DesignPath = Annotated[
    Path | None, typer.Argument(metavar="[FILE]", help="A design file (YAML); options replace its keys.")
]
Outputs = Annotated[
    list[Path] | None,
    option("FILE", "Write .sNp, .html, .png, .svg, .pdf or .cir (SPICE). May be repeated.", "--output", "-o"),
]
Centre = Annotated[str | None, option("F", "The centre, such as 14.2MHz.", "--frequency", "-f")]
Bandwidth = Annotated[str | None, option("B", "Fractional: (F2 - F1) / centre, such as 0.8.")]
Response = Annotated[str | None, option("KIND", "chebyshev (default) or flat.")]
VelocityFactor = Annotated[str | None, option("V", "Velocity factor of the lines; 1 by default.")]
LineLoss = Annotated[float | None, option("DB", "Line loss in dB per wavelength.")]
Medium = Annotated[str | None, option("KIND", "Give dimensions in coax, stripline or microstrip.")]
Permittivity = Annotated[float | None, option("ER", "Relative permittivity of the medium.")]
Height = Annotated[str | None, option("SIZE", "Substrate height, or stripline's ground spacing, such as 1.6mm.")]
Thickness = Annotated[str | None, option("SIZE", "Thickness of the strip, such as 35um; 0 by default.")]
Diameter = Annotated[str | None, option("SIZE", "Inside diameter of the coax shield, such as 16mm.")]
Points = Annotated[int | None, option("N", "Frequencies in the Touchstone file; 121 by default.")]


def _design(kind: "Kind", arguments: dict[str, Any]) -> None:
    from labctl.design.base import UnreachableError
    from labctl.report.design_output import write_design
    from labctl.report.design_tables import design_tables
    from labctl.report.page import Table
    from labctl.workflows.design import design_from

    file, outputs, as_json = (arguments[name] for name in _NOT_KEYS)
    try:
        design = design_from(kind, file, {key: value for key, value in arguments.items() if key not in _NOT_KEYS})
    except UnreachableError as error:
        complain(f"Error: {error}")
        if as_json:
            print_json({"design": None, "reason": str(error)})
        raise typer.Exit(NO_MATCH) from None
    found, files = design.as_dict(), write_design(design, *outputs or ())
    if as_json:
        return print_json(found | {"files": files})
    say(design.title)
    for part in design_tables(found):
        say(f"\n{part.heading}:")
        for number, block in enumerate(part.blocks):
            if not isinstance(block, Table):
                say(block)
                continue
            if number:
                say()
            print_table(block)
    hint = f"Add -o design.html for the schematic and response, or -o design.s{design.ports}p for Touchstone."
    say("\n" + (f"Wrote {', '.join(map(str, files))}" if files else hint))


@commands.command()
def match(
    file: DesignPath = None,
    load: Annotated[str | None, option("FILE|Z", "A measured load, 25-50j, or '36ohm + 100pF'.")] = None,
    band: Annotated[
        str | None, option("F1:F2", "Such as 7MHz:7.3MHz, or 40m, or one frequency.", "--band", "--frequency", "-f")
    ] = None,
    source: Annotated[str | None, option("FILE|Z", "By default the load file's reference, or 50.")] = None,
    criterion: Annotated[str | None, option("NAME", "maximin (default), flat, mean or phase.")] = None,
    min_gain: Annotated[str | None, option("G", "The lowest gain to accept, as a power ratio such as 0.9.")] = None,
    shapes: Annotated[str | None, option("LIST", "Any of pi,t,l; all by default.")] = None,
    parts: Annotated[str | None, option("LIST", "Any of coil,capacitor,line,stub; the first two by default.")] = None,
    line_impedance: Annotated[str | None, option("Z", "Of the lines and stubs; 50 ohm by default.")] = None,
    velocity_factor: VelocityFactor = None,
    loss: LineLoss = None,
    k: Annotated[float | None, option("K", "Fix the mismatch factor; 1 is an exact match.", "--k")] = None,
    phi: Annotated[float | None, option("DEG", "Fix the method's free phase.")] = None,
    design_frequency: Annotated[str | None, option("F", "Fix the frequency at which k and phi hold.")] = None,
    coil_q: Annotated[float | None, option("Q", "Quality factor; lossless by default.")] = None,
    capacitor_q: Annotated[float | None, option("Q", "Quality factor; lossless by default.")] = None,
    min_l: Annotated[str | None, option("L", "The smallest coil, such as 0.1uH.")] = None,
    max_l: Annotated[str | None, option("L", "The largest coil.")] = None,
    min_c: Annotated[str | None, option("C", "The smallest capacitor, such as 10pF.")] = None,
    max_c: Annotated[str | None, option("C", "The largest capacitor.")] = None,
    series: Annotated[str | None, option("NAME", "Use preferred values: E6, E12, E24, E48 or E96.")] = None,
    tolerance: Annotated[str | None, option("T", "Show the spread of gain for parts within, say, 5%.")] = None,
    alternatives: Annotated[int | None, option("N", "How many networks to rank; 5 by default.")] = None,
    pick: Annotated[int | None, option("RANK", "Use the network of this rank; 1 by default.")] = None,
    output: Outputs = None,
    as_json: Json = False,
) -> None:
    """The best Pi, T or L network for a load over a band."""
    _design("match", locals())


@commands.command()
def transformer(
    file: DesignPath = None,
    source: Annotated[str | None, option("Z", "The resistance at port 1.")] = None,
    load: Annotated[str | None, option("Z", "The resistance at port 2.")] = None,
    sections: Annotated[int | None, option("N", "The number of lines, from 1 to 12.")] = None,
    bandwidth: Bandwidth = None,
    ripple: Annotated[str | None, option("R", "The largest |reflection| in the band, such as 0.05.")] = None,
    vswr: Annotated[float | None, option("V", "In place of --ripple.")] = None,
    attenuation: Annotated[str | None, option("L0", "In place of --ripple: such as 0.05dB, or 1.01.")] = None,
    h: Annotated[float | None, option("H", "In place of --ripple: the square root of L0 - 1.", "--h")] = None,
    s: Annotated[float | None, option("S", "In place of --bandwidth: the scale factor.", "--s")] = None,
    frequency: Centre = None,
    band: Annotated[str | None, option("F1:F2", "In place of --frequency and --bandwidth.")] = None,
    response: Response = None,
    velocity_factor: VelocityFactor = None,
    medium: Medium = None,
    permittivity: Permittivity = None,
    height: Height = None,
    thickness: Thickness = None,
    diameter: Diameter = None,
    points: Points = None,
    output: Outputs = None,
    as_json: Json = False,
) -> None:
    """A stepped quarter-wave transformer. Give two of sections, bandwidth and ripple."""
    _design("transformer", locals())


@commands.command()
def divider(
    file: DesignPath = None,
    powers: Annotated[str | None, option("LIST", "Each output's share, such as 1,3,4,3,1.")] = None,
    frequency: Centre = None,
    impedance: Annotated[str | None, option("LIST", "Of every port (50), or input first, as in 50,75,75.")] = None,
    topology: Annotated[str | None, option("KIND", "tree (default), or N-way with a star or polygon.")] = None,
    bandwidth: Bandwidth = None,
    ripple: Annotated[str | None, option("R", "The largest |reflection| at the input; 0.05 by default.")] = None,
    response: Response = None,
    sections: Annotated[int | None, option("N", "Sections of the prototype transformer.")] = None,
    ratio: Annotated[float | None, option("K", "Impedance ratio of the prototype transformer.")] = None,
    output_sections: Annotated[int | None, option("N", "Sections of each output transformer.")] = None,
    min_line: Annotated[str | None, option("Z", "The lowest line impedance; 10 ohm by default.")] = None,
    max_line: Annotated[str | None, option("Z", "The highest line impedance; 130 ohm by default.")] = None,
    outputs: Annotated[int | None, option("N", "In place of --powers: this many equal outputs.")] = None,
    links: Annotated[str | None, option("LIST", "Wavelengths between the rows, or best (default).")] = None,
    min_link: Annotated[float | None, option("L", "The shortest link that `best` may choose.")] = None,
    arm: Annotated[str | None, option("Z", "The element's lines; a Wilkinson's by default.")] = None,
    resistor: Annotated[str | None, option("R", "The element's resistor; a Wilkinson's by default.")] = None,
    spread: Annotated[str | None, option("T", "Random error of every part, such as 2%.")] = None,
    seed: Annotated[int | None, option("N", "Seed of the random errors.")] = None,
    loss: LineLoss = None,
    resistor_length: Annotated[float | None, option("L", "In wavelengths; resistors are lumped by default.")] = None,
    resistor_impedance: Annotated[str | None, option("Z", "Of a resistor as a line; the input's by default.")] = None,
    velocity_factor: VelocityFactor = None,
    medium: Medium = None,
    permittivity: Permittivity = None,
    height: Height = None,
    thickness: Thickness = None,
    diameter: Diameter = None,
    band: Annotated[str | None, option("F1:F2", "The band over which figures are calculated.")] = None,
    points: Points = None,
    only: Annotated[str | None, option("LIST", "The outputs to put in the Touchstone file.")] = None,
    pairs: Annotated[str | None, option("LIST", "Report the isolation of these outputs, such as 1:2,4:5.")] = None,
    drive: Annotated[str | None, option("LIST", "Combine: the power into every output, or into each.")] = None,
    phases: Annotated[str | None, option("LIST", "Combine: each drive's phase in degrees.")] = None,
    failed: Annotated[str | None, option("LIST", "Combine: the outputs whose sources have failed.")] = None,
    failure: Annotated[str | None, option("KIND", "Combine: matched (default), open or short.")] = None,
    cuts: Annotated[
        str | None, option("LIST", "Combine: points at which to report the wave, such as 1-2,3@0.25.")
    ] = None,
    output: Outputs = None,
    as_json: Json = False,
) -> None:
    """A power divider for any split, its figures, and its use as a combiner. Port 1 is the input."""
    keys = dict(locals())
    use = {
        key: value for key in ("drive", "phases", "failed", "failure", "cuts") if (value := keys.pop(key)) is not None
    }
    _design("divider", keys | {"combine": use or None})


commands.command()(tuner_design.tuner)


@commands.command()
def compare(
    design: Annotated[Path, typer.Argument(metavar="DESIGN", help="A design file, or its Touchstone file.")],
    measurement: Annotated[Path, typer.Argument(metavar="MEASUREMENT", help="A Touchstone file or a cube.")],
    s: Annotated[float | None, option("LIMIT", "Limit on |measured - designed|; 0.05 by default.", "--s")] = None,
    db: Annotated[float | None, option("LIMIT", "Limit on transmissions, in dB.", "--db")] = None,
    degrees: Annotated[float | None, option("LIMIT", "Limit on the phase of transmissions.")] = None,
    band: Annotated[str | None, option("F1:F2", "The band to compare; the design's by default.")] = None,
    ports: Annotated[str | None, option("LIST", "The design's ports that were measured, such as 1,3.")] = None,
    code: Annotated[int | None, option("N", "The relay code to read from a cube.")] = None,
    where: Where = None,
    output: Annotated[Path | None, option("PAGE", "Write a page (.html).", "--output", "-o")] = None,
    as_json: Json = False,
) -> None:
    """Check a built network against its design. The exit status is 1 if it is out of limits."""
    from labctl.report.design_output import PAGES
    from labctl.report.design_tables import comparison_table
    from labctl.workflows.design_comparison import compare_design

    if output and output.suffix.lower() not in PAGES:
        raise InputError(f"{output}: a comparison is written as a page; end the name in .html")
    limits = {key: limit for key, limit in (("s", s), ("db", db), ("degrees", degrees)) if limit is not None}
    comparison = compare_design(
        design, measurement, limits=limits, band=band, ports=ports, code=code, where=where_from(where)
    )
    if output:
        from labctl.report.design_drawings import write_comparison_page

        write_comparison_page(comparison, output, measurement.name)
    if as_json:
        print_json(comparison.as_dict())
    else:
        print_table(comparison_table(comparison))
        say(comparison.summary + (f"\nWrote {output}" if output else ""))
    if not comparison.passed:
        raise typer.Exit(_FAILED)
