"""The divider that a request asks for, in any of its three ways."""

from dataclasses import replace

import numpy as np

from labctl.design.divider.design import DividerDesign
from labctl.design.divider.request import DividerRequest
from labctl.design.divider.rows import Element, best_links, rows_of_elements, scattered
from labctl.design.divider.synthesis import synthesise_tree
from labctl.design.divider.tree import Tree
from labctl.errors import warn
from labctl.rf import twoport
from labctl.rf.bands import format_band
from labctl.rf.lines import QUARTER, propagated, propagation

_LINK_POINTS = 121  # The most frequencies at which links are compared.


def _links(request: DividerRequest, gaps: int, arm: float, resistor: float) -> tuple[float, ...]:
    if request.links != "best":
        return request.links * gaps if len(request.links) == 1 else request.links
    relative = np.linspace(*request.judged_band(), min(request.points, _LINK_POINTS)) / request.frequency
    exponent, ports = propagation(relative, request.loss), request.port_impedances
    one = replace(rows_of_elements((), ports[:3], arm, resistor), resistor_line=request.resistor_line)
    shunt = one.resistors.admittances(exponent)[1][0] * ports[0]
    # The output transformers are taken to be alike, with the outputs' mean impedance.
    ratio = float(np.exp(np.log(ports[1:] / ports[0]).mean()))
    voltage, current = propagated(np.array(ratio + 0j), np.array(1 + 0j), ratio**0.5, -QUARTER * exponent)
    element = Element(exponent, arm / ports[0], shunt, twoport.reflection(voltage / current, 1))
    return best_links(gaps, element, request.min_link)


def _advice_on_lines(request: DividerRequest) -> str:
    if not request.split:
        return ""
    if request.topology != "tree" and not (request.sections or request.bandwidth or request.band):
        return "; try `sections` of 3, which lets the fork stand where the impedance is lower"
    if max(request.split) / min(request.split) > (widest := request.max_line / request.min_line):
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


def _warn_of_ripple(design: DividerDesign) -> None:
    """A ripple that was only the default is reported among the figures, without a warning."""
    found, request = design.ripple, design.request
    if found and not found["met"] and "ripple" in request.model_fields_set:
        fixed = [
            f"`{key}`" for key in ("sections", "output_sections", "spread", "resistor_length") if getattr(request, key)
        ]
        warn(
            f"the ripple of {found['asked']:g} (VSWR {twoport.vswr(found['asked']):.3f}) is missed: over "
            f"{format_band(found['band'])} the whole divider reflects {found['reached']:.3g} "
            f"(VSWR {twoport.vswr(found['reached']):.3f})"
            + (f"; try leaving out {' and '.join(fixed)}" if fixed else "")
        )


def synthesise_divider(request: DividerRequest) -> DividerDesign:
    prototype, links, z0 = None, None, request.input_impedance
    if request.split:
        tree, prototype = synthesise_tree(request)
    elif request.outputs:
        arm, resistor = request.arm or z0 * 2**0.5, request.resistor or 2 * z0
        links = _links(request, request.outputs.bit_length() - 2, arm, resistor)
        tree = rows_of_elements(links, request.port_impedances, arm, resistor)
    else:
        tree = Tree.of(given.branch for given in request.branches or ())
    tree = replace(tree, resistor_line=request.resistor_line)
    if request.spread:
        tree = scattered(tree, request.spread, request.seed)
    tree.check_outputs([*(request.only or ()), *(output for pair in request.pairs for output in pair)])
    design = DividerDesign(request, tree, prototype, links)
    # A wrong cut, or a line that the medium cannot give, is refused before anything is written.
    _ = design.combiner_figures, design.dimensions
    _warn_of_lines(design)
    _warn_of_ripple(design)
    return design
