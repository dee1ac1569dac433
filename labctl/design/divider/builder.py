"""The divider that a request asks for, in any of its three ways."""

import numpy as np

from labctl.design.divider.design import DividerDesign
from labctl.design.divider.request import DividerRequest
from labctl.design.divider.rows import best_links, rows_of_elements, scattered
from labctl.design.divider.synthesis import synthesise_tree
from labctl.design.divider.tree import Branch, Tree
from labctl.errors import warn
from labctl.rf.lines import Line, propagation

_LINK_POINTS = 121  # The most frequencies at which links are compared.


def _links(request: DividerRequest, gaps: int, arm: float) -> tuple[float, ...]:
    if request.links != "best":
        return request.links * gaps if len(request.links) == 1 else request.links
    relative = np.linspace(*request.judged_band(), min(request.points, _LINK_POINTS)) / request.frequency
    return best_links(gaps, arm / request.impedance, propagation(relative, request.loss), request.min_link)


def _advice_on_lines(request: DividerRequest) -> str:
    if not request.powers:
        return ""
    if max(request.powers) / min(request.powers) > (widest := request.max_line / request.min_line):
        return f"; shares in a ratio above {widest:.3g} need line impedances in the same ratio"
    if fixed := [f"`{key}`" for key in ("sections", "ratio") if getattr(request, key)]:
        return f"; try leaving out {' and '.join(fixed)}"
    return "; try a less uneven split, or widen `min_line` and `max_line`"


def _warn_of_lines(design: DividerDesign) -> None:
    if flagged := [line["impedance"] for line in design.flagged]:
        request, extremes = design.request, {min(flagged), max(flagged)}
        warn(
            f"{len(flagged)} of the lines lie outside {request.min_line:g} to {request.max_line:g} ohm "
            f"({' to '.join(f'{ohms:.1f}' for ohms in sorted(extremes))} ohm) and may be hard to build"
            + _advice_on_lines(request)
        )


def synthesise_divider(request: DividerRequest) -> DividerDesign:
    prototype, links, z0 = None, None, request.impedance
    if request.powers:
        tree, prototype = synthesise_tree(request)
    elif request.outputs:
        arm = request.arm or z0 * 2**0.5
        links = _links(request, request.outputs.bit_length() - 2, arm)
        tree = rows_of_elements(links, z0, arm, request.resistor or 2 * z0)
    else:
        tree = Tree.of(
            Branch(*given.ends, tuple(Line(line.impedance, line.length) for line in given.lines), given.resistor)
            for given in request.branches or ()
        )
    if request.spread:
        tree = scattered(tree, request.spread, request.seed)
    tree.check_outputs(request.only or ())
    design = DividerDesign(request, tree, prototype, links)
    _ = design.combiner_figures  # A wrong cut or output is refused before anything is written.
    _warn_of_lines(design)
    return design
