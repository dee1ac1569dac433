"""Files as VNAs, field solvers and circuit simulators write them, and what they must not be taken for."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

from labctl import InputError, LabctlWarning, read_load, read_network
from labctl.config.fixtures import load_fixture
from labctl.io.networks.touchstone import read_s

pytestmark = pytest.mark.filterwarnings("error::labctl.errors.LabctlWarning")

DATA = Path(__file__).parents[2] / "data" / "networks"
OPTIONS = "# MHz S RI R 50\n"
ROW = "7.1 -0.1 -0.2\n"
GAMMA = -0.1 - 0.2j
Z = 50 * (1 + GAMMA) / (1 - GAMMA)
TURN = np.exp(-2j * np.pi / 3)
CITI = "CITIFILE A.01.00\nVAR FREQ MAG 1\n{}\nVAR_LIST_BEGIN\n7100000\nVAR_LIST_END\n"
BLOCK = "BEGIN\n-0.1,-0.2\nEND\n"


@pytest.fixture
def saved(tmp_path):
    def saved(name, text=None):
        if text is None:
            return DATA / name
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return saved


@pytest.mark.parametrize(
    ("name", "text", "gamma"),
    [
        ("portz.s1p", None, 0.2),
        ("port2_s22.csv", None, GAMMA),
        ("librevna_db.csv", None, 10 ** (-12 / 20) * TURN),
        ("swr_and_phase.csv", None, 0.6 / 2.6 * TURN),
        ("citi.cti", None, GAMMA),
        ("mdif.mdf", None, GAMMA),
        ("a.s1p", f"!Freq S22:SOLT1(ON)\n! PortZ Port1:50+j0\n! Port2:100+j0\n{OPTIONS}7.1 0.2 0\n", 0.5),
        ("a.s1p", f"{OPTIONS}7 0.1 0\n! Port Impedance 60 0\n7.1 0.2 0\n! Port Impedance 100 0\n", 0.5),
        ("a.s1p", f"! Antenna of a Galaxy S21\n! Reference impedance: 50 ohm\n{OPTIONS}{ROW}", GAMMA),
        ("a.s1p", f"! Params: S11 S21\n{OPTIONS}{ROW}", GAMMA),
        ("a.s1p", "! ideal\n# MHz S RI R 75\n7.1 0 0\n", 0.2),
        ("a.s1p", f"! From HFSS\n{OPTIONS}7 0 0\n! Port Impedance 60 0\n7.1 0 0\n! Port Impedance 75 0\n", 0.2),
        ("a.csv", "MHz,R,X\n7.1,50,0\n", 0),
        ("a.csv", "MHz,ReS21,ImS21,ReS11,ImS11\n7.1,0.5,0.5,-0.1,-0.2\n", GAMMA),
        ("a.csv", "MHz,S21 (dB),Phase,S11 (dB),Phase\n7.1,-3,10,-20,-120\n", 0.1 * TURN),
        ("a.csv", f"MHz,Z21 re (ohm),Z21 im (ohm),Z11 re (ohm),Z11 im (ohm)\n7.1,9,9,{Z.real},{Z.imag}\n", GAMMA),
        (
            "a.csv",
            "\"Freq [MHz]\",\"re(St(T1,T1)) [] - f='7MHz' r='1mm'\",\"im(St(T1,T1)) [] - f='7MHz' r='1mm'\"\n"
            "7.1,-0.1,-0.2\n",
            GAMMA,
        ),
        ("a.csv", '"r [mm]","Freq [MHz]","dB(S(1,1)) []","ang_deg(S(1,1)) [deg]"\n2,7.1,-20,-120\n', 0.1 * TURN),
        ("a.txt", f"MHz R X Notes\n7 1 2 wet, 2 radials\n7.1 {Z.real} {Z.imag}\n7.2 3 4 (dry)\n", GAMMA),
        ("a.txt", f"MHz R X Weather\n7 1 2\n7.1 {Z.real} {Z.imag} rain at 5\n7.2 3 4\n", GAMMA),
        ("a.txt", f"MHz Comment R X\n7 band edge 1 2\n7.1 {Z.real} {Z.imag}\n", GAMMA),
        ("a.cti", CITI.format("DATA E[1] RI\nDATA S[2,2] RI") + "BEGIN\n9,9\nEND\n" + BLOCK, GAMMA),
        ("a.cti", CITI.format("DATA S RI\nDATA PortZ[1] RI") + "BEGIN\n0.2,0\nEND\nBEGIN\n100,0\nEND\n", 0.5),
        (
            "a.d1",
            "CITIFILE A.01.01\n#NA VERSION 1\nVAR FREQ MAG 2\nDATA S[1,1] DBANGLE\nSEG_LIST_BEGIN\nSEG 7e6 7.1e6 2\n"
            "SEG_LIST_END\nBEGIN\n-3,0\n-20,-120\nEND\n",
            0.1 * TURN,
        ),
        ("a.mdf", "BEGIN ACDATA\n# AC ( MHz S MA R 100 )\n% F n11x n11y\n7.1 0.2 0\nEND\n", 0.5),
        ("a.mdf", "BEGIN b\n% freq(real) Y[1,1](complex)\n7.1e6 0.01 0\nEND\n", 1 / 3),
        ("a.mdf", "BEGIN b\n% freq(real) t(real) S[1,1](complex)\n% PortZ[1](complex)\n7.1e6 9 .2 0\n100 0\nEND", 0.5),
    ],
)
def test_loads(saved, name, text, gamma):
    assert read_load(saved(name, text)).reflection(7.1e6) == pytest.approx(gamma)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s11_not_measured.s2p", None, "S11 was not measured"),
        ("s21_trace.s1p", None, "holds S21"),
        ("two_port.csv", None, "this is a 2-port"),
        ("two_sources.txt", None, "2 sweeps, as from two or more sources"),
        ("antscope.asd", None, "an AntScope measurement"),
        ("saver.cal", None, "a NanoVNA-Saver calibration"),
        ("phase_only.csv", None, "only phase"),
        ("a.s1p", "# MHz S RI R 75\n7 0 0\n8 0 0\n", "S11 was not measured.*`! ideal`"),
        ("a.s1p", "# MHz S DB R 50\n7 -100 0\n8 -100 0\n", "S11 was not measured"),
        ("a.s2p", "# MHz S DB R 50\n7 0 0 -30 10 0 0 0 0\n", "S11 was not measured"),
        ("a.s1p", f"{OPTIONS}7 0 0\n! Port Impedance 60 0\n8 0 0\n! Port Impedance 70 0\n", "S11 was not measured"),
        ("a.csv", "MHz,S11 re,S11 im,S21 re,S21 im\n7,0,0,0.5,0\n", "S11 was not measured"),
        ("a.cti", CITI.format("DATA S[2,1] RI") + BLOCK, "S11 was not measured"),
        ("a.s1p", f"{OPTIONS}! freq[Hz] re:Trc1_S12 im:Trc1_S12\n{ROW}", "holds S12"),
        ("a.s1p", f"!Correction: S11(ON)\n!S1P File: Measurement: S21:\n{OPTIONS}{ROW}", "holds S21"),
        ("a.csv", "Trace: S21\nMHz,Magnitude (dB),Phase (deg)\n7,-3,40\n", "holds S21"),
        ("a.csv", "MHz,Z21 real (ohm),Z21 imag (ohm)\n7,30,40\n", "mutual impedance, and no reflection"),
        ("a.csv", 'MHz,"re(Z(a,b)) [ohm]","im(Z(a,b)) [ohm]"\n7,30,40\n', "mutual impedance, and no reflection"),
        ("a.csv", 'MHz,"dB(S(2,1))",Phase (deg)\n7,-3,40\n', "no reflection"),
        ("a.csv", "MHz,Mutual R,Mutual X\n7,30,40\n", "no two of the columns"),
        ("a.csv", "MHz,Y21 real,Y21 imag\n7,30,40\n", "no two of the columns"),
        ("a.csv", "MHz,S11 (dB),S21 (dB),Phase (deg)\n7,-9,-3,40\n", "alone has no phase"),
        ("a.csv", "MHz,S11 re,S11 im,S22 re,S22 im\n7,0.1,0,0.2,0\n", "several ports"),
        ("a.s1p", f"!PortZ Port1:75+j10\n{OPTIONS}{ROW}", ":1: the port impedances are complex"),
        ("a.s1p", f"!PortZ Port1:75+j0 Port2:50+j0\n{OPTIONS}{ROW}", ":1: it is not clear which"),
        ("a.s1p", f"! Reference impedance: 75\n{OPTIONS}{ROW}", ":1: .*a reference of 75 ohm"),
        ("a.s1p", f"! Z0 = 75 ohm\n{OPTIONS}{ROW}", ":1: .*a reference of 75 ohm"),
        ("a.cti", CITI.format("DATA S RI") + "BEGIN\n0.1,0\n", "cut short"),
        ("a.cti", CITI.format("DATA S RI") + "BEGIN\n0,1,0,2\nEND\n", ":8: .*decimal points"),
        ("a.mdf", "BEGIN ACDATA\n% F n11x n11y\n7 0.1 0\n8 0.1\nEND\n", "cut short"),
        ("a.mdf", "VAR a = 1\nBEGIN ACDATA\n% F n11x n11y\n7 0.1 0\nEND\n" * 2, "holds 2 networks"),
        ("a.nec", "CE\nGW 1 9 0 0 0 0 0 1 0.001\n", "a NEC deck"),
    ],
)
def test_what_is_no_load(saved, name, text, message):
    with pytest.raises(InputError, match=message):
        read_load(saved(name, text))


def test_a_pickle_is_named_and_not_opened(tmp_path):
    (path := tmp_path / "a.ntwk").write_bytes(pickle.dumps([1]))
    with pytest.raises(InputError, match="a Python pickle"):
        read_network(path)


def test_a_reference_within_a_sentence_gets_a_warning(saved):
    with pytest.warns(LabctlWarning, match="reference of 75 ohm"):
        assert read_load(saved("a.s1p", f"! A cable of Z0 = 75 ohm\n{OPTIONS}{ROW}")).gamma[0] == GAMMA


def test_a_table_of_four_parameters_is_a_two_port(saved):
    assert_allclose(read_network(DATA / "two_port.csv").s[1], [[0.2 + 0.12j, 0.9], [0.9, -0.2 + 0.12j]])
    assert_allclose(
        read_s(saved("a.csv", "MHz,S12,S22,S11,S21\n7,.1+0j,.2+0j,.3+0j,4+0j\n"))[1], [[[0.3, 0.1], [4, 0.2]]]
    )


def test_a_wrapped_comment_gives_each_port_its_reference():
    assert read_network(DATA / "wrapped_impedance.s2p").z0.tolist() == [[50, 75]] * 2
    # It is an ideal transformer of 1 to 1.5, so 50 ohm at port 2 is 33.3 ohm at port 1.
    assert load_fixture(DATA / "wrapped_impedance.s2p").s(7.1e6)[0, 0, 0] == pytest.approx(-0.2)


@pytest.mark.parametrize(
    ("waves", "comment"),
    [("traveling", "Exported from HFSS"), *((w, f"S-parameter uses the {w} definition") for w in ("power", "pseudo"))],
)
def test_complex_port_impedances_at_each_frequency(saved, waves, comment):
    z = np.array([[[60 + 20j, 30 - 5j], [25 - 5j, 45 - 30j]]] * 2)
    ports = np.array([[40 - 9j, 75 + 4j], [43 - 6j, 80 + 12j]])
    text = f"! {comment}\n{OPTIONS}"
    for mhz, s, references in zip((7, 8), skrf.network.z2s(z, ports, s_def=waves), ports, strict=True):
        numbers = [" ".join(map(str, np.ravel(values).view(float))) for values in (s.T, references)]
        text += f"{mhz} {numbers[0]}\n! Port Impedance {numbers[1]}\n"
    assert_allclose(read_network(saved("a.s2p", text)).z, z)


def test_a_fixture_needs_its_reflections_unless_it_is_ideal(saved):
    pad = f"{OPTIONS}7 0 0 0.5 0 0.5 0 0 0\n"
    with pytest.raises(InputError, match="only a filler for S11 and S22"):
        load_fixture(saved("a.s2p", pad.replace("0.5", "0.501", 1)))
    with pytest.warns(LabctlWarning, match="taken as matched"):
        load_fixture(saved("a.s2p", pad))
    assert_allclose(load_fixture(saved("a.s2p", f"! ideal\n{pad}")).s(7e6), [[[0, 0.5], [0.5, 0]]])
