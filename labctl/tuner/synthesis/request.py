"""What a tuner is to be designed for, and the circuit whose values are to be chosen."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictInt, model_validator

from labctl.errors import InputError, counted
from labctl.rf.bands import parse_band
from labctl.rf.preferred import SeriesName
from labctl.rf.quantities import Impedance, Resistance
from labctl.rf.units import format_frequency
from labctl.schema import Name, Section, comma_items, one_or_many
from labctl.tuner.circuit import TunerCircuit
from labctl.tuner.description import UNITS, Bank, Mode, Quality, StrayCapacitance, StrayInductance, Tuner
from labctl.tuner.search.match import loss_limit

MAX_RELAYS = 24
MAX_BANK_RELAYS = 10

_LOWEST, _WIDEST = 1e4, 1e3
_TOPOLOGIES: dict[str, dict[str, Any]] = {
    "l": {"c": "shunt_c", "l": "series_l"},
    "pi": {"c_in": "shunt_c", "l": "series_l", "c_out": "shunt_c"},
    "t": {"c_in": "series_c", "l": "shunt_l", "c_out": "series_c"},
}


def _bands(value: Any) -> list[tuple[float, float]]:
    given = [band for each in one_or_many(value) for band in (comma_items(each) if isinstance(each, str) else [each])]
    if len(given) == 2 and all(isinstance(each, int | float) for each in given):
        given = [given]  # The two ends of one band, as for the other designs.
    bands = sorted(set(map(parse_band, given)))
    if bands and (bands[0][0] < _LOWEST or max(high for _, high in bands) > _WIDEST * bands[0][0]):
        raise ValueError(f"it starts at {format_frequency(bands[0][0])}; give each end its unit, as in 3.5MHz:30MHz")
    return bands


class TunerRequest(Section):
    """The keywords of `design_tuner`."""

    band: Annotated[tuple[tuple[float, float], ...], Field(max_length=20), BeforeValidator(_bands)] = ()
    relays: StrictInt | None = Field(None, ge=1, le=MAX_RELAYS)
    topology: Annotated[Literal["l", "pi", "t"], BeforeValidator(lambda name: str(name).lower())] | None = None
    split: Annotated[tuple[Annotated[int, Field(ge=1, le=MAX_BANK_RELAYS)], ...], BeforeValidator(comma_items)] = ()
    goal: Literal["coverage", "loss"] = "coverage"
    vswr: float = Field(1.5, ge=1.02, le=10)
    load_vswr: float | None = Field(None, gt=1, le=100)
    max_loss: Annotated[float, Field(gt=0, le=30), BeforeValidator(loss_limit)] = 3.0
    generator: Impedance = 50 + 0j
    binary: bool = False
    series: SeriesName | None = None
    min_l: StrayInductance | None = None
    max_l: StrayInductance | None = None
    min_c: StrayCapacitance | None = None
    max_c: StrayCapacitance | None = None
    coil_q: Quality | None = None
    capacitor_q: Quality | None = None
    stray: StrayCapacitance | None = None
    lead: StrayInductance | None = None
    relay_resistance: Annotated[Resistance, Field(le=10)] | None = None
    relay_capacitance: StrayCapacitance | None = None
    name: Name | None = None
    effort: float = Field(1.0, ge=0.01, le=100)
    seed: StrictInt = Field(0, ge=0)

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        for part, unit in (("l", "H"), ("c", "F")):
            low, high = self.limits(unit)
            if high < low or 0 in (self.max_l, self.max_c):
                raise ValueError(f"`max_{part}` must be above 0, and no less than `min_{part}`")
        return self

    @property
    def disc_vswr(self) -> float:
        """The VSWR of the loads to design for, if none are given."""
        return self.load_vswr or 10.0

    def limits(self, unit: str) -> tuple[float, float]:
        """The smallest and largest part with this unit."""
        if unit == "m":
            return 1e-4, 1e4
        low, high = (self.min_l, self.max_l) if unit == "H" else (self.min_c, self.max_c)
        return low or (1e-10 if unit == "H" else 1e-13), high or 1e-3

    def circuit(self, like: Tuner | None) -> Tuner:
        """The banks, modes, losses and strays of the design. Its values are placeholders, or those of `like`."""
        if like and self.topology:
            raise InputError("give either a topology or a tuner file to take the circuit from, not both")
        if like is None:
            kinds = _TOPOLOGIES[self.topology or "l"]
            banks = tuple(Bank(name=name, kind=kind, values=(1e-9,)) for name, kind in kinds.items())
            like = Tuner(name="design", banks=banks, modes=(Mode(name="side", kind="side"),) * (len(banks) == 2))
        TunerCircuit(like)  # Refuses opaque banks.

        def changed(section: Any, **keys: Any) -> Any:
            return section.model_copy(update={key: value for key, value in keys.items() if value is not None})

        quality = {"H": self.coil_q, "F": self.capacitor_q, "m": None}
        banks = tuple(changed(b, q=quality[UNITS[b.kind]], stray=self.stray, lead=self.lead) for b in like.banks)
        relay = changed(like.relay, resistance=self.relay_resistance, capacitance=self.relay_capacitance)
        return Tuner(name=like.name, banks=banks, modes=like.modes, relay=relay, bridge=like.bridge)

    def first_split(self, circuit: Tuner, has_values: bool) -> tuple[int, ...]:
        """The relays in each bank from which the search starts: in the circuit's own proportions."""
        banks, modes = len(circuit.banks), len(circuit.modes)
        if self.split and len(self.split) != banks:
            names = ", ".join(bank.name for bank in circuit.banks)
            raise InputError(f"the split needs one number for each of the banks {names}")
        if not (self.relays or self.split or has_values):
            raise InputError("give the number of relays, as in --relays 15")
        relays = self.relays or (sum(self.split) + modes if self.split else circuit.bits)
        if self.split and sum(self.split) + modes != relays:
            raise InputError(
                f"the split and {counted(modes, 'mode relay')} make {sum(self.split) + modes} relays, not {relays}; "
                "change one of them, or give only the split"
            )
        most = min(MAX_RELAYS, banks * MAX_BANK_RELAYS + modes)
        if not banks + modes <= relays <= most:
            raise InputError(f"this circuit can be designed with {banks + modes} to {most} relays, not {relays}")
        split = list(self.split) or [1] * banks
        while sum(split) + modes < relays:
            free = (bank for bank in range(banks) if split[bank] < MAX_BANK_RELAYS)
            split[min(free, key=lambda bank: split[bank] / circuit.banks[bank].width)] += 1
        return tuple(split)
