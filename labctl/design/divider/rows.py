"""Dividers made of rows of one two-way element, and the lines between the rows."""

from dataclasses import dataclass, replace

import numpy as np

from labctl.design.divider.tree import Branch, Tree
from labctl.design.minimax import Terms, refine
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.lines import QUARTER, Line, line_s

_TRIALS, _REFINED = 3000, 8
_CHOICE = 0.75  # In wavelengths: a whole turn of the reflection, and half a turn more for its slope.


def rows_of_elements(links: tuple[float, ...], ports: Reals, arm: float, resistor: float) -> Tree:
    """`links` are the lengths of the lines between the rows, from the input, which have the input's impedance.

    If any output has another impedance, every output gets a quarter-wave transformer, so that all stay in phase.
    """
    impedance = float(ports[0])
    count = 2 << len(links)
    branches = [Branch(1, count, (), resistor)]
    for row, link in enumerate((*links, 0.0), start=1):
        size, lines = count >> row, (Line(arm), *([Line(impedance, link)] if link else []))
        branches += [Branch(at + 1, at + size, lines, resistor if size > 1 else None) for at in range(0, count, size)]
    if np.ptp(ports):
        for at, ohms in enumerate(np.sqrt(impedance * ports[1:]).tolist(), start=-count):
            branches[at] = branches[at]._replace(lines=(*branches[at].lines, Line(ohms)))
    return Tree.of(branches)


@dataclass(frozen=True)
class Element:
    """What the input sees of the two-way element at some frequencies. Impedances are over the input's."""

    exponent: Complexes
    arm: float
    shunt: Complexes
    """The admittance that a distributed resistor puts at each arm's end. By symmetry no current crosses it."""
    load: Complexes
    """The reflection behind the last row."""

    def thinned(self, step: int) -> "Element":
        return Element(self.exponent[::step], self.arm, self.shunt[::step], self.load[::step])

    def input_reflection(self, links: Reals) -> Complexes:
        """For each row of `links`."""
        own, through, _ = line_s(np.array([self.arm]), np.array([QUARTER]), self.exponent)
        reflection = np.tile(self.load, (len(links), 1))
        for row in reversed(range(links.shape[1] + 1)):
            if self.shunt.any():
                drawn = self.shunt * (1 + reflection)
                reflection = (2 * reflection - drawn) / (2 + drawn)
            one_arm = own + through**2 * reflection / (1 - own * reflection)
            reflection = (3 * one_arm - 1) / (3 - one_arm)  # Two of them in parallel.
            if row:
                reflection *= np.exp(-2 * links[:, row - 1, None] * self.exponent)
        return reflection


def best_links(gaps: int, element: Element, shortest: float) -> tuple[float, ...]:
    """The lengths that give the least worst input reflection over the element's frequencies."""
    if not gaps:
        return ()

    def terms(links: Reals) -> Terms:
        return Terms([np.abs(element.input_reflection(links))])

    low, high = np.full(gaps, shortest), np.full(gaps, shortest + _CHOICE)
    # Short lines turn least across the band, so the trials lean that way.
    trials = low + _CHOICE * np.random.default_rng(0).random((_TRIALS, gaps)) ** 2
    trials = np.vstack([np.linspace(low, high, 61), trials])
    screened = np.abs(element.thinned(max(1, len(element.exponent) // 30)).input_reflection(trials)).max(axis=1)
    starts = trials[np.argsort(screened.round(9), kind="stable")[:_REFINED]]
    found = np.array([refine(terms, start, low, high) for start in starts])
    return tuple(found[terms(found).cost.round(9).argmin()].round(5).tolist())


def scattered(tree: Tree, spread: float, seed: int) -> Tree:
    """As built: each impedance and resistor is off by up to `spread`, and each length by that of a quarter wave."""
    impedance, length = tree.lines
    random = np.random.default_rng(seed)
    errors = random.uniform(-spread, spread, (3, *impedance.shape))
    impedances = (impedance * (1 + errors[0])).tolist()
    lengths = (length + np.minimum(length, QUARTER) * errors[1]).tolist()
    branches = []
    for number, (branch, error) in enumerate(zip(tree.branches, errors[2, :, 0].tolist(), strict=True)):
        columns = slice(int(number == 0), int(number == 0) + len(branch.lines))
        lines = tuple(map(Line, impedances[number][columns], lengths[number][columns]))
        star, polygon = (
            tuple(ohms * (1 + random.uniform(-spread, spread)) for ohms in each)
            for each in (branch.star, branch.polygon)
        )
        resistor = branch.resistor and branch.resistor * (1 + error)
        branches.append(Branch(branch.first, branch.last, lines, resistor, star, polygon))
    return replace(tree, branches=tuple(branches))
