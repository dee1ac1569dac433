from dataclasses import replace

import pytest

from labctl.errors import InputError, LabctlWarning
from labctl.io.antenna_file import read_antenna
from labctl.io.nec.expressions import evaluate

WIRE = "GW 1 11 0 -5 10 0 5 10 0.001"
REST = "GE 0\nEX 0 1 6 0 1 0\nFR 0 1 0 0 14.2 0\n"
DIPOLE = f"CE\n{WIRE}\n{REST}"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "a.nec").write_bytes(text.encode(encoding))
        antenna = read_antenna(tmp_path / "a.nec", **options)
        return replace(antenna, wires=tuple(replace(wire, label="") for wire in antenna.wires))

    return read


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1+2*3^2", 19),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("(1+X)/2", 2),
        ("SIN(30)*sqr(16)", 2),
        ("atn(1)", 45),
        ("1.e-3", 0.001),
        (".5mm", 0.0005),
        ("2*3ft", 1.8288),
        ("x in", 0.0762),
        ("15pF", 15e-12),
        ("#12", 0.0010263),
        ("2*pi", 6.2832),
    ],
)
def test_expressions(text, value):
    assert evaluate(text, {"x": 3.0}.get) == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize("text", ["", "1/0", "9^9^9^9", "(1", "2x", "y", "open(1)", "sqr(-1)", "1..2", "(" * 5000])
def test_bad_expressions(text):
    with pytest.raises(InputError):
        evaluate(text, {"x": 3.0}.get)


@pytest.mark.parametrize(
    "text",
    [
        DIPOLE.replace(" ", "\t").lower(),
        DIPOLE.replace(" ", ","),
        DIPOLE.replace(" ", ", ").replace("\n", "\r\n"),
        "' it's a dipole\nGW1,11,0,-5,10,0,5,10,1mm 'the wire\n\nGE\nEK\nEX 0 1 6\nFR 0 0 0 0 14.2\nXQ\nEN\nnotes",
        f"SY Half = 10 / 2, h=2*HALF\nGW 1 N 0 -half H 0 ( half + 0 ) h 1 mm\n{REST}sy n=11",
        f"SY a=1\nSY a=a*5\nGW 1 11 0 -a 10 0 a 10 .001\nSY a=7\n{REST}",
        f"GW  1   11 0.00000E+00-5.00000E+00 1.00000E+01 0 5 10 1E-3\n{REST}",
        DIPOLE.replace("EX 0 1 6", "EX 6 1 50%"),
        DIPOLE + "GN 2 0 0 0 13 0.005\nGN -1\n",
    ],
)
def test_ways_of_writing_one_deck(read, text):
    assert read(text) == read(text, "utf-16") == read(DIPOLE)


def test_runs_at_several_frequencies_are_gathered(read):
    assert read(DIPOLE + "XQ\nFR 1 3 0 0 2 2\nRP 0 1 1 1000\n").frequencies == (2e6, 4e6, 8e6, 14.2e6)


def test_the_ground_can_be_replaced(read):
    text = DIPOLE + "GN 2 0 0 0 13 0.005\n"
    assert (read(text).ground, read(text).soil[:2]) == ("lossy", (13, 0.005))
    assert [read(text, ground=ground).ground for ground in ("perfect", "free")] == ["perfect", "free"]
    assert [read(text, ground=ground).soil[:2] for ground in ("sea", "5,0.001")] == [(81, 5), (5, 0.001)]
    with pytest.raises(InputError, match=r"no soil has permittivity 0\.005"):
        read(text, ground="0.005,13")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (DIPOLE + "RP 0 1 1\nTL 1 1 1 5 50 2", "line 7: TL: .*as in xnec2c"),
        (DIPOLE + "GD 0 0 0 0 13 0.005 10 2", "line 6: GD: .*left out"),
        (DIPOLE + "LD 7 0 0 0 2.3 0.0005", "stays bare"),
        (DIPOLE + "LD 7 0 0 0 2.3 2", "taken as 2 m"),
        (DIPOLE.replace("0.001\n", "#12\nGS 0 0 .3048\n"), "line 3: GS: .*wire gauge"),
        (f"GH 1 20 1 -1 1 1 1 1 .001\n{REST}", "left-handed"),
    ],
)
def test_doubtful_cards_are_warned_of(read, text, warning):
    with pytest.warns(LabctlWarning, match=warning):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DIPOLE + "TL 1 1 1 5 0", "line 6: TL: a line needs its impedance"),
        (DIPOLE + "NT 1 1 2 5", "line 6: NT: no wire has the tag 2"),
        (f"GH 1 10 5 1 .1 .1 .001 .001 1\n{REST}", "line 1: GH: expected NEC-2's form"),
        (DIPOLE + "SP 0 0", "line 6: SP: a surface patch"),
        (DIPOLE + "GN 2", "line 6: GN: no soil"),
        (DIPOLE + "LD 7 0 0 0 0.002 2.3", "line 6: LD: insulation needs"),
        (DIPOLE + "LD 8", "line 6: LD: a load of type 8"),
        (DIPOLE + "LD 4 1 6 6 -500", "line 6: LD: .*negative"),
        (DIPOLE.replace("6 0 1 0", "6 0 1e200 0"), "line 4: EX: .*plausible voltage"),
        (f"{WIRE}\nGS 2 3 1.1\n{REST}", "line 2: GS: no wire above this card has a tag from 2 to 3"),
        (DIPOLE + "EX 1 1 1 0 90", "line 6: EX: excitation of type 1"),
        (DIPOLE + "End loading\nLD 4 1 1 1 50", "line 6: EN: .*comment"),
        (DIPOLE.replace("FR", "EX 6 1 2\nFR"), "line 5: EX: .*cannot be mixed"),
        (DIPOLE + "QQ 1", "line 6: QQ"),
        (DIPOLE + "XQ\nLD 4 1 2 2 50\nXQ", "LD card at line 7 changes the antenna"),
        (DIPOLE + WIRE, "line 6: GW: the geometry ended"),
        (DIPOLE.replace("1 6 0", "1 12 0"), "line 4: EX: .*1 to 11"),
        (DIPOLE.replace("1 6 0", "2 6 0"), "no wire has the tag 2"),
        (DIPOLE.replace(" 0.001", ""), "wire at line 2 needs a radius"),
        (DIPOLE.replace("0.001", "0,001"), "line 2: GW: .*decimal point"),
        (DIPOLE.replace("14.2", "14,2"), "line 5: FR: .*decimal point"),
        (DIPOLE.replace("-5", "-len"), "line 2: GW: .*'len' has no value"),
        ("SY a=b\nSY b=a\n" + DIPOLE, "line 1: SY: .*defined by itself"),
        (f"{WIRE}\nGM 1 999999999 0 0 0 1\n{REST}", "line 2: GM: .*limit is 4000"),
        (f"{WIRE}\nGE 0\n", "no source"),
        ("", "needs wires"),
    ],
)
def test_refusals_name_the_card_and_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_load_cards_apart_replace_each_other_as_in_nec(read):
    with pytest.warns(LabctlWarning, match="line 8: LD: as in NEC"):
        antenna = read(DIPOLE + "LD 4 1 2 2 50\nGN -1\nLD 4 1 3 3 70\n")
    assert [load.part.resistance for load in antenna.loads] == [70]


def test_a_load_of_type_minus_one_clears_the_others(read):
    assert read(DIPOLE + "LD 4 1 2 2 50\nLD -1") == read(DIPOLE + "LD 5 0 0 0 1e7\nEK\nLD -1") == read(DIPOLE)


def test_a_print_control_between_loads_keeps_them_together(read):
    loads = "LD 4 1 3 3 100\n{}LD 4 1 9 9 200\n"
    assert read(DIPOLE + loads.format("PT -1\n")) == read(DIPOLE + loads.format(""))


def test_another_reference_impedance_is_warned_of(read):
    with pytest.warns(LabctlWarning, match="line 6: ZO: .* not at this card's 75 ohm"):
        assert read(DIPOLE + "ZO 75\n") == read(DIPOLE + "ZO 50\n")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (f"{WIRE}\nGS 0 0 ft", f"{WIRE}\nGS 0 0 0.3048"),
        (f"{WIRE}\nGS\t0\t0\tin", f"{WIRE}\nGS 0 0 0.0254"),
        (f"{WIRE}\nGS 0,0,FT", f"{WIRE}\nGS 0 0 0.3048"),
        (f"{WIRE}\nGM,0,0,0,0,0,0,2,ft", f"{WIRE}\nGM 0 0 0 0 0 0 2 0.3048"),
        (f"{WIRE}\nGM 0 0 0 0 0 0 2 ft ft", f"{WIRE}\nGM 0 0 0 0 0 0 0.6096 0.3048"),
        ("GW 1 11 0 -5 10 0 5 10 mm", WIRE),
        ("GW 1 11 0 -50 ft 10 0 5 10 1 mm", "GW 1 11 0 -15.24 10 0 5 10 0.001"),
        ("GW\t1\t11\t0\t-50 ft\t10\t0\t5\t10\tmm", "GW 1 11 0 -15.24 10 0 5 10 0.001"),
    ],
)
def test_a_bare_unit_is_a_field_unless_a_blank_joins_it_to_a_quantity(read, written, meant):
    assert read(f"{written}\n{REST}") == read(f"{meant}\n{REST}")


def test_a_unit_that_could_be_a_field_or_part_of_one_gets_a_warning(read):
    with pytest.warns(LabctlWarning, match="line 2: GM: '0 ft' is read as one field"):
        read(f"{WIRE}\nGM 0 0 0 0 0 0 0 0 ft\n{REST}")


def test_the_reference_impedance_may_be_spelt_with_a_zero(read):
    with pytest.warns(LabctlWarning, match="Z0: .* not at this card's 200 ohm"):
        assert read(DIPOLE + "Z0 200 0 0 0 0 0 0 0 0 0\n") == read(DIPOLE)


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ("GN 0 4 0 0 13 0.005 10 0.001", "line 6: GN: the screen of radials is left out"),
        ("GN 0 0 0 0 13 0.005 80 4 10 2", "line 6: GN: the second ground is left out"),
        ("GN 0 0 0 0 13 0.005\nRP 2 1 1 1000", "line 7: RP: the cliff or screen .* is left out"),
    ],
)
def test_a_ground_that_varies_is_read_as_plain_with_a_warning(read, cards, message):
    with pytest.warns(LabctlWarning, match=message):
        assert read(DIPOLE + cards) == read(DIPOLE + "GN 0 0 0 0 13 0.005")


def test_a_range_of_tags_is_scaled_as_in_xnec2c(read):
    with pytest.warns(LabctlWarning, match="line 3: GS: only tags 2 to 2"):
        scaled = read(f"{WIRE}\nGW 2 11 1 -5 10 1 5 10 0.001\nGS 2 2 2\n{REST}")
    assert scaled == read(f"{WIRE}\nGW 2 11 2 -10 20 2 10 20 0.002\n{REST}")
