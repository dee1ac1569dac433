"""What a tuner is: banks of switched parts, mode relays, and how a code's bits map to them."""

import math
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, BeforeValidator, Field, StrictInt, ValidationInfo, model_validator

from labctl.errors import InputError
from labctl.rf.arrays import Flags, Integers
from labctl.rf.quantities import Capacitance, Inductance, Power, Resistance, typed_in
from labctl.rf.units import parse_quantity
from labctl.schema import Name, Section, Version, one_or_many

MAX_BITS = 32
MAX_BANK_BITS = 16
MAX_MODES = 4

Kind = Literal["shunt_c", "series_c", "bypassed_c", "series_l", "shunt_l", "line", "opaque"]
UNITS = {"shunt_c": "F", "series_c": "F", "bypassed_c": "F", "series_l": "H", "shunt_l": "H", "line": "m"}

# One unit for each kind of part, so that settings compare at a glance.
SHOWN_IN = {"F": ("pF", 1e-12), "H": ("uH", 1e-6), "m": ("m", 1.0)}
# Anything larger is a number whose unit was forgotten.
_LARGEST = {"F": 1e-3, "H": 1e-2, "m": 1e4}


def _part_value(value: object, info: ValidationInfo) -> float:
    unit = UNITS.get(info.data.get("kind", ""))
    if unit is None:
        return 1.0  # The kind is wrong or takes no values, and that is reported instead.
    number = parse_quantity(value, unit)
    if not 0 < number <= _LARGEST[unit]:
        raise ValueError(
            f"{value!r} is not a plausible part; give a value above 0 with its unit, like 15pF, 0.1uH or 1.5m"
        )
    return number


PartValue = Annotated[float, BeforeValidator(_part_value, json_schema_input_type=float | str)]


def _uniform_values(kind: str, step: object, bits: object, up_to: object) -> list[float]:
    """Parts whose sums are every multiple of the step: doubling, and then whatever is left of the limit."""
    if kind in ("opaque", "bypassed_c"):
        raise ValueError(f"a {kind} bank has no equal steps; remove `step`")
    if (bits is None) == (up_to is None):
        raise ValueError("`step` needs either `bits: N` or `up_to`, the largest sum of the switched parts")
    size = parse_quantity(step, UNITS[kind])
    if not 0 < size <= _LARGEST[UNITS[kind]]:
        raise ValueError(f"{step!r} is not a plausible step; give it above 0 with its unit, like 15pF, 0.1uH or 1.5m")
    if up_to is None:
        if type(bits) is not int or not 1 <= bits <= MAX_BANK_BITS:
            raise ValueError(f"`bits` must be a whole number from 1 to {MAX_BANK_BITS}")
        steps = (1 << bits) - 1
    else:
        ratio = parse_quantity(up_to, UNITS[kind]) / size
        if not (0.5 < ratio < (1 << MAX_BANK_BITS) - 0.5 and math.isclose(ratio, round(ratio), rel_tol=1e-6)):
            raise ValueError(f"`up_to` must be a whole number of steps below {1 << MAX_BANK_BITS}, not {ratio:g}")
        steps = round(ratio)
    doubling = [1 << bit for bit in range(steps.bit_length() - 1)]
    return [float(f"{size * weight:.12g}") for weight in (*doubling, steps - sum(doubling))]


def _plausible_stray(value: float) -> float:
    if value > 1e-3:
        raise ValueError(f"{value:g} is not a plausible stray; give it with its unit, like 4pF or 10nH")
    return value


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false")
    return value


StrayCapacitance = Annotated[Capacitance, AfterValidator(_plausible_stray)]
StrayInductance = Annotated[Inductance, AfterValidator(_plausible_stray)]
Quality = Annotated[float, Field(gt=0), BeforeValidator(_not_a_flag)]

_Volts = Annotated[float, Field(gt=0), typed_in("V")]
_Amps = Annotated[float, Field(gt=0), typed_in("A")]
_EACH = BeforeValidator(one_or_many, json_schema_input_type=float | str | list[float | str])
RATINGS = {"max_volts", "max_amps", "max_watts"}

Setting = Annotated[StrictInt, Field(ge=0)]
Rule = dict[Name, Annotated[tuple[Setting, ...], BeforeValidator(one_or_many, json_schema_input_type=int | list[int])]]
"""Forbids the codes in which every bank or mode that it names has one of the given settings."""

_KEYS_OF_SOME_KINDS = {
    "coupling": ("series_l", "shunt_l"),
    "impedance": ("line",),
    "velocity_factor": ("line",),
    "q": tuple(UNITS),
    "fixed": tuple(UNITS),
    "bits": ("opaque",),
}


@lru_cache(maxsize=64)
def _allowed_settings(width: int, select: str, forbidden: tuple[int, ...]) -> Flags:
    settings = np.arange(1 << width)
    return np.asarray(((np.bitwise_count(settings) == 1) | (select == "any")) & ~np.isin(settings, forbidden))


class Bank(Section):
    """Parts of one kind, each behind its own relay. A set bit puts its part in circuit."""

    name: Name
    kind: Kind
    values: tuple[PartValue, ...] = Field((), max_length=MAX_BANK_BITS, description="nominal, from bit 0 up")
    bits: StrictInt | None = Field(None, ge=1, le=MAX_BANK_BITS, description="of an opaque bank, or with `step`")
    # Shorthand for `values`, which alone is kept.
    step: PartValue | None = Field(None, exclude=True, description="instead of `values`: the smallest part")
    up_to: PartValue | None = Field(None, exclude=True, description="with `step`: the largest sum of the parts")
    fixed: PartValue | None = Field(None, description="one more part, always in circuit")
    q: Quality | None = Field(None, description="of each part, at every frequency; lossless if absent")
    coupling: float = Field(0.0, ge=-0.5, le=0.5, description="coefficient between neighbouring coils")
    stray: StrayCapacitance = Field(0.0, description="from the bank's signal path to ground, in all")
    lead: StrayInductance = Field(0.0, description="of the wiring along the signal path, in all")
    impedance: Resistance = Field(50.0, gt=0, description="of a line")
    velocity_factor: float = Field(1.0, gt=0, le=1, description="of a line")
    base: StrictInt | None = Field(None, ge=0, description="a setting that transmits well")
    select: Literal["any", "one"] = Field("any", description="with `one`, exactly one of its bits is set")
    forbidden: tuple[Setting, ...] = Field((), description="settings that must never be commanded")
    max_volts: Annotated[tuple[_Volts, ...], _EACH] = Field((), description="peak; one for all the parts, or one each")
    max_amps: Annotated[tuple[_Amps, ...], _EACH] = Field((), description="rms; the same")
    max_watts: Annotated[tuple[Power, ...], _EACH] = Field((), description="dissipated; the same")

    @model_validator(mode="before")
    @classmethod
    def _values_from_steps(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or keys.get("step") is None or keys.get("kind") not in get_args(Kind):
            return keys
        if keys.get("values"):
            raise ValueError("give either `values` or `step`, not both")
        rest = dict(keys)
        values = _uniform_values(keys["kind"], rest.pop("step"), rest.pop("bits", None), rest.pop("up_to", None))
        return rest | {"values": values}

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        if self.kind == "opaque" and (self.values or self.bits is None):
            raise ValueError("an opaque bank takes `bits: N` and no `values`")
        if self.kind != "opaque" and not self.values:
            raise ValueError(f"a {self.kind} bank needs `values`, one for each relay")
        if self.up_to is not None:
            raise ValueError("`up_to` goes with `step`; remove it, or give `step` instead of `values`")
        for key, kinds in _KEYS_OF_SOME_KINDS.items():
            if self.kind not in kinds and getattr(self, key) != Bank.model_fields[key].default:
                raise ValueError(f"`{key}` has no meaning for a {self.kind} bank; remove it")
        for key in sorted(RATINGS):
            if len(getattr(self, key)) not in (0, 1, parts := self.width + bool(self.fixed)):
                raise ValueError(f"give `{key}` one value, or {parts}: one for each part, with any `fixed` one last")
        if self.base is not None and self.base >> self.width:
            raise ValueError(f"`base` must be below {1 << self.width}")
        if max(self.forbidden, default=0) >> self.width:
            raise ValueError(f"the `forbidden` settings must be below {1 << self.width}")
        if self.is_restricted and not self.allowed.any():
            raise ValueError("every setting is forbidden; allow at least one")
        if self.base is not None and not self.allowed[self.base]:
            raise ValueError(f"`base` must be an allowed setting, such as {self.allowed.argmax()}")
        return self

    @property
    def is_restricted(self) -> bool:
        return self.select == "one" or bool(self.forbidden)

    @property
    def allowed(self) -> Flags:
        """For each setting, whether the bank's own keys allow it."""
        return _allowed_settings(self.width, self.select, self.forbidden)

    @property
    def width(self) -> int:
        """The number of relays."""
        return self.bits or len(self.values)

    @property
    def base_setting(self) -> int:
        """The setting closest to a plain through."""
        if self.base is not None:
            return self.base
        is_largest = self.kind in ("series_c", "shunt_l")
        if self.is_restricted:
            return int(np.flatnonzero(self.allowed)[-is_largest])
        return (1 << self.width) - 1 if is_largest else 0

    def nominal(self, setting: int) -> float | None:
        """The value in circuit at a setting, in SI units; None if opaque or if bypassed whole."""
        parts = [value for bit, value in enumerate(self.values) if setting >> bit & 1]
        if self.fixed:
            parts.append(self.fixed)
        if self.kind == "bypassed_c":
            return 1 / sum(1 / part for part in parts) if parts else None
        return None if self.kind == "opaque" else float(sum(parts))

    def describe(self, setting: int) -> str:
        """The nominal value at a setting, as text such as "120 pF"."""
        value = self.nominal(setting)
        if value is None:
            return str(setting) if self.kind == "opaque" else "shorted"
        unit, size = SHOWN_IN[UNITS[self.kind]]
        return f"{float(f'{value / size:.4g}'):g} {unit}"


class Mode(Section):
    """A relay that changes the circuit as a whole. Its bit comes after those of the banks."""

    name: Name
    kind: Literal["side", "bypass", "opaque"] = Field(
        description="set, a side bit reverses the order of the banks and a bypass bit leaves them all out"
    )


class Relay(Section):
    resistance: Resistance = Field(0.0, description="of a closed contact")
    capacitance: StrayCapacitance = Field(0.0, description="across an open contact")
    max_volts: _Volts | None = Field(None, description="peak, across an open contact")
    max_amps: _Amps | None = Field(None, description="rms, through a closed contact")


class BitField(NamedTuple):
    """Neighbouring bits of a code."""

    shift: int
    width: int

    @property
    def size(self) -> int:
        return 1 << self.width

    @property
    def mask(self) -> int:
        return (self.size - 1) << self.shift

    def of(self, code: Any) -> Any:
        """The field's setting in a code, or in each of an array of codes."""
        return (code >> self.shift) & (self.size - 1)

    def put(self, code: Any, setting: Any) -> Any:
        """The code with this field changed to a setting."""
        return (code & ~self.mask) | (setting << self.shift)


class Tuner(Section):
    """A tuner file: banks of switched parts, and mode relays. Read one with `load_tuner`.

    A code has one bit for each relay: first those of the banks, in order, then those of the modes.

    Attributes:
        name: Used in messages and reports.
        banks: In order from the transmitter to the antenna.
        modes: Relays that change the circuit as a whole.
        relay: The contacts' resistance (ohms), capacitance (farads) and ratings.
        bridge: The stray capacitance from input to output, in farads.
        forbidden: Codes, and combinations of settings by name, that must never be commanded.
    """

    version: Version = 1
    name: Name
    banks: tuple[Bank, ...] = Field(min_length=1, description="in order from transmitter to antenna")
    modes: tuple[Mode, ...] = Field((), max_length=MAX_MODES)
    relay: Relay = Relay()
    bridge: StrayCapacitance = Field(0.0, description="stray from the input to the output")
    forbidden: tuple[Setting | Rule, ...] = Field((), max_length=1000, description="codes, or settings by name")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        names = [bank.name for bank in self.banks] + [mode.name for mode in self.modes]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(f"the name {repeated[0]!r} is used twice; give each bank and mode its own")
        if self.bits > MAX_BITS:
            raise ValueError(f"the tuner has {self.bits} bits, and the limit is {MAX_BITS}")
        for kind in ("side", "bypass"):
            if sum(mode.kind == kind for mode in self.modes) > 1:
                raise ValueError(f"a tuner has at most one {kind} mode")
        if self.is_rated and (self.opaque_names or any(bank.kind == "line" for bank in self.banks)):
            raise ValueError("ratings can be checked only if every part is a coil or a capacitor; remove them")
        for rule in self.forbidden:
            self._check_rule(rule)
        if self.forbidden and self.allowed_near(self._plain_code) is None:
            raise ValueError("no code near a plain through is allowed; give the banks a `base` that is")
        return self

    def _check_rule(self, rule: int | dict[str, tuple[int, ...]]) -> None:
        if isinstance(rule, int):
            return self.check_range(rule)
        if not rule or rule.keys() - self.named_fields.keys():
            raise ValueError(f"an item of `forbidden` is a code, or settings of {', '.join(self.named_fields)} by name")
        for name, settings in rule.items():
            if max(settings, default=0) >= (size := self.named_fields[name].size):
                raise ValueError(f"the `forbidden` settings of {name} must be below {size}")

    def __hash__(self) -> int:
        return hash((self.name, self.banks, self.modes))  # The rules are mappings.

    @property
    def is_rated(self) -> bool:
        """Whether any part or relay has a rating."""
        return any(getattr(owner, key, None) for owner in (*self.banks, self.relay) for key in RATINGS)

    def has_parts_of(self, other: "Tuner") -> bool:
        """Whether the `other` has as many parts of the same kinds, whatever their values."""
        mine, theirs = ([(b.kind, b.width, not b.fixed) for b in tuner.banks] for tuner in (self, other))
        return mine == theirs

    def rated_as(self, other: "Tuner") -> "Tuner":
        """This tuner with the ratings of the `other`, if that has the same parts."""
        if not self.has_parts_of(other):
            return self
        *banks, relay = (
            mine.model_copy(update=theirs.model_dump(include=RATINGS))
            for mine, theirs in zip((*self.banks, self.relay), (*other.banks, other.relay), strict=True)
        )
        return self.model_copy(update={"banks": tuple(banks), "relay": relay})

    @cached_property
    def is_restricted(self) -> bool:
        """Whether `select` or `forbidden` rules out some codes."""
        return bool(self.forbidden) or any(bank.is_restricted for bank in self.banks)

    def allows(self, codes: ArrayLike, *, in_passing: bool = False) -> Flags:
        """For each of the tuner's `codes`, whether it is allowed. `in_passing`, a `select: one` bank may be open."""
        array = np.asarray(codes, dtype=np.int64)
        allowed = np.ones(array.shape, dtype=bool)
        for bank, field in zip(self.banks, self.fields, strict=True):
            if bank.is_restricted:
                is_open = field.of(array) == 0 if in_passing and bank.select == "one" else False
                allowed &= bank.allowed[field.of(array)] | is_open
        for rule in self.forbidden:
            if isinstance(rule, int):
                allowed &= array != rule
            else:
                allowed &= ~np.all([np.isin(self.named_fields[name].of(array), rule[name]) for name in rule], axis=0)
        return allowed

    def allowed_near(self, code: int, keep: int = 0) -> int | None:
        """The code, or an allowed one that differs in up to two banks and not in the bits of `keep`; else None."""
        if not self.is_restricted or self.allows(code):
            return code
        free = [(bank, field) for bank, field in zip(self.banks, self.fields, strict=True) if not field.mask & keep]
        for changed in (*combinations(free, 1), *combinations(free, 2)):
            codes = np.array([code])
            for bank, field in changed:
                settings = np.flatnonzero(bank.allowed)
                nearest = settings[np.argsort(np.abs(settings - field.of(code)), kind="stable")[:256]]
                codes = field.put(codes[:, None], nearest).ravel()
            if len(found := codes[self.allows(codes)]):
                return int(found[0])
        return None

    def __repr__(self) -> str:
        return f"<tuner {self.name}, {self.bits} bits: {', '.join(self.named_fields)}>"

    @cached_property
    def fields(self) -> tuple[BitField, ...]:
        """Where each bank's bits lie."""
        widths = [bank.width for bank in self.banks]
        return tuple(BitField(sum(widths[:index]), width) for index, width in enumerate(widths))

    @cached_property
    def mode_field(self) -> BitField:
        """Where the modes' bits lie."""
        return BitField(sum(bank.width for bank in self.banks), len(self.modes))

    @property
    def bits(self) -> int:
        """The number of relays, and so of bits in a code."""
        return self.mode_field.shift + self.mode_field.width

    @property
    def base_code(self) -> int:
        """The allowed code closest to a plain through, with every mode bit clear."""
        return self.allowed_near(self._plain_code) or 0

    @property
    def _plain_code(self) -> int:
        return sum(bank.base_setting << field.shift for bank, field in zip(self.banks, self.fields, strict=True))

    @property
    def opaque_names(self) -> list[str]:
        """Of the banks and modes whose contents are unknown."""
        parts: tuple[Bank | Mode, ...] = (*self.banks, *self.modes)
        return [part.name for part in parts if part.kind == "opaque"]

    def mode_mask(self, kind: str) -> int:
        """The bits of a code that belong to modes of this kind."""
        return sum(1 << self.mode_field.shift + i for i, mode in enumerate(self.modes) if mode.kind == kind)

    def stages(self, code: int) -> tuple[BitField, ...]:
        """The banks that the signal passes in this code's mode, from transmitter to antenna."""
        if code & self.mode_mask("bypass"):
            return ()
        return self.fields[::-1] if code & self.mode_mask("side") else self.fields

    def settings(self, code: int) -> dict[str, int]:
        """Split a code into settings.

        Args:
            code: A code of this tuner.

        Returns:
            The setting of each bank and each mode, by name.
        """
        return {name: code >> shift & (1 << width) - 1 for name, (shift, width) in self.named_fields.items()}

    @cached_property
    def named_fields(self) -> dict[str, BitField]:
        """Where the bits of each bank and each mode lie, by name."""
        banks = {bank.name: field for bank, field in zip(self.banks, self.fields, strict=True)}
        return banks | {mode.name: BitField(self.mode_field.shift + i, 1) for i, mode in enumerate(self.modes)}

    def describe(self, code: int) -> dict[str, str]:
        """Describe a code for people to read.

        Args:
            code: A code of this tuner.

        Returns:
            Each bank's nominal value, such as "120 pF", and each mode's state, by name.
        """
        settings = self.settings(code)
        banks = {bank.name: bank.describe(settings[bank.name]) for bank in self.banks}
        return banks | {mode.name: "on" if settings[mode.name] else "off" for mode in self.modes}

    def check_code(self, code: int) -> None:
        """Raise InputError unless the tuner has this code, and allows it."""
        self.check_range(code)
        if self.is_restricted and not self.allows(code):
            for bank, field in zip(self.banks, self.fields, strict=True):
                if bank.select == "one" and (closed := int(field.of(code)).bit_count()) != 1:
                    raise InputError(
                        f"code {code} sets {closed} bits of the bank {bank.name}, which has `select: one`; "
                        f"give a code that sets exactly one, such as {self.base_code}"
                    )
            raise InputError(f"code {code} is `forbidden` in the tuner file of {self.name}; give another")

    def check_range(self, code: int) -> None:
        """Raise InputError unless the tuner has this code, allowed or not."""
        if not 0 <= code < 1 << self.bits:
            raise InputError(f"{self.name} has no code {code}; its codes run from 0 to {(1 << self.bits) - 1}")

    def checked_codes(self, codes: ArrayLike) -> Integers:
        """Return a list of codes as an array. Raise InputError unless the tuner has them all."""
        array = np.asarray(codes)
        if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
            raise InputError(f"give the codes as a list of whole numbers, each below {1 << self.bits}")
        if array.size:
            self.check_range(int(array.min()))
            self.check_range(int(array.max()))
        return array.astype(np.int64)


def bypass_code(tuner: Tuner) -> int:
    """With the tuner's bypass relay set, or else the code nearest a plain through."""
    found = tuner.allowed_near(tuner.base_code | tuner.mode_mask("bypass"))
    return tuner.base_code if found is None else found


NO_TUNER = Tuner.model_construct(name="device", banks=())
"""Stands for a network without relays. Its one code is 0."""
