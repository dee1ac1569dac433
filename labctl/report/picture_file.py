"""A plot as a .png or .svg file, which replaces only an earlier plot of its kind."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from labctl.errors import InputError
from labctl.io.overwrite_policy import OutputKind, first_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PictureKind:
    def __init__(self, name: str) -> None:
        mark = self._mark = f"labctl {name}"
        self._output = OutputKind(lambda path: mark.encode() in first_bytes(path, 2000), f"is not an earlier {name}")

    def check(self, path: Path) -> None:
        if path.suffix.lower() not in (".png", ".svg"):
            raise InputError(f"cannot draw into {path}; end the name with .png or .svg")
        self._output.check(path)

    def write(self, path: Path, draw: Callable[[], "Figure"]) -> None:
        from labctl.report import charts

        self.check(path)
        with charts.styled():
            self._output.write(path, charts.image_of(draw(), path.suffix.lower()[1:], self._mark))
