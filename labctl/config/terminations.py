"""A source or load as users give it: an impedance, a small circuit or a measured file."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator

from labctl.design.match.design import Termination
from labctl.errors import InputError
from labctl.io.networks.loads import read_load
from labctl.io.yaml.paths import resolve_path
from labctl.rf import twoport
from labctl.rf.rlc import is_circuit, parse_circuit
from labctl.rf.units import parse_impedance


def checked_termination(value: Any) -> complex | Path | str:
    try:
        impedance = parse_impedance(value)
    except InputError:
        if isinstance(value, str) and is_circuit(value):
            parse_circuit(value)
            return value
        if not isinstance(value, str | Path) or not (path := resolve_path(value)).exists():
            raise ValueError(
                f"{str(value)!r} is neither a file that exists nor an impedance such as 25-50j or '36ohm + 100pF'"
            ) from None
        return path
    if not 1e-9 <= impedance.real <= abs(impedance) <= 1e12:
        raise ValueError("the resistance must be above 0 ohm and finite, or no power can be transferred")
    return impedance


GivenTermination = Annotated[
    complex | Path | str, PlainValidator(checked_termination, json_schema_input_type=str | float)
]
"""Once checked, text is a circuit."""


def termination(given: complex | Path | str) -> Termination:
    if isinstance(given, str):
        return Termination(" ".join(given.split()), parse_circuit(given))
    if not isinstance(given, Path):
        return Termination.fixed(given)
    load = read_load(given)
    return Termination(given.name, lambda f: twoport.impedance(load.reflection(f)), load.frequency, load.reference)
