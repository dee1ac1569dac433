"""One self-contained HTML page of tables and plots. Whatever it is given stays text."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from labctl.files.atomic import check_target, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARK = b'<meta name="generator" content="labctl">'
_NARROW_INCHES = 5.5


@dataclass(frozen=True)
class Table:
    rows: Sequence[Sequence[object]]
    header: Sequence[str] = ()
    """Without one, the first cell of each row names it."""
    levels: Sequence[str] = ()
    """For each row, a verdict's level to tint it with, or ""."""


@dataclass(frozen=True)
class Plot:
    source: str
    caption: str
    is_wide: bool = True
    """Narrow plots stand two abreast where there is room; wide ones scroll where there is not."""

    @classmethod
    def of(cls, figure: "Figure", caption: str) -> "Plot":
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
        source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
        return cls(source, caption, figure.get_figwidth() > _NARROW_INCHES)


@dataclass(frozen=True)
class Verdict:
    level: Literal["good", "doubtful", "bad"]
    text: str
    detail: str = ""
    is_headline: bool = False


@dataclass(frozen=True)
class Part:
    heading: str
    blocks: Sequence[Table | Plot | str]


def _is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _MARK in file.read(400)


def check_report_target(path: Path) -> None:
    check_target(path, overwrite=_is_report(path))


def write_page(path: Path, title: str, subtitle: str, verdicts: Sequence[Verdict], parts: Sequence[Part]) -> None:
    """It replaces an earlier report, and no other file."""
    import jinja2

    pages = jinja2.Environment(loader=jinja2.PackageLoader("labctl.report", ""), autoescape=True, trim_blocks=True)
    page = pages.get_template("page.html").render(title=title, subtitle=subtitle, verdicts=verdicts, parts=parts)
    write_text(path, page, overwrite=_is_report(path))
