"""A NEC-2 deck as an antenna. A card that would change the answer and is not supported is refused."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np

from labctl.design.antenna.structure import MAX_FREQUENCIES, Antenna, Ground, Load, Lumped, Metal, Source, Span, Wire
from labctl.errors import InputError, LabctlWarning
from labctl.files.nec.cards import Allowance, Card, read_cards
from labctl.files.nec.geometry import Geometry

_DEFAULT_FREQUENCY = 299.8e6
# 4nec2's own. Alone, it sees the same impedance and pattern as a voltage source.
_CURRENT_SOURCE = 6
_OTHER_GROUND = "solve over perfect ground with --ground perfect, or in free space with --ground free"

# These choose NEC's own approximations or its printed output.
_HARMLESS = ("EK", "KH", "CP", "GP", "WG")
# So do these, and they do not even part a group of LD or EX cards.
_PRINTING = ("PT", "PQ", "PL")
_REFERENCE_IMPEDANCE = ("ZO", "Z0")
_RUNS = ("XQ", "RP", "NE", "NH")
_UNSUPPORTED = {
    "GC": "a tapered wire",
    "GH": "a helix",
    "GF": "a stored Green's function",
    **dict.fromkeys(("SP", "SM", "SC"), "a surface patch"),
    "TL": "a transmission line",
    "NT": "a two-port network",
    "NX": "a second structure",
    "IS": "an insulated wire",
}


class _Deck:
    def __init__(self, path: Path, ground: Ground | None) -> None:
        self._path, self._chosen_ground = path, ground
        self._geometry = Geometry()
        self._tagged = cache(self._geometry.segments)  # Asked only once the geometry has ended.
        self._loaded, self._swept = Allowance("loads on segments"), Allowance("frequencies")
        self._wires: tuple[Wire, ...] = ()
        self._end_of_geometry: Card | None = None
        self._ground_card: Card | None = None
        self._sources: list[Source] = []
        self._loads: list[Load] = []
        self._metals: list[Metal] = []
        self._frequencies: set[float] = set()
        self._pending: list[float] = []
        self._previous = ""
        self._source_kind = 0
        self._solved: object = None
        self._last_change: Card | None = None
        self._controls = {"EX": self._source, "LD": self._load, "GN": self._ground, "GD": self._second_ground}

    def take(self, card: Card) -> None:
        name = card.name
        if name in _UNSUPPORTED:
            raise InputError(f"{_UNSUPPORTED[name]} is not supported, and leaving it out would change the answer")
        if name in _REFERENCE_IMPEDANCE and (ohms := card.real(0)) not in (0, 50):
            card.warn(f"VSWR and Touchstone output are at 50 ohm, not at this card's {ohms:g} ohm")
        if name in _PRINTING + _REFERENCE_IMPEDANCE:
            return
        if name in _HARMLESS:
            pass
        elif name in self._geometry.cards or name == "GE":
            if self._end_of_geometry:
                raise InputError(f"the geometry ended at line {self._end_of_geometry.line}; move this card above that")
            if name == "GE":
                self._end_of_geometry, self._wires = card, self._geometry.wires()
                card.whole(0)
            else:
                self._geometry.cards[name](card)
        elif name not in (*self._controls, "FR", *_RUNS):
            raise InputError("this is not a NEC-2 card that labctl knows; start a comment with CM")
        elif not self._wires:
            raise InputError("wires (GW) and then a GE card must come before this card")
        elif name in self._controls:
            self._controls[name](card)
            self._last_change = card
        elif name == "FR":
            self._sweep(card)
        elif name in _RUNS:
            if name == "RP" and card.whole(0) > 1:
                self._second_ground(card)
            self._run()
        self._previous = name

    def _run(self) -> None:
        """NEC solves at each XQ or RP. Runs may differ in frequency, and in nothing else."""
        if not self._sources:
            return
        ground = self._chosen_ground or (self._ground_card.whole(0) if self._ground_card else -1)
        setup = (self._sources[:], self._loads[:], self._metals[:], ground)
        if self._solved not in (None, setup) and (card := self._last_change):
            raise InputError(
                f"the {card.name} card at line {card.line} changes the antenna after a run (XQ, RP, NE or NH); "
                "move it above the first run, or keep one run to a deck"
            )
        self._solved = setup
        self._frequencies.update(self._pending)
        self._pending = []

    def _sweep(self, card: Card) -> None:
        kind, count, (first, step) = card.whole(0), card.whole(1) or 1, card.reals(4, 2)
        if kind not in (0, 1) or not 1 <= count <= MAX_FREQUENCIES:
            raise InputError(f"expected 0 (linear) or 1 (multiplying), then at most {MAX_FREQUENCIES} frequencies")
        self._swept.spend(count)
        megahertz = first * step ** np.arange(count) if kind else first + step * np.arange(count)
        if not ((megahertz > 0) & (megahertz < 1e9)).all():
            raise InputError("the frequencies must be above 0, and the fifth field gives the first in MHz")
        if self._pending:
            card.warn("as in NEC, this replaces the earlier FR card; put XQ between them to solve both")
        self._pending = [float(f"{value * 1e6:.12g}") for value in megahertz]

    def _starts_anew(self, card: Card, has_earlier: bool) -> bool:
        if self._previous != card.name and has_earlier and self._solved is None:
            card.warn(f"as in NEC, this replaces the earlier {card.name} cards; keep them together to use them all")
        return self._previous != card.name

    def _segments(self, tag: int, first: int, last: int) -> list[Span]:
        spans = self._tagged(tag)
        if not 1 <= first <= last <= len(spans):
            wanted = f"segment {first}" if first == last else f"segments {first} to {last}"
            raise InputError(f"cannot use {wanted}: {f'tag {tag}' if tag else 'the deck'} has 1 to {len(spans)}")
        return spans[first - 1 : last]

    def _segment_number(self, card: Card, index: int, tag: int) -> int:
        """4nec2 also takes a percentage of the wire."""
        if index < len(card.fields) and card.fields[index].endswith("%"):
            count = len(self._tagged(tag))
            percent = card.symbols.evaluate(card.fields[index][:-1], (card.line, 0))
            if not 0 <= percent <= 100:
                raise InputError(f"a place on a wire runs from 0% to 100%, not {percent:g}%")
            return count if percent == 100 else int(percent / 100 * count // 1) + 1
        return card.whole(index)

    def _source(self, card: Card) -> None:
        if (kind := card.whole(0)) not in (0, 5, _CURRENT_SOURCE):
            raise InputError(f"excitation of type {kind} is not supported; use a voltage source, type 0")
        if self._starts_anew(card, bool(self._sources)):
            self._sources = []
        if self._sources and _CURRENT_SOURCE in (kind, self._source_kind):
            raise InputError("a current source (type 6) is supported only as the sole source; use type 0")
        self._source_kind = kind
        number = self._segment_number(card, 2, card.whole(1))
        (span,) = self._segments(card.whole(1), number, number)
        if any(source.span == span for source in self._sources):
            raise InputError("this segment already has a source; remove one")
        if kind == 5:
            card.warn("a source of type 5 is solved as one of type 0, across its whole segment")
        self._sources.append(Source(span, complex(*card.reals(4, 2)) or 1.0))

    def _load(self, card: Card) -> None:
        kind, tag, values = card.whole(0), card.whole(1), card.reals(4, 3)
        if not -1 <= kind <= 5:
            raise InputError(f"a load of type {kind} is not supported; NEC-2 has types 0 to 5")
        if kind == -1 or self._starts_anew(card, bool(self._loads or self._metals)):
            self._loads, self._metals = [], []
        if kind == -1:
            return
        first, last = self._segment_number(card, 2, tag), self._segment_number(card, 3, tag)
        spans = self._segments(tag, first, last or first) if first or last else self._tagged(tag)
        self._loaded.spend(len(spans))
        if kind == 5:
            if values[0] <= 0 or values[1] not in (0, 1):
                raise InputError("give a conductivity above 0 in the fifth field; magnetic wire is not supported")
            self._metals += [Metal(span, values[0]) for span in spans]
            return
        if kind in (1, 3) and not any(values):
            raise InputError("a parallel load needs a resistance, an inductance or a capacitance")
        for span in spans:
            metres = (span.end - span.start) * self._wires[span.wire].length if kind in (2, 3) else 1.0
            resistance, second, third = (value * metres for value in values)
            part = (
                Lumped(complex(resistance, second)) if kind == 4 else Lumped(resistance, second, third, kind % 2 == 1)
            )
            self._loads.append(Load(span, part))

    def _ground(self, card: Card) -> None:
        card.whole(0)
        self._ground_card = card

    def _second_ground(self, card: Card) -> None:
        if not self._chosen_ground and (card.name == "RP" or any(card.reals(4, 4))):
            raise InputError(f"a second ground or a screen of radials is not supported; {_OTHER_GROUND}")

    def _settle_ground(self, end: Card) -> Ground:
        if self._chosen_ground:
            return self._chosen_ground
        if (card := self._ground_card) is None:
            if end.whole(0):
                end.warn("no GN card follows, so as in NEC this is free space; for a ground use --ground perfect")
            return "free"
        with card.blamed():
            if (kind := card.whole(0)) not in (-1, 1):
                raise InputError(f"lossy ground (GN {kind}) is not supported; {_OTHER_GROUND}")
        return "perfect" if kind == 1 else "free"

    def antenna(self) -> Antenna:
        if not self._wires or (end := self._end_of_geometry) is None:
            raise InputError(f"{self._path}: a NEC deck needs wires (GW) and then a GE card; name a YAML file .yaml")
        if not self._sources:
            raise InputError(f"{self._path}: the deck has no source; add an EX card, as in EX 0 1 1 0 1")
        try:
            self._run()
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None
        ground, joins_ground = self._settle_ground(end), end.whole(0) > 0
        if ground == "perfect" and not joins_ground and any(0 in (wire.start[2], wire.end[2]) for wire in self._wires):
            end.warn("a wire touches the ground, and as in NEC it is not joined to it; write GE 1 to join it")
        if not self._frequencies:
            warnings.warn(f"{self._path}: no FR card, so NEC's 299.8 MHz is its frequency", LabctlWarning, stacklevel=2)
        if len(self._sources) > 1:
            message = f"{self._path}: the impedance is that of the first source, with all {len(self._sources)} driven"
            warnings.warn(message, LabctlWarning, stacklevel=2)
        return Antenna(
            self._path.name,
            self._wires,
            tuple(self._sources),
            tuple(sorted(self._frequencies)) or (_DEFAULT_FREQUENCY,),
            ground,
            tuple(self._loads),
            tuple(self._metals),
            nec_segments=True,
            joins_ground=joins_ground,
        )


def read_deck(path: Path, ground: Ground | None = None) -> Antenna:
    deck = _Deck(path, ground)
    for card in read_cards(path):
        with card.blamed(), np.errstate(all="ignore"):  # What overflows is refused as implausible.
            deck.take(card)
    return deck.antenna()
