"""The tuner as a ladder of parts and strays with unknown sizes: its S-parameters, and their derivatives.

Immittances are scaled to 50 ohm. Each unknown is scaled so that its prior has a standard deviation of 1.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from labctl.rf.arrays import Complexes, Integers, Reals
from labctl.rf.nodal import SPEED_OF_LIGHT
from labctl.rf.twoport import Z0
from labctl.tuner.description import Bank, BitField, Tuner

LOSS_SCALE = 0.3
"""The unknown for a part's loss, times this, is 1 / Q of a part at its nominal value."""

# How far a tuner as built may be from its file.
_STRAY, _LEAD, _CONTACT, _DELAY = 4e-12, 15e-9, 0.05, 1e-9
_COUPLING, _UNEVEN_COUPLING = 0.15, 0.04
_NEVER_ZERO = 1e-9

Place = Literal["series", "shunt", "line"]


class _Term(NamedTuple):
    """Adds unknown x size x (j omega)^order x share(bits) to an immittance."""

    unknown: int
    size: complex
    order: int = 1
    share: Callable[[Reals], Reals] | None = None


@dataclass
class _Element:
    place: Place
    terms: list[_Term]
    inverted: bool = False
    """The terms add up to the admittance of a series element, or the impedance of a shunt one."""
    resonance: _Term | None = None
    """Adds to the reciprocal of their sum: the lead of a capacitor bank, the capacitance across a coil bank."""
    impedance: float = 1.0


@dataclass
class BankUnknowns:
    """Where a bank's unknowns lie."""

    bank: Bank
    field: BitField
    weights: Reals
    """What each nominal part adds: farads, henries, metres, or reciprocal farads if they are in series."""
    offset: int = 0
    """Of what is in circuit with no bit set, beyond the file's, in units of the largest weight."""
    coupling: int | None = None
    """Between neighbouring coils."""


def _bit(bit: int, bits: Reals) -> Reals:
    return bits[:, bit]


def _weighted(weights: Reals, first: int, bits: Reals) -> Reals:
    return np.asarray(bits[:, first : first + len(weights)] @ weights)


def _paired(weights: Reals, first: int, bits: Reals) -> Reals:
    own = bits[:, first : first + len(weights)]
    return np.asarray(np.sum(own @ weights * own, axis=1))


def _around_a_short(weights: Reals, first: int, bits: Reals) -> Reals:
    """A shorted coil links its two neighbours."""
    own = bits[:, first : first + len(weights)]
    return np.asarray((own[:, :-2] * (1 - own[:, 1:-1]) * own[:, 2:]) @ np.sqrt(weights[:-2] * weights[2:]))


def _part_weights(bank: Bank) -> Reals:
    return np.asarray(np.array(bank.values) ** (-1 if bank.kind == "bypassed_c" else 1))


def _scale(bank: Bank) -> tuple[float, int]:
    """A weight times the first of these, times j omega to the second, is an immittance."""
    if bank.kind == "line":
        return 1 / (bank.velocity_factor * SPEED_OF_LIGHT), 1
    return (Z0, 1) if bank.kind in ("shunt_c", "series_c") else (1 / Z0, -1 if bank.kind == "bypassed_c" else 1)


def natural_frequency(tuner: Tuner) -> float:
    """Where the banks' largest parts have about 50 ohm of reactance, or a radian of length."""
    logs = [-_scale(bank)[1] * np.log(_scale(bank)[0] * _part_weights(bank).max()) for bank in tuner.banks]
    return float(np.exp(np.mean(logs)) / (2 * np.pi))


class Ladder:
    """Unknown `bit` is that part's weight over its nominal one, and unknown `part_count + bit` its loss."""

    def __init__(self, tuner: Tuner) -> None:
        self.tuner = tuner
        self.part_count = tuner.mode_field.shift
        self.bank_mask = (1 << self.part_count) - 1
        self._prior = [1.0] * self.part_count + [0.0] * self.part_count
        self._one = self._unknown(1.0)
        self._contact = self._unknown(tuner.relay.resistance / _CONTACT)
        self.banks = [BankUnknowns(b, f, _part_weights(b)) for b, f in zip(tuner.banks, tuner.fields, strict=True)]
        self._stages = {unknowns.field: self._stage(unknowns) for unknowns in self.banks}
        self._ends = [self._end(), self._end()[::-1]]
        self._bridge = _Term(self._unknown(tuner.bridge / _STRAY), _STRAY * Z0)
        self.prior = np.array(self._prior)
        self.stiffness = np.ones(len(self.prior))
        self.stiffness[self._one] = 1e18

    def bank_of(self, bit: int) -> BankUnknowns:
        return next(unknowns for unknowns in self.banks if unknowns.field.mask >> bit & 1)

    def coupling(self, unknowns: BankUnknowns, x: Reals) -> float:
        return 0.0 if unknowns.coupling is None else float(x[unknowns.coupling] * _COUPLING)

    def _unknown(self, prior: float = 0.0) -> int:
        self._prior.append(prior)
        return len(self._prior) - 1

    def _end(self) -> list[_Element]:
        """What lies between the calibration plane and the banks."""
        return [
            _Element("line", [_Term(self._unknown(), _DELAY), _Term(self._unknown(), 0.003, 0)]),
            _Element("series", [_Term(self._unknown(), _LEAD / 2 / Z0)]),
            _Element("shunt", [_Term(self._unknown(), _STRAY / 2 * Z0)]),
        ]

    def _stage(self, unknowns: BankUnknowns) -> list[_Element]:
        bank = unknowns.bank
        lead = _Element("series", [_Term(self._unknown(bank.lead / _LEAD), _LEAD / 2 / Z0)])
        stray = _Element("shunt", [_Term(self._unknown(bank.stray / _STRAY), _STRAY / 2 * Z0)])
        return [lead, stray, self._parts(unknowns), stray, lead]

    def _parts(self, unknowns: BankUnknowns) -> _Element:
        bank, first, weights = unknowns.bank, unknowns.field.shift, unknowns.weights
        scale, order = _scale(bank)
        sizes = weights * scale
        loss = -1j * order * LOSS_SCALE / (2 if bank.kind == "line" else 1)
        terms = []
        for bit, size in enumerate(sizes, first):
            share = partial(_bit, bit)
            terms += [_Term(bit, size, order, share), _Term(self.part_count + bit, size * loss, order, share)]
        unknowns.offset = self._unknown()
        terms += [_Term(unknowns.offset, sizes.max(), order), _Term(self._unknown(), 0.01j * sizes.max(), order)]
        if bank.fixed:
            terms.append(_Term(self._one, scale * bank.fixed**order, order))
        if bank.kind == "line":
            return _Element("line", terms, impedance=bank.impedance / Z0)

        place: Place = "shunt" if bank.kind.startswith("shunt") else "series"
        inverted = bank.kind in ("series_c", "shunt_l")
        # Each part's own resonance and contact enter to first order, which holds well below resonance.
        squares = partial(_weighted, sizes**2, first)
        if bank.kind in ("shunt_c", "series_c"):
            terms += [_Term(self._contact, -_CONTACT / Z0, 2, squares), _Term(self._unknown(), -_LEAD / Z0, 3, squares)]
            return _Element(place, terms, inverted, _Term(self._unknown(), _LEAD / Z0))
        terms += [
            _Term(self._contact, _CONTACT / Z0 * bank.width, 0),
            _Term(self._contact, -_CONTACT / Z0, 0, partial(_weighted, np.ones(bank.width), first)),
        ]
        if bank.kind == "bypassed_c":
            return _Element(place, terms)
        terms += [_Term(self._unknown(), -_STRAY * Z0, 3, squares), *self._mutual_terms(unknowns, sizes)]
        return _Element(place, terms, inverted, _Term(self._unknown(), _STRAY * Z0))

    def _mutual_terms(self, unknowns: BankUnknowns, sizes: Reals) -> Iterator[_Term]:
        first, count = unknowns.field.shift, len(sizes)
        mutual = 2 * np.sqrt(np.outer(sizes, sizes))
        for apart in range(1, count):
            pairs = mutual * np.eye(count, k=apart)
            common = self._unknown(unknowns.bank.coupling / _COUPLING if apart == 1 else 0.0)
            unknowns.coupling = unknowns.coupling or common
            yield _Term(common, _COUPLING / apart, 1, partial(_paired, pairs, first))
            for coil in range(count - apart if apart <= 2 else 0):
                pair = pairs * (np.arange(count) == coil)[:, None]
                yield _Term(self._unknown(), _UNEVEN_COUPLING / apart, 1, partial(_paired, pair, first))
        if count > 2:
            yield _Term(self._unknown(), 2 * _COUPLING**2, 1, partial(_around_a_short, sizes, first))

    def s(self, x: Reals, codes: Integers, frequency: Reals, slopes: Complexes | None = None) -> Complexes:
        """S11, S21 and S22, as (codes, frequencies, 3). Their derivatives are added to `slopes` (unknowns, ...)."""
        s = np.empty((len(codes), len(frequency), 3), dtype=np.complex128)
        modes, jw = codes & self.tuner.mode_field.mask, np.asarray(2j * np.pi * frequency, dtype=np.complex128)
        for mode in np.unique(modes).tolist():
            rows = slice(None) if (modes == mode).all() else np.flatnonzero(modes == mode)
            banks = [element for stage in self.tuner.stages(mode) for element in self._stages[stage]]
            bits = (codes[rows, None] >> np.arange(self.part_count) & 1).astype(float)
            solved = _Solution([*self._ends[0], *banks, *self._ends[1]], self._bridge, x, bits, jw)
            s[rows] = solved.s
            if slopes is not None:
                for unknown, slope in solved.slopes():
                    slopes[unknown, rows] += slope
        return s


def _products(waves: Complexes) -> Complexes:
    """Of the responses to port 1 and to port 2, in the order of S11, S21 and S22."""
    return np.asarray(np.stack([waves[0] ** 2, waves[0] * waves[1], waves[1] ** 2], axis=-1) / 2)


class _Solution:
    """A ladder driven from each port in turn. By reciprocity, its voltages and currents give every derivative."""

    def __init__(self, elements: list[_Element], bridge: _Term, x: Reals, bits: Reals, jw: Complexes) -> None:
        self._elements, self._bridge, self._x, self._bits, self._jw = elements, bridge, x, bits, jw
        self._sums = [self._sum(element) for element in elements]
        self._values = [self._immittance(element, total) for element, total in zip(elements, self._sums, strict=True)]
        # Walking back from a matched far port follows the growing solution, so it is stable.
        self._from_1 = self._walk(range(len(elements) - 1, -1, -1))[::-1]
        self._from_2 = self._walk(range(len(elements)))
        (v1, i1), (v2, i2) = self._from_1[0], self._from_2[-1]
        self._through = 2 / (v1 + i1)
        s11, s22 = (v1 - i1) / (v1 + i1), (v2 - i2) / (v2 + i2)
        across = np.array([1 + s11 - self._through, self._through - 1 - s22])
        self._admittance = x[bridge.unknown] * bridge.size * jw
        loading = 1 + self._admittance * (across[0] - across[1]) / 2
        self._across = across / loading
        self.s = np.stack([s11, self._through, s22], -1) - (self._admittance / loading)[..., None] * _products(across)

    def _shape(self, term: _Term) -> Complexes:
        along = term.size * self._jw**term.order
        return np.asarray(along if term.share is None else term.share(self._bits)[:, None] * along)

    def _sum(self, element: _Element) -> Complexes:
        along = np.array([self._x[term.unknown] * term.size * self._jw**term.order for term in element.terms])
        if not any(term.share for term in element.terms):
            return np.asarray(along.sum(axis=0))
        shares = [term.share(self._bits) if term.share else np.ones(len(self._bits)) for term in element.terms]
        return np.asarray(np.transpose(shares) @ along + _NEVER_ZERO)

    def _immittance(self, element: _Element, total: Complexes) -> Complexes:
        if element.resonance is None:
            return total
        inverse = 1 / total + self._x[element.resonance.unknown] * self._shape(element.resonance)
        return np.asarray(inverse if element.inverted else 1 / inverse)

    def _walk(self, order: range) -> list[tuple[Complexes, Complexes]]:
        v = i = np.ones((len(self._bits), len(self._jw)), dtype=np.complex128)
        states = [(v, i)]
        for index in order:
            element, value = self._elements[index], self._values[index]
            if element.place == "series":
                v = v + value * i
            elif element.place == "shunt":
                i = i + value * v
            else:
                cosh, sinh = np.cosh(value), np.sinh(value)
                v, i = cosh * v + sinh * element.impedance * i, cosh * i + sinh / element.impedance * v
            states.append((v, i))
        return states

    def _response(self, first: Complexes, second: Complexes) -> Complexes:
        """The bridge's current drives the ladder as a wave into each port would."""
        alone = np.array([first, second]) * self._through
        return _products(alone - self._admittance * self._across * (alone[0] - alone[1]) / 2)

    def slopes(self) -> Iterator[tuple[int, Complexes]]:
        yield self._bridge.unknown, -_products(self._across) * self._shape(self._bridge)[..., None]
        for index, element in enumerate(self._elements):
            (v1, i1), (v2, i2) = self._from_1[index], self._from_2[index]
            if element.place == "line":
                slope = self._response(i1, -i2) * element.impedance - self._response(v1, v2) / element.impedance
            else:
                slope = self._response(i1, -i2) if element.place == "series" else -self._response(v1, v2)
            if element.resonance:
                slope = slope if element.inverted else -slope * self._values[index][..., None] ** 2
                yield element.resonance.unknown, slope * self._shape(element.resonance)[..., None]
                slope = -slope / self._sums[index][..., None] ** 2
            for term in element.terms:
                yield term.unknown, slope * self._shape(term)[..., None]
