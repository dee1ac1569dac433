"""Arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

from labctl.errors import InputError

ExperimentPath = Annotated[Path, typer.Argument(metavar="EXPERIMENT", help="An experiment file (YAML).")]
CubePath = Annotated[Path, typer.Argument(metavar="CUBE", help="A cube (.h5).")]
TunerPath = Annotated[Path, typer.Option("--tuner", metavar="FILE", help="A tuner file (YAML).")]
Frequency = Annotated[str, typer.Option("--frequency", "-f", metavar="F", help="Such as 7.1MHz.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
OutFolder = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="The folder for results; runs/<name> by default.")
]
Trace = Annotated[
    Path | None, typer.Option("--trace", metavar="FILE", help="Record all instrument traffic in this new file.")
]
Interactive = Annotated[
    bool, typer.Option("--interactive", help="Ask about cables even on a simulated bench, or with piped input.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the file, as in sweep.points=101."),
]
MaxLoss = Annotated[
    str | None, typer.Option("--max-loss", metavar="DB", help="The loss limit in dB, such as 3; none by default.")
]
Again = Annotated[
    bool, typer.Option("--again", help="Measure afresh, into a new folder beside the old one, which is left as it is.")
]
Host = Annotated[
    str, typer.Option("--host", metavar="ADDRESS", help="Where to listen. Any but loopback needs a token.")
]
Token = Annotated[
    str | None, typer.Option("--token", metavar="TEXT", envvar="LABCTL_TOKEN", help="What clients must present.")
]
AllowHosts = Annotated[
    list[str] | None, typer.Option("--allow-host", metavar="NAME", help="A further host name to answer to.")
]
Where = Annotated[
    list[str] | None,
    typer.Option("--where", metavar="AXIS=VALUE", help="Only the rows at this set point, as in oven.temperature=25."),
]


def option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def pairs(texts: list[str] | None, option: str) -> dict[str, str]:
    found = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals) or key in found:
            raise InputError(f"{option} {text}: write KEY=VALUE, and give each key once")
        found[key] = value
    return found


def where_from(texts: list[str] | None) -> dict[str, list[str] | str]:
    """Several values of one axis are separated by colons, since a comma may be a decimal one."""
    return {name: text.split(":") if ":" in text else text for name, text in pairs(texts, "--where").items()}
