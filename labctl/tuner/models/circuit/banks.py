"""Each kind of bank as a stage, with what may be unknown about it as built.

Every unknown has a prior of 0 +- 1, so the size of its term is how far that quantity may be from the tuner file.
"""

from collections.abc import Sequence
from itertools import combinations, combinations_with_replacement, count, pairwise
from typing import NamedTuple

import numpy as np

from labctl.rf.twoport import Z0
from labctl.tuner.description import Bank, Relay
from labctl.tuner.models.circuit.stage import GROUND, PORT_1, PORT_2, Element, Stage, Term

PF, NH, OHM = 1e-12 * Z0, 1e-9 / Z0, 1 / Z0
"""One of each, scaled to 50 ohm."""

# A list is by the degree of a polynomial in log frequency. Pairs are for all of a bank's parts, and for each alone.
_TOLERANCE, _TRACKED = 0.15, 4
_COIL_DISPERSION = (0, 0.03, 0.015, 0.007), (0, 0.01, 0.003)
_COIL_LOSS = (1, 0.7, 0.4, 0.2), (0.5, 0.3, 0.15)
_CAPACITOR_DISPERSION, _CAPACITOR_LOSS = ((0, 0.003), ()), ((1, 0.5), (0.5,))
_USUAL_Q = {True: 150.0, False: 1000.0}
_COUPLING, _UNEVEN_COUPLING, _COUPLING_DISPERSION = 0.15, 0.04, 0.005


class Part(NamedTuple):
    """Where a switched or fixed part is in its stage."""

    branch: int
    element: int
    contact: int | None
    """The branch that holds its relay's contact."""
    relay: int | None
    """The element of that contact when it is closed. The next is the open contact."""
    shunt: int | None = None
    """The branch of a coil's own capacitance."""


class Unknowns:
    """Numbers the unknowns of a whole circuit."""

    def __init__(self) -> None:
        self._numbers = count()
        self.count = 0

    def term(self, size: complex, order: int = 1, degree: int = 0) -> Term:
        self.count += 1
        return Term(size, next(self._numbers), order, degree)

    def polynomial(self, sizes: Sequence[float], order: int = 1) -> list[Term]:
        return [self.term(size, order, degree) for degree, size in enumerate(sizes) if size]


def _times(factor: complex, terms: Sequence[Term]) -> list[Term]:
    return [term._replace(size=factor * term.size) for term in terms]


class BankStage:
    def __init__(self, bank: Bank, relay: Relay, unknowns: Unknowns) -> None:
        self.bank, self.stage, self.parts = bank, Stage(), list[Part]()
        self.tolerances: list[int] = []
        """For each bit, the unknown of its part's value."""
        self._new, self._is_coil = unknowns, bank.kind.endswith("_l")
        self._laws = (_COIL_DISPERSION, _COIL_LOSS) if self._is_coil else (_CAPACITOR_DISPERSION, _CAPACITOR_LOSS)
        self._shared = [unknowns.polynomial(law[0]) for law in self._laws]
        resistance = relay.resistance or 0.05
        ohms = unknowns.polynomial([OHM * resistance * share for share in (1, 0.5, 0.2)], order=0)
        self._closed = [Term(resistance * OHM, order=0), *ohms, unknowns.term(8 * NH)]
        self._each_closed = 0.4 * resistance * OHM
        self._open = [Term((relay.capacitance or 0.5e-12) * Z0), unknowns.term(0.5 * PF)]
        self._along = unknowns.term(0.6 * PF)
        self._winding = unknowns.term(1.5 * PF)

        a = self.stage.node()
        b = a if bank.kind.startswith("shunt") else self.stage.node()
        self._terminal(PORT_1, a)
        onward = self._terminal(PORT_2, b)
        if bank.kind == "shunt_c":
            self._capacitors(a, GROUND, onward)
        elif bank.kind == "series_c":
            self._capacitors(a, b, None)
            self._plate_strays(a, b)
        else:
            self._chain(a, GROUND if bank.kind == "shunt_l" else b)

    def _terminal(self, port: int, node: int) -> int:
        """The stray at a node, and the lead from there to a port, whose branch it returns."""
        self._capacitance(node, GROUND, Term(self.bank.stray / 2 * Z0), self._new.term(2.5 * PF))
        return self.stage.branch(node, port, Element([Term(self.bank.lead / 2 / Z0), self._new.term(10 * NH)]))

    def _capacitance(self, a: int, b: int, *terms: Term) -> int:
        return self.stage.branch(a, b, Element(terms, is_admittance=True))

    def _part(self, bit: int | None, value: float) -> Element:
        size, loss = value / Z0 if self._is_coil else value * Z0, -1j / (self.bank.q or _USUAL_Q[self._is_coil])
        dispersion, losses = (
            [*shared, *self._new.polynomial(law[1])] for shared, law in zip(self._shared, self._laws, strict=True)
        )
        tolerance = self._new.term(_TOLERANCE)
        self.tolerances += [] if bit is None else [tolerance.unknown or 0]
        return Element(_times(size, [Term(1 + loss), tolerance, *dispersion, *_times(loss, losses)]), not self._is_coil)

    def _contact(self, bit: int, closed_when: bool) -> tuple[Element, Element]:
        closed = [*self._closed, self._new.term(self._each_closed, order=0), self._new.term(5 * NH)]
        return Element(closed, when=(bit, closed_when)), Element(self._open, True, (bit, not closed_when))

    def _capacitor(self, bit: int | None, value: float, a: int, b: int) -> None:
        """With its contact in series."""
        others = (Element([self._new.term(8 * NH)]),) if bit is None else self._contact(bit, True)
        element, branch = len(self.stage.elements), self.stage.branch(a, b, self._part(bit, value), *others)
        self.parts.append(Part(branch, element, *((None, None) if bit is None else (branch, element + 1))))

    @property
    def _values(self) -> list[tuple[int | None, float]]:
        return [*enumerate(self.bank.values), *([(None, self.bank.fixed)] if self.bank.fixed else [])]

    def _capacitors(self, a: int, b: int, onward: int | None) -> None:
        """In parallel. The track that they share, with each other and with the `onward` branch, couples them."""
        for bit, value in self._values:
            self._capacitor(bit, value, a, b)
        branches, new = [part.branch for part in self.parts], self._new
        self.stage.coupled += [*branches, *([] if onward is None else [onward])]
        # The parts may lie along the track in either direction.
        steps, last = (new.term(6 * NH), new.term(6 * NH)), len(branches) - 1
        large = np.argsort([value for _, value in self._values])[-_TRACKED:]

        def track(first: int, second: int) -> list[Term]:
            return [*_times(first, steps[:1]), *_times(last - second, steps[1:])]

        for first, second in combinations_with_replacement(range(len(branches)), 2):
            own = [new.term(4 * NH)] if first != second and first in large and second in large else []
            self.stage.couple(branches[first], branches[second], [*track(first, second), *own])
        if onward is not None:
            for place, branch in enumerate(branches):
                self.stage.couple(branch, onward, [*track(place, place), new.term(4 * NH)])
            self.stage.couple(onward, onward, _times(last, steps))

    def _plate_strays(self, a: int, b: int) -> None:
        """The stray of a series capacitor that is switched out stays on one side of its contact."""
        self._capacitance(a, b, self._new.term(2 * PF))
        for bit in range(self.bank.width):
            stray = [self._along, self._new.term(0.3 * PF)]
            for node, sign in ((a, 1), (b, -1)):
                states = Element(_times(sign, stray), True, (bit, False)), Element([], True, (bit, True))
                self.stage.branch(node, GROUND, *states)

    def _strays(self, a: int, b: int, inner: list[int]) -> None:
        """From the joints of a chain to ground. `mirrored` moves them to where the reverse order would have them."""
        mirrored = self._new.term(0.4 * PF)
        for node in inner:
            self._capacitance(node, GROUND, self._along, self._new.term(0.6 * PF), *_times(-2, [mirrored]))
            for end in (a, b):
                self._capacitance(node, end, mirrored)
        for ends, sign in (((a, b), -1), *(((end, GROUND), 1) for end in {a, b} - {GROUND})):
            self._capacitance(*ends, *_times(sign * len(inner), [mirrored]))

    def _chain(self, start: int, end: int) -> None:
        """Parts in series, each with a contact across it and a stray to ground beside it."""
        stage, values = self.stage, self._values
        nodes = [start, *(stage.node() for _ in values[1:]), end]
        for (bit, value), (a, b) in zip(values, pairwise(nodes), strict=True):
            element, branch = len(stage.elements), stage.branch(a, b, self._part(bit, value))
            winding = self._capacitance(a, b, self._winding, self._new.term(0.7 * PF)) if self._is_coil else None
            relay = None if bit is None else len(stage.elements)
            contact = None if bit is None else stage.branch(a, b, *self._contact(bit, False))
            self.parts.append(Part(branch, element, contact, relay, winding))
        self._strays(start, end, nodes[1:-1])
        if self._is_coil:
            stage.coupled += [part.branch for part in self.parts]
            self._couple()

    def _couple(self) -> None:
        values, new = [value for _, value in self._values], self._new
        neighbours = [Term(self.bank.coupling), *new.polynomial([_COUPLING, _COUPLING_DISPERSION]), new.term(0.001j)]
        shared = {1: neighbours} | {apart: [new.term(_COUPLING / apart**2)] for apart in range(2, len(values))}
        for first, second in combinations(range(len(values)), 2):
            apart = second - first
            terms = [*shared[apart], *([new.term(_UNEVEN_COUPLING / apart)] if apart <= 3 else [])]
            size = np.sqrt(values[first] * values[second]) / Z0
            self.stage.couple(self.stage.coupled[first], self.stage.coupled[second], _times(size, terms))


def end_stages(unknowns: Unknowns, modes: int) -> list[Stage]:
    """For each mode, the connector, the track and the mode relays at one end. Port 1 of each faces outwards."""
    along, across = [unknowns.term(10 * NH), unknowns.term(0.03 * OHM, order=0)], unknowns.term(2 * PF)
    stages = [Stage() for _ in range(modes)]
    for stage in stages:
        own = [unknowns.term(10 * NH), unknowns.term(0.03 * OHM, order=0), unknowns.term(2 * PF)] if modes > 1 else []
        stage.branch(PORT_1, PORT_2, Element([*along, *own[:2]]))
        stage.branch(PORT_2, GROUND, Element([across, *own[2:]], is_admittance=True))
    return stages
