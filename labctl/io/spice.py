"""SPICE netlists of designs: a subcircuit for any simulator, and a test bench for ngspice."""

from collections.abc import Iterator, Sequence

import numpy as np

from labctl.design.base import Design
from labctl.design.divider.design import DividerDesign
from labctl.design.match.design import Element, MatchDesign
from labctl.design.match.ladder import is_coil, is_line, is_series
from labctl.design.transformer import TransformerDesign
from labctl.errors import InputError
from labctl.rf.lines import Line

_PORTS_PER_LINE = 16


def _comment(text: str) -> str:
    """A file's name must not become a line of the netlist."""
    return "* " + text.encode("unicode_escape").decode()


def _loss_resistance(design: MatchDesign, element: Element, frequency: float) -> float:
    """In series with a coil, or across a capacitor; 0 if the part is lossless."""
    parts, size = design.ends.parts, 2 * np.pi * frequency * element.value
    if is_coil(element.kind):
        return size * parts.coil_loss
    return 1 / (size * parts.capacitor_loss) if parts.capacitor_loss and not is_line(element.kind) else 0.0


def _ladder(design: MatchDesign) -> Iterator[str]:
    in_series = [element for element in design.elements if is_series(element.kind)]
    node = "in"
    for element in design.elements:
        name, far = element.name, "0"
        if is_series(element.kind):
            far = "out" if element == in_series[-1] else f"after_{name}"
        resistance = _loss_resistance(design, element, sum(design.band) / 2)
        inner = f"inside_{name}" if resistance and is_coil(element.kind) else far
        if is_line(element.kind):
            parts, end = design.ends.parts, f"end_{name}" if element.kind == "shunt_open" else far
            delay = element.value / parts.wavelength / parts.centre
            yield f"{name} {node} 0 {end} 0 Z0={parts.line_impedance:.12g} TD={delay:.12g}"
        else:
            yield f"{name} {node} {inner} {element.value:.12g}"
        if resistance:
            yield f"R{name} {inner if is_coil(element.kind) else node} {far} {resistance:.12g}"
        node = far if is_series(element.kind) else node
    if not in_series:
        yield "Vwire in out 0"


def _match(design: MatchDesign) -> Iterator[str]:
    if design.request.coil_q or design.request.capacitor_q:
        yield "* The resistors give the parts their Q at the middle of the band."
    yield from (".subckt match in out", *_ladder(design), ".ends")
    yield _comment(f"Test bench. Source: {design.source.name}. Load: {design.load.name}.")
    yield "* At each frequency each is set to a resistor and a coil, which is negative for a capacitive reactance."
    yield from ("Vsource emf 0 DC 0 AC 1", "Rsource emf s 50", "Lsource s in 0", "Xmatch in out match")
    yield from ("Lload out l 0", "Rload l 0 50", ".options noopac", ".control", "set numdgt=10")
    for frequency, source, load in zip(design.frequency, design.ends.source, design.ends.load, strict=True):
        for name, impedance in (("source", source), ("load", load)):
            yield f"alter r{name} = {impedance.real:.12g}"
            yield f"alter l{name} = {impedance.imag / (2 * np.pi * frequency):.12g}"
        for element in design.elements:
            if resistance := _loss_resistance(design, element, frequency):
                yield f"alter r.xmatch.r{element.name.lower()} = {resistance:.12g}"
        yield f"ac lin 1 {frequency:.14g} {frequency:.14g}"
        yield from (f"let gain = {4 * source.real / load.real:.12g} * mag(v(l))^2", "let hz = real(frequency)")
        yield from ("print hz gain", "destroy all")
    yield from ("quit", ".endc")


def _lines(name: str, lines: Sequence[Line], nodes: Sequence[str], centre: float) -> Iterator[str]:
    for number, (line, near, far) in enumerate(zip(lines, nodes[:-1], nodes[1:], strict=True), start=1):
        if line.length:
            yield f"T{name}_{number} {near} 0 {far} 0 Z0={line.impedance:.12g} TD={line.length / centre:.12g}"
        else:
            yield f"V{name}_{number} {near} {far} 0"


def _node_name(name: str) -> str:
    return name.replace("-", "to").replace(":", "_").replace("/", "_")


def _tree(design: DividerDesign) -> Iterator[str]:
    tree, centre, nodes = design.tree, design.request.frequency, list[list[str]]()
    for number, branch in enumerate(tree.branches):
        name = _node_name(branch.name)
        run = [nodes[tree.stems[tree.forks[number]]][-1] if number else "in"]
        run += [f"b{name}_{place + 1}" for place in range(len(branch.lines))]
        if branch.first == branch.last:
            run[-1] = f"out{name}"
        nodes.append(run)
        yield from _lines(name, branch.lines, run, centre)
    resistors = tree.resistors
    delay, impedance = resistors.length / centre, resistors.impedance
    for name, ends, ohms in zip(map(_node_name, resistors.names), resistors.ends.T, resistors.ohms, strict=True):
        near, far = (nodes[end][1] if end < len(nodes) else f"star{end}" for end in ends)
        if delay:
            yield f"O{name} {near} 0 {far} 0 film{name}"
            yield f".model film{name} ltra r={ohms:.12g} l={delay * impedance:.12g} c={delay / impedance:.12g} len=1"
        else:
            yield f"R{name} {near} {far} {ohms:.12g}"


def _with_bench(design: Design, name: str, parts: list[str], loads: dict[str, float]) -> Iterator[str]:
    outputs = list(loads)
    ports = [f"+ {' '.join(outputs[at : at + _PORTS_PER_LINE])}" for at in range(0, len(outputs), _PORTS_PER_LINE)]
    yield from (f".subckt {name} in", *ports, *parts, ".ends")
    yield f"* Test bench: the gain to {outputs[0]} over the band."
    yield from (
        "Vsource emf 0 DC 0 AC 1",
        f"Rsource emf in {design.reference:.12g}",
        f"X{name} in",
        *ports,
        f"+ {name}",
    )
    yield from (f"R{output} {output} 0 {load:.12g}" for output, load in loads.items())
    yield from (".control", "set numdgt=10", "ac lin 41 {:.14g} {:.14g}".format(*design.band))
    yield from (
        f"let gain = {4 * design.reference / loads[outputs[0]]:.12g} * mag(v({outputs[0]}))^2",
        "print gain",
        "quit",
        ".endc",
    )


def spice_text(design: Design, heading: str) -> str:
    """`ngspice -b FILE` prints the transducer gain over the band."""
    if isinstance(design, MatchDesign | DividerDesign) and design.request.loss:
        raise InputError("SPICE's lines are lossless; leave out `loss` for the netlist, or write Touchstone")
    if isinstance(design, MatchDesign):
        body = _match(design)
    elif isinstance(design, TransformerDesign):
        lines = [Line(impedance) for impedance in design.impedances]
        nodes = ["in", *(f"step{number}" for number in range(1, len(lines))), "out"]
        parts = list(_lines("line", lines, nodes, sum(design.band) / 2))
        body = _with_bench(design, "transformer", parts, {"out": design.request.load})
    else:
        assert isinstance(design, DividerDesign)
        loads = {f"out{number}": ohms for number, ohms in enumerate(design.request.port_impedances[1:], start=1)}
        body = _with_bench(design, "divider", list(_tree(design)), loads)
    return "\n".join([_comment(heading), *body, ".end"]) + "\n"
