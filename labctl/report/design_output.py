"""Writes a design in the format that a file's name asks for, replacing only what an earlier design left."""

import os
from pathlib import Path

from labctl.design.base import Design
from labctl.design.divider.design import DividerDesign
from labctl.errors import InputError
from labctl.io.networks.touchstone import touchstone_text
from labctl.io.networks.touchstone_parser import ports_in_name
from labctl.io.overwrite_policy import OutputKind, first_bytes, first_line, last_bytes
from labctl.io.spice import spice_text
from labctl.report.page import PAGE

PAGES = (".html", ".htm")

_IMAGES = (".png", ".svg", ".pdf")
_NETLISTS = (".cir", ".sp", ".spice", ".net")
_MARK = "Calculated by labctl design"
_MARK_WITHIN = 32_000  # Bytes from either end of an image; a PDF names its creator before its index.


def _is_design(path: Path) -> bool:
    """Text must start with the mark: a measurement's comments may quote a design's further down."""
    if path.suffix.lower() in _IMAGES:
        return _MARK.encode() in first_bytes(path, _MARK_WITHIN) + last_bytes(path, _MARK_WITHIN)
    return first_line(path)[2:].startswith(_MARK.encode())


_DESIGN = OutputKind(_is_design, "is not an earlier design")


def output_name(design: Design, path: Path) -> Path:
    """With the count of ports in place of the N of `.sNp`."""
    return path.with_suffix(f".s{design.ports}p") if path.suffix.lower() == ".snp" else path


def checked_output(design: Design, path: str | os.PathLike[str]) -> Path:
    """The file to write. Nothing is written yet."""
    path = output_name(design, Path(path))
    suffix, ports = path.suffix.lower(), ports_in_name(path)
    if suffix in PAGES:
        PAGE.check(path)
        return path
    if ports is not None:
        if suffix != f".s{design.ports}p":
            raise InputError(f"{path}: this design has {design.ports} ports; end the name in .s{design.ports}p")
        _ = design.sweep
    elif suffix in _NETLISTS:
        spice_text(design, "")
    elif suffix not in _IMAGES:
        raise InputError(
            f"{path}: end the name in .s{design.ports}p (Touchstone), .html (a page), .png, .svg or .pdf (an image), "
            "or .cir (SPICE)"
        )
    _DESIGN.check(path)
    return path


def _touchstone(design: Design, heading: str) -> str:
    ports = "The source is on port 1 and the load on port 2."
    if isinstance(design, DividerDesign):
        outputs = f"outputs {', '.join(map(str, design.request.only))}" if design.request.only else "the outputs"
        ports = f"The input is port 1, and {outputs} follow in order."
        if len(set(design.terminations)) > 1:
            own = ", ".join(f"{ohms:g}" for ohms in design.terminations)
            ports += f"\nAll are referred to {design.reference:g} ohm. To see the match, renormalise to {own} ohm."
    sweep = design.sweep
    return touchstone_text(sweep, design.s(sweep), reference=design.reference, comments=[heading, ports])


def write_design(design: Design, *paths: str | os.PathLike[str]) -> list[Path]:
    """Write a design to files. Every name is checked before any file is written.

    Args:
        design: The design to write.
        *paths: The extension chooses the format: Touchstone (.s2p and so on, or .sNp for the right number of
            ports), a page (.html), an image (.png, .svg, .pdf) or a SPICE netlist (.cir).

    Returns:
        The files that were written.

    Raises:
        InputError: An extension is unknown, or a file exists and is not an earlier design.
    """
    targets, heading = [checked_output(design, path) for path in paths], f"{_MARK}: {design.title}"
    for path in targets:
        suffix = path.suffix.lower()
        if suffix in PAGES + _IMAGES:
            from labctl.report import design_drawings

            if suffix in PAGES:
                design_drawings.write_design_page(design, path)
                continue
            contents = design_drawings.design_image(design, suffix[1:], _MARK)
        else:
            contents = (spice_text if suffix in _NETLISTS else _touchstone)(design, heading).encode()
        _DESIGN.write(path, contents)
    return targets
