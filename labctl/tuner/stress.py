"""What a code and a load ask of each part and relay, and how much power their ratings then allow."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from labctl.errors import InputError
from labctl.rf.units import parse_quantity
from labctl.tuner.description import Tuner

QUANTITIES = ("volts", "amps", "watts", "relay_volts", "relay_amps")
_WORDS = ("voltage across", "current through", "heat in", "voltage across the relay of", "current in the relay of")


class Place(NamedTuple):
    """A part with its relay, a fixed part, or a mode's relay."""

    bit: int | None
    bank: str
    part: str
    ratings: tuple[float, ...]
    """For each of QUANTITIES; infinite where there is none."""

    def limit(self, quantity: int) -> str:
        which = "fixed" if self.bit is None else f"bit {self.bit}"
        return f"the {_WORDS[quantity]} {self.part} ({self.bank}, {which})"


@lru_cache(maxsize=8)
def places(tuner: Tuner) -> Sequence[Place]:
    """Bank by bank, each with its fixed part last; then the modes."""
    found, relay = [], (tuner.relay.max_volts or math.inf, tuner.relay.max_amps or math.inf)
    for bank, field in zip(tuner.banks, tuner.fields, strict=True):
        for index, value in enumerate((*bank.values, *filter(None, [bank.fixed]))):
            given = (bank.max_volts, bank.max_amps, bank.max_watts)
            own = (ratings[index % len(ratings)] if ratings else math.inf for ratings in given)
            part = bank.model_copy(update={"values": (value,), "fixed": None}).describe(1)
            found.append(Place(field.shift + index if index < bank.width else None, bank.name, part, (*own, *relay)))
    unrated = (math.inf,) * 3
    return found + [
        Place(tuner.mode_field.shift + index, mode.name, f"the {mode.kind} mode", (*unrated, *relay))
        for index, mode in enumerate(tuner.modes)
    ]


def checked_power(power: float | str) -> float:
    if not 0 < (watts := parse_quantity(power, "W")) < 1e9:
        raise InputError(f"the power must be above 0 W, such as 100W, not {watts:g} W")
    return watts


class Stress(list[dict[str, Any]]):
    """A list with a dict for each part and each mode's relay, from `Model.stress`.

    A dict has the `bit` (None for a fixed part), the names `bank` and `part`, `volts` (peak), `amps` (rms), `watts`
    (the relay's included), `relay_volts` (peak), `relay_amps` (rms), `relay_watts`, and `safe_power` (None if it has
    no limit).

    Attributes:
        power: What the generator makes available, in watts.
        heat_watts: Dissipated in the whole tuner. The `watts` add up to it.
        safe_power: The most watts that keep every rating; infinite if the tuner has none.
        limited_by: What reaches its rating at that power, in words; None if the tuner has no ratings.
        uncertainty: An estimate of the error in the voltages and currents, as a share of the largest.
    """

    def __init__(
        self,
        parts: Iterable[dict[str, Any]],
        power: float,
        safe_power: float,
        limited_by: str | None,
        uncertainty: float,
    ) -> None:
        """Made by `Model.stress`, from the `parts` and `power`, `safe_power`, `limited_by` and `uncertainty`."""
        super().__init__(parts)
        self.power, self.safe_power, self.limited_by, self.uncertainty = power, safe_power, limited_by, uncertainty
        self.heat_watts: float = sum(part["watts"] for part in self)

    @property
    def is_within_ratings(self) -> bool:
        """Whether `power` is at most `safe_power`."""
        return self.power <= self.safe_power

    @property
    def summary(self) -> str:
        """The safe power and its limit, as a sentence."""
        doubt = f"voltages and currents are good to about {self.uncertainty:.0%}"
        if self.limited_by is None:
            return f"The tuner file has no ratings, so the safe power is not known; {doubt}."
        return f"The safe power is {float(f'{self.safe_power:.3g}'):g} W, limited by {self.limited_by}; {doubt}."

    def as_dict(self) -> dict[str, Any]:
        """The keys that a match with a power adds to its JSON."""
        return {
            "stress": list(self),
            "power": self.power,
            "heat_watts": self.heat_watts,
            "safe_power": self.safe_power if self.limited_by else None,
            "limited_by": self.limited_by,
            "stress_uncertainty": self.uncertainty,
        }
