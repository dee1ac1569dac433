"""One self-contained HTML page of tables and plots. Whatever it is given stays text."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from labctl.io.overwrite_policy import OutputKind, first_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Level = Literal["good", "doubtful", "bad"]

_MARK = b'<meta name="generator" content="labctl">'
_NARROW_INCHES = 5.5

REPORT = "report.html"
PAGE = OutputKind(lambda path: _MARK in first_bytes(path, 400), "is not an earlier report")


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
        from labctl.report.charts import image_of

        source = "data:image/svg+xml;base64," + base64.b64encode(image_of(figure, "svg")).decode()
        return cls(source, caption, figure.get_figwidth() > _NARROW_INCHES)


@dataclass(frozen=True)
class Verdict:
    level: Level
    text: str
    detail: str = ""
    is_headline: bool = False


@dataclass(frozen=True)
class Part:
    heading: str
    blocks: Sequence[Table | Plot | str]


def write_page(path: Path, title: str, subtitle: str, verdicts: Sequence[Verdict], parts: Sequence[Part]) -> None:
    """It replaces an earlier report, and no other file."""
    import jinja2

    pages = jinja2.Environment(loader=jinja2.PackageLoader("labctl.report", ""), autoescape=True, trim_blocks=True)
    page = pages.get_template("page.html").render(title=title, subtitle=subtitle, verdicts=verdicts, parts=parts)
    PAGE.write(path, page)
