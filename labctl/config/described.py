"""The `instruments` section of a bench file: supplies, meters and chambers, described by their commands."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt, ValidationInfo, WrapValidator, model_validator
from pydantic.json_schema import SkipJsonSchema

from labctl.errors import InputError
from labctl.rf.quantities import Duration
from labctl.rf.units import parse_quantity
from labctl.schema import Section, one_or_many

PLACEHOLDER = re.compile(r"\{(?::(\+?(?:0?\d{1,2})?(?:d|(?:\.\d{1,2})?[feEg])))?\}")
"""Where a `set` command takes its value, with a number's format if it has one."""
_DIGITS = ".12g"


def _one_line(command: str) -> str:
    if not (command.strip() and command.isascii() and command.isprintable()):
        raise ValueError("a command is one line of plain ASCII; labctl adds the `terminator`")
    return command


def _command_or_function(value: Any, _: object) -> Any:
    if value is None or callable(value):
        return value
    if not isinstance(value, str):
        raise ValueError('expected a command in quotes, such as "VOLT {}" or "VOLT?"')
    return _one_line(str(value))


def _in_own_unit(value: object, info: ValidationInfo) -> float:
    return parse_quantity(value, info.data.get("unit", ""))


def _identifier(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,59}", name):
        raise ValueError("a name starts with a letter, and has only letters, digits, `_` and `-`")
    return name


Identifier = Annotated[str, AfterValidator(_identifier)]
_Line = Annotated[str, AfterValidator(_one_line)]
_Lines = Annotated[tuple[_Line, ...], BeforeValidator(one_or_many)]
_Access = Annotated[str | SkipJsonSchema[Callable[..., Any]] | None, WrapValidator(_command_or_function)]
_Value = Annotated[float, BeforeValidator(_in_own_unit, json_schema_input_type=float | str)]


class Parameter(Section):
    """One quantity that an instrument sets, reads, or both. From Python, `set` and `get` may be functions."""

    unit: str = Field("", max_length=20, pattern=r"^\S*$")
    set: _Access = Field(None, description='a command with {} for the value, such as "VOLT {}"')
    get: _Access = Field(None, description="a query whose reply is a number")
    min: _Value | None = None
    max: _Value | None = None
    safe: _Value | None = Field(None, description="the value that it is left at")
    within: _Value | None = Field(None, gt=0, description="how near to the set point the reading must be")
    soak: Duration = Field(0.0, description="for how long it must have been there")
    patience: Duration | None = Field(None, gt=0, description="the longest wait for it to get there")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.set is None and self.get is None:
            raise ValueError("a parameter needs `set`, `get` or both")
        if self.set is None and (idle := self.model_fields_set & {"min", "max", "safe", "within", "soak", "patience"}):
            raise ValueError(f"`{sorted(idle)[0]}` is for a value that is set; add `set`, or remove it")
        if self.within and self.get is None:
            raise ValueError("`within` needs `get`, to read the value back")
        if isinstance(self.set, str):
            rest, places = PLACEHOLDER.subn("", self.set)
            if places != 1 or re.search("[{}]", rest):
                raise ValueError('`set` needs one {} for the value, as in "VOLT {}", "VOLT {:.3f}" or "RANGE {:d}"')
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("`min` is above `max`")
        if self.safe is not None:
            self.checked("`safe`", self.safe)
        return self

    def text(self, value: float) -> str:
        return f"{value:.10g} {self.unit}".rstrip()

    def checked(self, name: str, value: object) -> float:
        """The value as a number. Raises InputError unless the parameter may be set to it."""
        if self.set is None:
            raise InputError(f"{name} can only be read; give it a `set` command, or list it under `log`")
        number = parse_quantity(value, self.unit)
        for key, limit, sign in (("min", self.min, -1), ("max", self.max, 1)):
            if limit is not None and sign * (number - limit) > 0:
                raise InputError(f"{name} cannot be {self.text(number)}, as its `{key}` is {self.text(limit)}")
        if isinstance(self.set, str) and not math.isclose(sent := float(self._number(number)), number, rel_tol=1e-9):
            raise InputError(f"{name} cannot be {self.text(number)}, which its `set` command would round to {sent:g}")
        try:
            getattr(self.set, "validate", float)(number)
        except (ValueError, TypeError) as error:
            raise InputError(f"{name} cannot be {self.text(number)}: {error}") from None
        return number

    def _number(self, value: float) -> str:
        found = PLACEHOLDER.search(str(self.set))
        style = found[1] if found and found[1] else _DIGITS
        return format(round(value) if style.endswith("d") else value, style)

    def command(self, value: float) -> str:
        """Only a number can reach it."""
        return PLACEHOLDER.sub(self._number(value), str(self.set))

    def tolerance(self, value: float) -> float:
        """Without `within`, enough for an instrument that rounds its set point."""
        return self.within or 0.01 * abs(value) + 0.001 * (max(abs(self.min or 0), abs(self.max or 0)) or 1)


class Described(Section):
    resource: str | None = Field(None, description="a VISA resource name; left out to simulate it")
    timeout: Duration = Field(10.0, gt=0)
    parameters: dict[Identifier, Parameter] = Field(min_length=1)
    identify: _Line | None = Field("*IDN?", description="the query for its identity; null if it has none")
    identity: _Line | None = Field(None, description="text that the identity must contain")
    errors: _Line | None = Field(None, description='the query for its error queue, such as "SYST:ERR?"')
    setup: _Lines = Field((), description='commands sent before it is used, such as "OUTP ON"')
    shutdown: _Lines = Field((), description='commands that make it safe, such as "OUTP OFF"')
    terminator: Literal["lf", "crlf", "cr"] = "lf"
    baud_rate: StrictInt = 9600
    parity: Literal["none", "even", "odd"] = "none"

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.identity and not self.identify:
            raise ValueError("`identity` needs the query `identify`")
        for command in (*self.setup, *self.shutdown):
            if "?" in command:
                raise ValueError(f"`setup` and `shutdown` take no queries, as no reply is read; remove {command!r}")
        return self

    @property
    def driver(self) -> str:
        """What `labctl probe` shows in the place of a driver's name."""
        return "described" if self.has_commands else "python"

    @property
    def has_commands(self) -> bool:
        """False if it is all Python functions, which need no connection."""
        accesses = (access for each in self.parameters.values() for access in (each.set, each.get))
        return bool(self.setup or self.shutdown) or any(isinstance(access, str) for access in accesses)


VNA_PARAMETERS = {
    "vna.power": Parameter.model_construct(unit="dBm", set=float, min=-100.0, max=30.0),
    "vna.if_bandwidth": Parameter.model_construct(unit="Hz", set=float, min=1.0),
}
"""The settings of the VNA that a sweep may step."""


def parameter_named(parameters: Mapping[str, Parameter], name: str) -> Parameter:
    if name not in parameters:
        raise InputError(f"the bench has no parameter {name!r}; its parameters are {', '.join(parameters)}")
    return parameters[name]
