"""Field types for configuration files, which take quantities as people type them."""

from functools import partial
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer

from labctl.rf.units import parse_impedance, parse_quantity


def _in(unit: str) -> BeforeValidator:
    return BeforeValidator(partial(parse_quantity, unit=unit), json_schema_input_type=float | str)


def _positive_resistance(impedance: complex) -> complex:
    if impedance.real <= 0:
        raise ValueError("the resistance must be above 0 ohm")
    return impedance


Frequency = Annotated[float, Field(gt=0), _in("Hz")]
Capacitance = Annotated[float, Field(ge=0), _in("F")]
Inductance = Annotated[float, Field(ge=0), _in("H")]
Resistance = Annotated[float, Field(ge=0), _in("ohm")]
Length = Annotated[float, Field(ge=0), _in("m")]
Duration = Annotated[float, Field(ge=0), _in("s")]
Level = Annotated[float, _in("dBm")]
Impedance = Annotated[
    complex,
    BeforeValidator(parse_impedance, json_schema_input_type=float | str),
    AfterValidator(_positive_resistance),
    PlainSerializer(str, when_used="json"),
]
