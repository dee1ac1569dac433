import warnings

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose, assert_array_equal
from skrf.io.touchstone import Touchstone

from labctl.errors import InputError, LabctlWarning
from labctl.io.networks.touchstone import read_network, read_s, touchstone_text

pytestmark = pytest.mark.filterwarnings("error::labctl.errors.LabctlWarning")

CLEAN = "# MHz S RI R 50\n4.1 0.1 -0.2 0.3 0.4 0.5 0.6 0.7 0.1\n8.2 0.2 -0.3 0.4 0.5 0.6 0.7 0.8 0.2\n"
HEAD, FIRST, SECOND = CLEAN.splitlines(keepends=True)
S = [
    [[0.1 - 0.2j, 0.5 + 0.6j], [0.3 + 0.4j, 0.7 + 0.1j]],
    [[0.2 - 0.3j, 0.6 + 0.7j], [0.4 + 0.5j, 0.8 + 0.2j]],
]
VERSION_2 = "[Version] 2.0\n# MHz S RI\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n"


@pytest.fixture
def saved(tmp_path):
    def saved(text, name="n.s2p"):
        (tmp_path / name).write_bytes(text.encode())
        return tmp_path / name

    return saved


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.upper(),
        CLEAN.replace("# MHz", "#mhz"),
        CLEAN.replace(HEAD, " # R50.0 RI MHz ! any order\n\n! Gamma of port 1\n"),
        CLEAN.replace(" ", "\t").replace("\n", "\r\n"),
        CLEAN.replace(" ", "\u00a0").replace("-", "−"),
        CLEAN.replace(".", ",").replace("R 50", "R 50,0"),
        HEAD + (FIRST + SECOND).replace(" ", ","),
        HEAD + (FIRST + SECOND).replace(" ", ", "),
        HEAD + (FIRST + SECOND).replace(".", ",").replace(" ", ";"),
        CLEAN.replace(" ", ",").replace("\n", ",,\n") + ",,,\n",
        CLEAN.replace(" 0.5 0.6", "\n  0.5 0.6"),
        HEAD + FIRST + FIRST.replace("0.3", "0.301") + HEAD + SECOND,
        HEAD + SECOND + FIRST,
        CLEAN + "! noise\n4.1 1 0.5 20 0.3\n8.2 1 0.5 20 0.3\n",
        VERSION_2 + "[REFERENCE]\n50\n50\n[Begin Information]\nx\n[End Information]\n"
        f"[Network Data]\n{FIRST}{SECOND}[Noise Data]\n4.1 1 0.5 20 0.3\n[End]\n",
    ],
)
def test_spellings_read_alike(saved, text):
    frequency, s = read_s(saved(text, "N.S2P"))
    assert frequency.tolist() == [4_100_000, 8_200_000]
    assert_array_equal(s, S)


def test_the_name_need_not_give_the_ports(saved):
    assert_array_equal(read_s(saved(CLEAN, "n.s2p.txt"))[1], S)


@pytest.mark.parametrize(
    "text",
    [
        "# Hz Z RI R 75\n1 2 0",
        "# Hz Y RI R 75\n1 0.5 0",
        "# Hz S DB R 75\n1 -9.542425094393 0",
        "[Version] 2.0\n# Hz Z MA R 75\n[Number of Ports] 1\n[Network Data]\n1 150 0",
        "[Version] 2.1\n# Hz Y RI\n[Number of Ports] 1\n[Reference] 75\n[Network Data]\n1 6.66666666667e-3 0",
    ],
)
def test_150_ohm_in_each_parameter(saved, text):
    network = read_network(path := saved(text, "n.s1p"))
    assert network.z0.item() == 75
    assert network.z.item() == pytest.approx(150)
    assert read_s(path)[1].item() == pytest.approx(0.5)


def test_plain_ohms_in_version_1_are_flagged(saved):
    with pytest.warns(LabctlWarning, match="Z counts in units of 50 ohm"):
        assert read_network(saved("# MHz Z RI R 50\n7 40 -30\n", "n.s1p")).z.item() == pytest.approx(2000 - 1500j)


def test_a_file_that_ends_inside_its_last_exponent(saved):
    text = "# MHz S RI\n" + "".join(f"{f} 1.50E-01 -4.70E-01\n" for f in (1, 2, 3))
    assert read_s(saved(text[:-1], "n.s1p"))[1][-1].item() == 0.15 - 0.47j
    for lost in (2, 5):
        with pytest.raises(InputError, match=r"n\.s1p:4: the last number is cut short"):
            read_s(saved(text[:-lost], "n.s1p"))


def test_a_reference_for_each_port(saved):
    path = saved(f"{VERSION_2}[Reference] 25 100\n[Network Data]\n{FIRST}")
    network = read_network(path)
    assert network.z0.tolist() == [[25, 100]]
    network.renormalize(50)
    assert_allclose(read_s(path)[1], network.s, atol=1e-9)


@pytest.mark.parametrize("shape", ["Lower", "Upper"])
def test_half_a_matrix(saved, shape):
    _, s = read_s(saved(f"{VERSION_2}[Matrix Format] {shape}\n[Network Data]\n1 .1 0 .2 0 .3 0"))
    assert s.tolist() == [[[0.1, 0.2], [0.2, 0.3]]]


@pytest.mark.parametrize("rest", ["0 0 0 0", "-inf 0 -inf 0", ""])
def test_s11_and_s21_alone_in_decibels(saved, rest):
    with pytest.warns(LabctlWarning, match="S12 and S22 are all zero"):
        _, s = read_s(saved(f"# Hz S DB R 50\n1 -20 0 -40 0 {rest}"))
    assert_allclose(s, [[[0.1, 0], [0.01, 0]]])


def test_overlapping_segments_lose_no_rows(saved):
    with pytest.warns(LabctlWarning, match="n.s2p:4: the frequencies are out of order"):
        frequency, _ = read_s(saved(CLEAN + FIRST.replace("4.1", "6")))
    assert frequency.tolist() == [4.1e6, 6e6, 8.2e6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", ": the file is empty"),
        (HEAD, ": the file holds no data"),
        (FIRST, ":1: no option line"),
        (CLEAN[:-9], ":3: the row has 7 numbers, and a 2-port needs 9"),
        (HEAD + FIRST[:-5] + "\n" + SECOND, ":2: the row has 8 numbers"),
        (HEAD + "1 0 0\n2 0 0\n3 0 0\n", ":2: .*name it .s1p"),
        (CLEAN.replace("0.8", "NaN"), ":3: 'NaN' is not a number"),
        (CLEAN.replace("0.8", "1e999"), ":3: a value is far too large"),
        (CLEAN.replace("0.8", "0.8-1"), ":3: '0.8-1' is not a number"),
        (CLEAN.replace("8.2", "8,200"), ":3: .*one decimal mark"),
        (CLEAN.replace("8.2", "-8.2"), ":3: the frequency is negative"),
        (CLEAN.replace("MHz", "MHzz"), ":1: 'mhzz' does not belong"),
        (CLEAN.replace("R 50", "R 0"), ":1: the reference"),
        (CLEAN.replace("RI", "MA").replace("8.2 ", "8.2 -"), ":3: a magnitude is negative"),
        (CLEAN + "# GHz S RI R 50\n", ":4: this option line differs"),
        (CLEAN + CLEAN.replace("-0.", "0."), ":5: 4.1 MHz is also on line 2"),
        (CLEAN + "! Port Impedance 35 1 35 1\n", ":4: .*renormalised"),
        (f"{VERSION_2}[Number of Frequencies] 3\n[Network Data]\n{FIRST}", ":5: 3 frequencies are announced"),
        (f"{VERSION_2}[Mixed-Mode Order] D1,2 C1,2\n[Network Data]\n{FIRST}", ":5: mixed-mode"),
        (VERSION_2.replace("] 2\n", "] 50000\n") + FIRST, ": 50000 ports"),
    ],
)
def test_refusals_name_the_line(saved, text, message):
    with pytest.raises(InputError, match=f"n.s2p{message}"):
        read_network(saved(text))


def test_real_files_agree_with_scikit_rf(real):
    paths = [path for path in real.rglob("*") if path.suffix.lower() in (".s1p", ".s2p", ".ts")]
    assert len(paths) > 40
    for path in paths:
        if "decimal_comma" not in path.name:
            with warnings.catch_warnings(action="ignore"):
                ours, theirs = read_network(path), Touchstone(path)
            assert_allclose(ours.f, theirs.f, rtol=1e-14)
            assert_allclose(ours.s, theirs.s, atol=1e-12)
            assert_array_equal(ours.z0, theirs.z0)


def test_real_decimal_commas_and_extra_columns(real):
    with pytest.warns(LabctlWarning, match="read as S11"):
        network = read_network(real / "touchstone/picovna_decimal_comma.s1p")
    assert (len(network), network.f[1]) == (10001, 2500.5e6)
    assert (network.s_mag[1].item(), network.s_deg[1].item()) == pytest.approx((0.981, 153.34))


def test_real_reflection_over_one_is_flagged_and_kept(real):
    with pytest.warns(LabctlWarning, match="over 1 at 14 of 505"):
        assert read_network(real / "touchstone/nanovna_saver_gamma_over_1.s1p").s_mag.max() > 1


@pytest.mark.parametrize("ports", [1, 2, 3, 4, 6])
def test_what_we_write_scikit_rf_reads(saved, ports):
    s = np.random.default_rng(ports).uniform(-0.2, 0.2, (3, ports, ports, 2)) @ [1, 1j]
    frequency = [1e6 / 3, 7.1e6, 1e10]
    name = f"n.s{ports}p"
    exact = read_s(saved(touchstone_text(frequency, s), name))
    assert_array_equal(exact[0], frequency)
    assert_array_equal(exact[1], s)
    text = touchstone_text(frequency, s, reference=75)
    assert text.startswith("# Hz S RI R 75\n")
    assert max(len(line.split()) for line in text.splitlines()) <= 9
    theirs = Touchstone(saved(text, name))
    assert_allclose(skrf.network.s2z(theirs.s, theirs.z0), skrf.network.s2z(s, 50), atol=1e-8)


def test_comments_stay_comments(saved):
    text = touchstone_text([1], [0.5], comments=["a\r# GHz Z\n2 0 0\u2028é\x00", "Port Impedance 10 0"])
    assert text.isascii()
    theirs = Touchstone(path := saved(text, "n.s1p"))
    assert (theirs.f.item(), theirs.s.item(), theirs.z0.item(), read_s(path)[1].item()) == (1, 0.5, 50, 0.5)


@pytest.mark.parametrize(("frequency", "s"), [([1], [np.nan]), ([2, 1], [0, 0]), ([1, 2], [0]), ([], [])])
def test_what_no_program_could_read_is_not_written(frequency, s):
    with pytest.raises(InputError):
        touchstone_text(frequency, s)
