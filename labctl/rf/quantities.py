"""Field types for configuration files, which take quantities as people type them."""

from functools import partial
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer

from labctl.rf.units import parse_impedance, parse_quantity


def typed_in(unit: str) -> BeforeValidator:
    """Lets a float field be written with this unit."""
    return BeforeValidator(partial(parse_quantity, unit=unit), json_schema_input_type=float | str)


def _fraction(value: Any) -> Any:
    if isinstance(value, str) and value.strip().endswith("%"):
        try:
            return float(value.strip()[:-1]) / 100
        except ValueError:
            raise ValueError(f"{value!r} is not a percentage; write it like 5% or 0.05") from None
    return value


def _positive_resistance(impedance: complex) -> complex:
    if impedance.real <= 0:
        raise ValueError("the resistance must be above 0 ohm")
    return impedance


PERCENT = BeforeValidator(_fraction, json_schema_input_type=float | str)

Frequency = Annotated[float, Field(gt=0), typed_in("Hz")]
Capacitance = Annotated[float, Field(ge=0), typed_in("F")]
Inductance = Annotated[float, Field(ge=0), typed_in("H")]
Resistance = Annotated[float, Field(ge=0), typed_in("ohm")]
Length = Annotated[float, Field(ge=0), typed_in("m")]
Duration = Annotated[float, Field(ge=0), typed_in("s")]
Power = Annotated[float, Field(gt=0), typed_in("W")]
Level = Annotated[float, typed_in("dBm")]
Impedance = Annotated[
    complex,
    BeforeValidator(parse_impedance, json_schema_input_type=float | str),
    AfterValidator(_positive_resistance),
    PlainSerializer(str, when_used="json"),
]
