"""A two-port of branches whose elements are linear in a circuit's unknowns. Immittances are scaled to 50 ohm."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from labctl.rf.arrays import Complexes, Flags, Integers, Reals

GROUND, PORT_1, PORT_2 = -1, 0, 1
DEGREES = 4
"""Of the polynomials in log frequency that a term may follow."""
# These keep a branch of no impedance, or of no admittance, solvable.
_LEAST_IMPEDANCE, _LEAST_ADMITTANCE = 1e-7, 1e-12


class Term(NamedTuple):
    """Adds size x unknown x (j omega)^order x the polynomial of this degree. Without an unknown, it is constant."""

    size: complex
    unknown: int | None = None
    order: int = 1
    degree: int = 0


@dataclass
class Element:
    terms: Sequence[Term]
    is_admittance: bool = False
    when: tuple[int, bool] | None = None
    """It is there only while this bit of the setting is set, or clear."""


class Solved(NamedTuple):
    s: Complexes
    """(settings, F, 2, 2)"""
    currents: Complexes
    """(settings, F, branches, 2): for a unit wave into each port."""


@dataclass
class Stage:
    """Build it with `node`, `branch` and `couple`, before anything is solved."""

    nodes: int = 2
    ends: list[tuple[int, int]] = field(default_factory=list)
    elements: list[Element] = field(default_factory=list)
    between: list[tuple[int, int]] = field(default_factory=list)
    """For each element its branch, twice; or for a mutual impedance, its two branches."""
    coupled: list[int] = field(default_factory=list)
    """The branches that may have mutual impedances."""

    def node(self) -> int:
        self.nodes += 1
        return self.nodes - 1

    def branch(self, a: int, b: int, *elements: Element) -> int:
        """These elements in series."""
        self.ends.append((a, b))
        self.elements += elements
        self.between += [(len(self.ends) - 1,) * 2] * len(elements)
        return len(self.ends) - 1

    def couple(self, first: int, second: int, terms: Sequence[Term]) -> None:
        self.elements.append(Element(terms))
        self.between.append((first, second))

    @cached_property
    def unknowns(self) -> Integers:
        return np.array(sorted({t.unknown for e in self.elements for t in e.terms if t.unknown is not None}))

    @cached_property
    def _sizes(self) -> Complexes:
        """(orders x degrees, elements, its unknowns and then 1)."""
        column = {unknown: index for index, unknown in enumerate([*self.unknowns.tolist(), None])}
        sizes = np.zeros((2 * DEGREES, len(self.elements), len(column)), np.complex128)
        for index, element in enumerate(self.elements):
            if len(set(self.between[index])) == 1:
                sizes[0, index, -1] = _LEAST_ADMITTANCE if element.is_admittance else _LEAST_IMPEDANCE
            for term in element.terms:
                sizes[term.order * DEGREES + term.degree, index, column[term.unknown]] += term.size
        return sizes

    @cached_property
    def _layout(self) -> tuple[Reals, Integers, Integers, Flags]:
        """The incidence (branches, nodes), each element's branches, and which are admittances."""
        incidence = np.zeros((len(self.ends), self.nodes + 1))
        for branch, (a, b) in enumerate(self.ends):
            incidence[branch, [a, b]] = 1, -1
        first, second = np.array(self.between).T
        return incidence[:, :-1], first, second, np.array([element.is_admittance for element in self.elements])

    def values(self, x: Reals, basis: Complexes) -> Complexes:
        """Each element's immittance, (F, elements), from the basis (F, orders x degrees)."""
        return np.asarray(basis @ (self._sizes @ np.append(x[self.unknowns], 1.0)))

    def impedances(self, values: Complexes) -> Complexes:
        return np.divide(1, values, out=values.copy(), where=self._layout[3])

    def present(self, settings: Integers) -> Reals:
        """(settings, elements): 1 for those in circuit."""
        bits, states = np.array([element.when or (0, -1) for element in self.elements]).T
        return np.asarray((states < 0) | (settings[:, None] >> bits & 1 == states), dtype=np.float64)

    @cached_property
    def _membership(self) -> tuple[Reals, Reals, bool]:
        """The elements in each branch, and in each entry of the coupled branches' matrix; and whether that is fixed."""
        _, first, second, _ = self._layout
        own = (first[:, None] == np.arange(len(self.ends))) & (first == second)[:, None]
        pairs = (first[:, None] == self.coupled)[:, :, None] & (second[:, None] == self.coupled)[:, None, :]
        entries = (pairs | pairs.swapaxes(1, 2)).reshape(len(first), -1)
        is_fixed = not any(element.when for element, row in zip(self.elements, entries, strict=True) if row.any())
        return own.astype(np.float64), entries.astype(np.float64), is_fixed

    def solve(self, values: Complexes, settings: Integers, *, with_currents: bool = True) -> Solved:
        incidence, (own, entries, is_fixed) = self._layout[0], self._membership
        impedances, present = self.impedances(values), self.present(settings)[:, :, None]
        admittance = 1 / (impedances @ (present * own))
        admittance[..., self.coupled] = 0
        stamps = (incidence[:, :, None] * incidence[:, None, :]).reshape(len(incidence), -1)
        matrix = (admittance.reshape(-1, len(stamps)) @ stamps).reshape(*admittance.shape[:2], self.nodes, self.nodes)
        ports, ends, count = np.eye(self.nodes, 2), incidence[self.coupled], len(self.coupled)
        mutual = impedances @ (present[: 1 if is_fixed else None] * entries)
        driven = np.linalg.solve(mutual.reshape(*mutual.shape[:2], count, count), ends[None, None])
        matrix += ends.T @ driven + ports @ ports.T
        voltages = np.linalg.solve(matrix, 2 * ports[None, None])
        s = voltages[..., :2, :] - np.eye(2)
        if not with_currents:
            return Solved(s, s[..., :0, :])
        padded = np.concatenate([voltages, np.zeros_like(voltages[..., :1, :])], axis=-2)
        starts, stops = np.array(self.ends).T
        currents = admittance[..., None] * (padded[..., starts, :] - padded[..., stops, :])
        currents[..., self.coupled, :] = driven @ voltages
        return Solved(s, currents)

    def slopes(self, values: Complexes, basis: Complexes, settings: Integers, pairs: Complexes) -> Complexes:
        """The derivatives of some responses by its unknowns, (settings, F, responses, unknowns).

        By reciprocity, each response changes by half the product of two sets of currents and a change of impedance.
        `pairs` holds those sets: (2, settings, F, responses, branches).
        """
        _, first, second, is_admittance = self._layout
        products = pairs[0][..., first] * pairs[1][..., second]
        if len(mutual := np.flatnonzero(first != second)):
            products[..., mutual] += pairs[0][..., second[mutual]] * pairs[1][..., first[mutual]]
        products *= (
            self.present(settings)[:, None, :] * np.where(is_admittance, -0.5 * self.impedances(values) ** 2, 0.5)
        )[:, :, None]
        shapes = np.tensordot(basis, self._sizes[..., :-1], 1)
        count, points, responses, _ = products.shape
        by_frequency = products.transpose(1, 0, 2, 3).reshape(points, count * responses, -1) @ shapes
        return np.asarray(by_frequency.reshape(points, count, responses, -1).transpose(1, 0, 2, 3))
