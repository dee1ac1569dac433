import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError

from labctl.errors import InputError
from labctl.rf.quantities import Capacitance, Frequency, Impedance
from labctl.rf.units import (
    format_frequency,
    format_impedance,
    format_quantity,
    parse_impedance,
    parse_quantity,
)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("7.1MHz", "Hz", 7.1e6),
        (" 7100 kHz ", "Hz", 7.1e6),
        ("7.1\N{NO-BREAK SPACE}mhz", "Hz", 7.1e6),
        ("7.1M", "Hz", 7.1e6),
        ("7.1e6", "Hz", 7.1e6),
        (7_100_000, "Hz", 7.1e6),
        ("15pF", "F", 15e-12),
        ("15 PF", "F", 15e-12),
        ("15p", "F", 15e-12),
        ("4n7", "F", 4.7e-9),
        ("2u2H", "H", 2.2e-6),
        ("4k7", "ohm", 4700),
        ("0.1uH", "H", 1e-7),
        (".1 \N{MICRO SIGN}H", "H", 1e-7),
        ("0.1\N{GREEK SMALL LETTER MU}H", "H", 1e-7),
        ("30mohm", "ohm", 0.03),
        ("1 M\N{OHM SIGN}", "ohm", 1e6),
        ("1.2k", "ohm", 1200),
        ("20ms", "s", 0.02),
        ("2 min", "s", 120),
        ("1h", "s", 3600),
        ("1.5m", "m", 1.5),
        ("15cm", "m", 0.15),
        ("15mm", "m", 0.015),
        ("\N{MINUS SIGN}10 dBm", "dBm", -10),
    ],
)
def test_quantities_as_people_type_them(text, unit, value):
    assert parse_quantity(text, unit) == value


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("15pF", "H"),
        ("1uH", "F"),
        ("1MF", "F"),
        ("7MHz 5", "Hz"),
        ("10ft", "m"),
        ("10f", "m"),
        ("20MS", "s"),
        ("15MM", "m"),
        ("20m", "s"),
        ("20m", "Hz"),
        ("1mW", "dBm"),
        ("", "Hz"),
        ("nan", "Hz"),
        ("1e999", "Hz"),
        (float("inf"), "Hz"),
        pytest.param(10**400, "Hz", id="huge"),
        (True, "Hz"),
        (None, "Hz"),
    ],
)
def test_what_is_no_such_quantity_is_refused(text, unit):
    with pytest.raises(InputError, match="write it like"):
        parse_quantity(text, unit)


@pytest.mark.parametrize("text", ["7,1MHz", "7,100 kHz"])
def test_a_comma_is_never_guessed_at(text):
    with pytest.raises(InputError, match="comma"):
        parse_quantity(text, "Hz")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("25-50j", 25 - 50j),
        ("25 - j50", 25 - 50j),
        ("25 \N{MINUS SIGN} j 50 \N{OHM SIGN}", 25 - 50j),
        ("(25+50j)", 25 + 50j),
        ("1e2+1e-1i ohm", 100 + 0.1j),
        ("-j50", -50j),
        ("250j", 250j),
        ("50 ohm", 50),
        ("1.2k", 1200),
        (25 - 50j, 25 - 50j),
    ],
)
def test_impedances_as_people_type_them(text, value):
    assert parse_impedance(text) == value


@pytest.mark.parametrize(
    "text", ["25 50j", "25j50", "25-j", "25,5-j50", "1e999+1j", "", True, pytest.param(10**400, id="huge")]
)
def test_what_is_no_impedance_is_refused(text):
    with pytest.raises(InputError, match="not an impedance"):
        parse_impedance(text)


def test_formats():
    assert format_frequency(14_175_000) == "14.175 MHz"
    assert format_quantity(999.99e-12, "F") == "1 nF"
    assert format_quantity(0, "H") == "0 H"
    assert format_impedance(25 - 50j) == "25.0 - j50.0 ohm"


@given(st.floats(1e-13, 1e-3), st.sampled_from(["F", "H", "ohm", "s", "m"]))
def test_what_is_printed_reads_back(value, unit):
    assert parse_quantity(format_quantity(value, unit), unit) == pytest.approx(value, rel=1e-3, abs=0)


@pytest.mark.parametrize(("kind", "text"), [(Frequency, "0Hz"), (Capacitance, "-1pF"), (Impedance, "-j50")])
def test_fields_refuse_values_out_of_range(kind, text):
    with pytest.raises(ValidationError):
        TypeAdapter(kind).validate_python(text)


def test_an_impedance_field_survives_json():
    field = TypeAdapter(Impedance)
    assert field.validate_json(field.dump_json(25.5 - 50j)) == 25.5 - 50j
