import numpy as np
import pytest
from pydantic import ValidationError

from labctl.errors import InputError
from labctl.tuner.description import Bank, BitField, Tuner

C = {"name": "c", "kind": "series_c", "values": ["10pF", "22pF", "47pF"]}
L = {"name": "l", "kind": "series_l", "values": ["1uH", "2uH"]}
MODES = [{"name": "side", "kind": "side"}, {"name": "bypass", "kind": "bypass"}]
TUNER = Tuner(name="small", banks=[C, L], modes=MODES)


def test_bits_count_on_from_bank_to_bank_and_then_the_modes():
    assert TUNER.bits == 7
    assert TUNER.settings(0b01_10_011) == {"c": 3, "l": 2, "side": 1, "bypass": 0}
    assert TUNER.describe(0b01_10_011) == {"c": "32 pF", "l": "2 uH", "side": "on", "bypass": "off"}


def test_modes_choose_the_stages():
    c, coils = TUNER.fields
    assert [TUNER.stages(mode << 5) for mode in range(4)] == [(c, coils), (coils, c), (), ()]


def test_a_field_reads_and_writes_arrays_of_codes():
    field, codes = BitField(2, 3), np.array([0b1_101_11, 0])
    assert field.of(codes).tolist() == [0b101, 0]
    assert field.put(codes, 0b010).tolist() == [0b1_010_11, 0b010_00]


def test_the_base_code_is_closest_to_a_through_unless_given():
    assert TUNER.base_code == 0b00_111
    assert Tuner(name="x", banks=[C | {"base": 0}, L | {"base": 1}]).base_code == 0b01_000


def test_nominal_values():
    assert Bank(**C, fixed="5pF").describe(0b101) == "62 pF"
    bypassed = Bank(name="c", kind="bypassed_c", values=["30pF", "60pF"])
    assert [bypassed.describe(setting) for setting in range(4)] == ["shorted", "30 pF", "60 pF", "20 pF"]
    assert Bank(name="x", kind="opaque", bits=4).describe(9) == "9"


def test_a_tuner_survives_json():
    tuner = Tuner(name="x", banks=[C | {"q": 500}, {"name": "o", "kind": "opaque", "bits": 2}], modes=MODES)
    assert Tuner.model_validate_json(tuner.model_dump_json()) == tuner


@pytest.mark.parametrize("code", [-1, 128])
def test_codes_out_of_range_are_refused(code):
    with pytest.raises(InputError, match="0 to 127"):
        TUNER.check_code(code)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"banks": [C | {"values": [15]}]}, "with its unit"),
        ({"banks": [C | {"values": ["1uH"]}]}, "not a quantity in F"),
        ({"banks": [C | {"values": []}]}, "needs `values`"),
        ({"banks": [C | {"kind": "opaque"}]}, "takes `bits: N`"),
        ({"banks": [C | {"coupling": 0.1}]}, "`coupling` has no meaning"),
        ({"banks": [C | {"base": 8}]}, "below 8"),
        ({"banks": [C | {"stray": 4}]}, "with its unit"),
        ({"banks": [C | {"lead": 10}]}, "with its unit"),
        ({"banks": [C | {"q": True}]}, "number"),
        ({"bridge": 6}, "with its unit"),
        ({"relay": {"capacitance": 0.5}}, "with its unit"),
        ({"banks": [C, C]}, "used twice"),
        ({"banks": [{"name": n, "kind": "opaque", "bits": 16} for n in "abc"]}, "limit is 32"),
        ({"modes": [{"name": n, "kind": "side"} for n in "ab"]}, "at most one side"),
        ({"version": 2}, "upgrade labctl"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(ValidationError, match=message):
        Tuner.model_validate({"name": "x", "banks": [C]} | keys)
