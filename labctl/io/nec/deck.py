"""A NEC-2 deck as an antenna. A card that would change the answer and is not supported is refused."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from labctl.design.antenna.soil import Soil
from labctl.design.antenna.structure import MAX_FREQUENCIES, Antenna, Span
from labctl.errors import InputError, warn
from labctl.io.nec.attachments import Attachments
from labctl.io.nec.cards import Allowance, Card, read_cards
from labctl.io.nec.geometry import Geometry
from labctl.rf.twoport import Z0

_DEFAULT_FREQUENCY = 299.8e6
_FREE, _APPROXIMATE, _PERFECT, _SOMMERFELD, _FAR_FIELD_ONLY = range(-1, 4)

# These choose NEC's own approximations or its printed output.
_HARMLESS = ("EK", "KH", "CP", "GP", "WG")
# So do these, and they do not even part a group of LD or EX cards.
_PRINTING = ("PT", "PQ", "PL")
_REFERENCE_IMPEDANCE = ("ZO", "Z0")
_CHANGES = ("EX", "LD", "IS", "TL", "NT", "GN", "GD")
_RUNS = ("XQ", "RP", "NE", "NH")
_UNSUPPORTED = {
    "GF": "a stored Green's function",
    **dict.fromkeys(("SP", "SM", "SC"), "a surface patch"),
    "NX": "a second structure",
}


def _ground_detail(card: Card) -> str | None:
    """What a card adds to a ground that is the same everywhere."""
    if card.name == "GN" and card.whole(1) and card.whole(0) not in (_FREE, _PERFECT):
        return "the screen of radials"
    if card.name in ("GN", "GD") and any(card.reals(6 if card.name == "GN" else 4, 4)):
        return "the second ground"
    return "the cliff or screen that this pattern asks for" if card.name == "RP" and card.whole(0) > 1 else None


def _ground_of(card: Card) -> Soil | bool:
    if (kind := card.whole(0)) in (_FREE, _PERFECT):
        return kind == _PERFECT
    if kind not in (_APPROXIMATE, _SOMMERFELD, _FAR_FIELD_ONLY):
        raise InputError(f"there is no ground of type {kind}; use -1 (none), 1 (perfect), or 0, 2 or 3 (lossy)")
    permittivity, conductivity = card.reals(4, 2)
    if conductivity < 0:
        raise InputError("a negative conductivity stands for the loss at one frequency; give it in S/m")
    return Soil(permittivity, conductivity, kind == _FAR_FIELD_ONLY).checked()


class _Deck:
    def __init__(self, path: Path, ground: Soil | bool | None) -> None:
        self._path, self._chosen_ground = path, ground
        self.geometry = Geometry()
        self._attached: Attachments | None = None
        self._end_of_geometry: Card | None = None
        self._ground_card: Card | None = None
        self._swept = Allowance("frequencies")
        self._frequencies: set[float] = set()
        self._pending: list[float] = []
        self._previous = ""
        self._solved: object = None
        self._last_change: Card | None = None

    def take(self, card: Card) -> None:
        name = card.name
        if name in _UNSUPPORTED:
            raise InputError(f"{_UNSUPPORTED[name]} is not supported, and leaving it out would change the answer")
        if name in _REFERENCE_IMPEDANCE and (ohms := card.real(0)) not in (0, Z0):
            card.warn(f"VSWR and Touchstone output are at 50 ohm, not at this card's {ohms:g} ohm")
        if name in _PRINTING + _REFERENCE_IMPEDANCE:
            return
        if name in self.geometry.cards or name == "GE":
            self._take_geometry(card)
        elif name in (*_CHANGES, "FR", *_RUNS):
            self._take_control(card)
        elif name not in _HARMLESS:
            raise InputError("this is not a NEC-2 card that labctl knows; start a comment with CM")
        self._previous = name

    def _take_geometry(self, card: Card) -> None:
        if self._end_of_geometry:
            raise InputError(f"the geometry ended at line {self._end_of_geometry.line}; move this card above that")
        self.geometry.take(card)
        if card.name == "GE":
            card.whole(0)  # Read here, so that a mistake in it is blamed on this card.
            self._end_of_geometry, self._attached = card, Attachments(self.geometry)

    def _take_control(self, card: Card) -> None:
        name, attached = card.name, self._attached
        if not attached or not attached.wires:
            raise InputError("wires (GW) and then a GE card must come before this card")
        if name in _CHANGES:
            self._last_change = card
        if self._chosen_ground is None and (detail := _ground_detail(card)):
            card.warn(f"{detail} is left out, so the results are those of the plain ground")
        if name in attached.groups:
            self._attach(card, attached)
        elif name == "GN":
            card.whole(0)
            card.reals(1, 5)
            self._ground_card = card
        elif name == "FR":
            self._sweep(card)
        elif name in _RUNS:
            self._run(attached)

    def _attach(self, card: Card, attached: Attachments) -> None:
        is_same_group = self._previous == card.name or {self._previous, card.name} == {"TL", "NT"}
        replaces = not is_same_group and attached.drop(card.name)
        adders = {"EX": attached.add_source, "LD": attached.add_load, "IS": attached.add_sheath}
        adders.get(card.name, attached.add_network)(card)
        # After a run, or with LD -1, that is what the author means.
        if replaces and self._solved is None and any(attached.groups[card.name]):
            card.warn(f"as in NEC, this replaces the earlier {card.name} cards; keep them together to use them all")

    def _run(self, attached: Attachments, *, is_last: bool = False) -> None:
        """NEC solves at each XQ or RP. Runs may differ in frequency, and in nothing else."""
        if not attached.sources:
            return
        card = self._ground_card if self._chosen_ground is None else None
        kind = card.whole(0) if card else _FREE
        soil = card.reals(4, 2) if card and kind not in (_FREE, _PERFECT) else None
        setup = [each[:] for group in attached.groups.values() for each in group], kind, soil
        if self._solved not in (None, setup) and (card := self._last_change):
            if is_last:  # xnec2c reads the whole deck before it solves.
                card.warn("this follows the last run, so NEC would ignore it; it is applied, as in xnec2c")
            else:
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

    def _settle_ground(self, end: Card) -> Soil | bool:
        if self._chosen_ground is not None:
            return self._chosen_ground
        if (card := self._ground_card) is None:
            if end.whole(0):
                end.warn("no GN card follows, so as in NEC this is free space; for a ground use --ground perfect")
            return False
        with card.blamed():
            return _ground_of(card)

    def antenna(self) -> Antenna:
        attached, end = self._attached, self._end_of_geometry
        if not (end and attached and attached.wires):
            raise InputError(f"{self._path}: a NEC deck needs wires (GW) and then a GE card; name a YAML file .yaml")
        if not attached.sources:
            raise InputError(f"{self._path}: the deck has no source; add an EX card, as in EX 0 1 1 0 1")
        self._run(attached, is_last=True)
        ground, joins_ground = self._settle_ground(end), end.whole(0) > 0
        touches_ground = any(0 in (wire.start[2], wire.end[2]) for wire in attached.wires)
        if ground and touches_ground and not joins_ground:
            end.warn("a wire touches the ground, and as in NEC it is not joined to it; write GE 1 to join it")
        if not self._frequencies:
            warn(f"{self._path}: no FR card, so NEC's 299.8 MHz is its frequency")
        if (sources := len(attached.sources)) > 1:
            warn(f"{self._path}: the impedance is that of the first source, with all {sources} driven")
        return Antenna(
            self._path.name,
            attached.wires,
            tuple(attached.sources),
            tuple(sorted(self._frequencies)) or (_DEFAULT_FREQUENCY,),
            loads=tuple(attached.loads),
            metals=tuple(attached.metals),
            nec_segments=True,
            joins_ground=joins_ground,
            coatings=(*attached.jackets, *attached.sheaths),
            networks=tuple(attached.networks),
            current_fed=attached.is_current_fed,
        ).over(ground)


def read_deck(path: Path, ground: Soil | bool | None = None) -> tuple[Antenna, Callable[[int], list[Span]]]:
    """The antenna, and a function that lists the segments of a tag."""
    deck = _Deck(path, ground)
    for card in read_cards(path):
        with card.blamed(), np.errstate(all="ignore"):  # What overflows is refused as implausible.
            deck.take(card)
    return deck.antenna(), deck.geometry.segments
