"""Dividers made of rows of one two-way element, and the lines between the rows."""

import numpy as np

from labctl.design.divider.tree import Branch, Tree
from labctl.design.minimax import Terms, refine
from labctl.rf.arrays import Complexes, Reals
from labctl.rf.lines import QUARTER, Line, line_s

_TRIALS, _REFINED = 3000, 8
_CHOICE = 0.75  # In wavelengths: a whole turn of the reflection, and half a turn more for its slope.


def rows_of_elements(links: tuple[float, ...], impedance: float, arm: float, resistor: float) -> Tree:
    """`links` are the lengths of the lines between the rows, from the input, which have the ports' impedance."""
    count = 2 << len(links)
    branches = [Branch(1, count, (), resistor)]
    for row, link in enumerate((*links, 0.0), start=1):
        size, lines = count >> row, (Line(arm), *([Line(impedance, link)] if link else []))
        branches += [Branch(at + 1, at + size, lines, resistor if size > 1 else None) for at in range(0, count, size)]
    return Tree.of(branches)


def _input_reflection(links: Reals, arm: float, exponent: Complexes) -> Complexes:
    """For each row of `links`; `arm` is over the ports' impedance. By symmetry the resistors carry nothing."""
    own, through, _ = line_s(np.array([arm]), np.array([QUARTER]), exponent)
    reflection = np.zeros((len(links), len(exponent)), dtype=np.complex128)
    for row in reversed(range(links.shape[1] + 1)):
        one_arm = own + through**2 * reflection / (1 - own * reflection)
        reflection = (3 * one_arm - 1) / (3 - one_arm)  # Two of them in parallel.
        if row:
            reflection *= np.exp(-2 * links[:, row - 1, None] * exponent)
    return reflection


def best_links(gaps: int, arm: float, exponent: Complexes, shortest: float) -> tuple[float, ...]:
    """The lengths that give the least worst input reflection over the frequencies of `exponent`."""
    if not gaps:
        return ()

    def terms(links: Reals) -> Terms:
        return Terms([np.abs(_input_reflection(links, arm, exponent))])

    low, high = np.full(gaps, shortest), np.full(gaps, shortest + _CHOICE)
    # Short lines turn least across the band, so the trials lean that way.
    trials = low + _CHOICE * np.random.default_rng(0).random((_TRIALS, gaps)) ** 2
    trials = np.vstack([np.linspace(low, high, 61), trials])
    screened = np.abs(_input_reflection(trials, arm, exponent[:: max(1, len(exponent) // 30)])).max(axis=1)
    starts = trials[np.argsort(screened.round(9), kind="stable")[:_REFINED]]
    found = np.array([refine(terms, start, low, high) for start in starts])
    return tuple(found[terms(found).cost.round(9).argmin()].round(5).tolist())


def scattered(tree: Tree, spread: float, seed: int) -> Tree:
    """As built: each impedance and resistor is off by up to `spread`, and each length by that of a quarter wave."""
    impedance, length = tree.lines
    errors = np.random.default_rng(seed).uniform(-spread, spread, (3, *impedance.shape))
    impedances = (impedance * (1 + errors[0])).tolist()
    lengths = (length + np.minimum(length, QUARTER) * errors[1]).tolist()
    branches = []
    for number, (branch, error) in enumerate(zip(tree.branches, errors[2, :, 0].tolist(), strict=True)):
        columns = slice(int(number == 0), int(number == 0) + len(branch.lines))
        lines = tuple(map(Line, impedances[number][columns], lengths[number][columns]))
        branches.append(Branch(branch.first, branch.last, lines, branch.resistor and branch.resistor * (1 + error)))
    return Tree(tuple(branches), tree.stems, tree.rows)
