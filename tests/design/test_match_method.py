"""The method's own parameters, lines and stubs, and loads with too few readings."""

import numpy as np
import pytest
import skrf
from scipy.optimize import differential_evolution

from labctl.config.design_file import load_design
from labctl.errors import InputError, LabctlWarning
from labctl.rf import twoport
from labctl.workflows.design import design_match
from tests.support.matching import PAPER, hertz, nodal_s, write_load

LIGHT = 299_792_458
PRINTED = (((1.723, 1.129, 1.116), 0.7844), ((1.198, 0.6477, 0.3358), 0.7314), ((0.9543, 0.4367, 0.1594), 0.753))
CASES = [(band, least, *printed) for (band, _, least, _), printed in zip(PAPER, PRINTED, strict=True)]


def example(band, **keys):
    return design_match("1ohm || 4F", hertz(band), source=1, criterion="flat", **keys)


def input_impedance(design, frequency):
    load = twoport.reflection(design.load.impedance(np.array([frequency])))
    return twoport.impedance(twoport.input_reflection(nodal_s(design.elements, [frequency]), load))[0]


@pytest.mark.parametrize(("band", "least", "values", "printed_k"), CASES)
def test_the_papers_parts_and_back_from_their_parameters(band, least, values, printed_k):
    found = (design := example(band, min_gain=least)).as_dict()
    assert [part.value for part in design.elements] == pytest.approx(values, rel=5e-4)
    assert input_impedance(design, found["design_frequency"]) == pytest.approx(found["k"] ** 2)
    again = example(band, shapes="pi", **{key: found[key] for key in ("k", "phi", "design_frequency")})
    assert [part.value for part in again.elements] == pytest.approx([part.value for part in design.elements])
    # The printed k cannot belong to these parts: it means a gain that they reach nowhere in the band.
    assert 4 * printed_k**2 / (1 + printed_k**2) ** 2 > design.gain.max() + 0.003


@pytest.mark.parametrize(("band", "k"), [*((case[0], case[3]) for case in CASES), ((0.8, 1.2), 1)])
def test_a_given_k_is_kept(band, k):
    found = (design := example(band, k=k)).as_dict()
    assert [part.kind for part in design.elements] == ["shunt_c", "series_l", "shunt_l"]
    assert input_impedance(design, found["design_frequency"]) == pytest.approx(k**2)
    assert all(each["k"] == pytest.approx(k) for each in found["alternatives"])


def test_a_given_phase_is_that_between_the_currents_of_a_complex_source():
    design = design_match("18-60j", "40m", source="30+20j", k=0.9, phi=-50, design_frequency="7.1MHz")
    assert input_impedance(design, 7.1e6) == pytest.approx(0.81 * 30 - 20j)
    _, _, c, d = skrf.network.s2a(nodal_s(design.elements, [7.1e6])).ravel()
    assert np.angle(c * (18 - 60j) + d, deg=True) == pytest.approx(-50)


def test_the_shipped_example(configs):
    assert load_design(configs / "designs" / "match-onishchuk.yaml").as_dict()["flatness"] == pytest.approx(1.014, 1e-3)


def test_a_single_stub_is_the_textbooks():
    """Pozar's example 5.2: 60 - j80 ohm, with a shorted stub of 0.095 wavelength at 0.110 from the load."""
    ranked = design_match("60-80j", "2GHz", parts="line,stub", shapes="l").as_dict()["alternatives"]
    lengths = {tuple(part["kind"] for part in each["elements"]): each for each in ranked}["shunt_short", "series_line"]
    found = [part["wavelengths"] for part in lengths["elements"]]
    assert lengths["min_gain"] == pytest.approx(1)
    assert found in (pytest.approx([0.095, 0.110], abs=1e-3), pytest.approx([0.405, 0.260], abs=1e-3))


@pytest.mark.parametrize("load", ["22ohm + 30pF + 20nH", "900ohm || 6pF", "4ohm + 150nH"])
def test_no_double_stub_beats_the_search(load):
    design = design_match(load, "140MHz:150MHz", parts="line,stub")
    turn, y_load = 2 * np.pi * design.frequency[:, None] / 145e6, 50 / design.ends.load[:, None]

    def cost(x):
        def stub(length):  # Beyond half a wave it stands for a shorted one.
            return 1j * np.where(length < 0.5, np.tan(turn * length), -1 / np.tan(turn * (length - 0.5)))

        y, t = y_load + stub(x[0]), 1j * np.tan(turn * x[1])
        y = (y + t) / (1 + y * t) + stub(x[2])
        return -(4 * y.real / np.abs(1 + y) ** 2).min(axis=0)

    options = {"vectorized": True, "updating": "deferred", "polish": False, "popsize": 60, "seed": 0, "tol": 1e-4}
    assert design.gain.min() >= -differential_evolution(cost, [(0, 1), (0, 0.5), (0, 1)], **options).fun - 1e-3


def test_lossy_lines_equal_scikit_rf():
    design = design_match(
        "900ohm || 6pF", "144MHz:148MHz", parts="line,stub", line_impedance=75, velocity_factor=0.66, loss=0.2
    )
    frequency, wavelength = design.frequency, 0.66 * LIGHT / np.mean(design.band)
    relative = frequency / np.mean(design.band)
    gamma = (0.2 / 8.685889638 * np.sqrt(relative) + 2j * np.pi * relative) / wavelength
    media = skrf.media.DefinedGammaZ0(skrf.Frequency.from_f(frequency, unit="Hz"), z0_port=50, z0=75, gamma=gamma)
    network = media.thru()
    for part in design.elements:
        line = media.line(part.value, "m")
        end = media.open() if part.kind == "shunt_open" else media.short()
        network = network ** (line if part.kind == "series_line" else media.shunt(line**end))
    assert np.allclose(design.s(frequency), network.s, atol=1e-7)
    assert design.gain.max() < 0.99


def resonant(path, frequency, q=12):
    return write_load(path, frequency, 30 * (1 + 1j * q * (frequency / 7.1e6 - 7.1e6 / frequency)))


def test_one_reading_in_the_band_is_warned_of(tmp_path):
    load = resonant(tmp_path / "few.s1p", np.linspace(6.1e6, 8.1e6, 5))
    with pytest.warns(LabctlWarning, match=r"few\.s1p has 1 reading in the band"):
        assert design_match(load, "40m").as_dict()["warnings"]


def test_a_resonance_between_the_readings_is_warned_of(tmp_path):
    frequency = np.linspace(6.8e6, 7.6e6, 17) + 2e4
    with pytest.warns(LabctlWarning, match="changes too much between its readings near 7.[01]"):
        design_match(resonant(tmp_path / "loop.s1p", frequency, q=400), "40m", shapes="l")
    assert not design_match(resonant(tmp_path / "dipole.s1p", frequency), "40m", shapes="l").warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"design_frequency": 7.1}, "reads as 7.1 Hz, which is outside the band"),
        ({"k": 1, "series": "E12"}, "leave out `series`"),
        ({"k": 1, "shapes": "l"}, "no Pi or T has this k"),
        ({"line_impedance": 75}, "is for lines and stubs"),
        ({"parts": "stub", "shapes": "pi"}, "needs both series and shunt parts"),
        ({"parts": "resistor"}, "parts"),
    ],
)
def test_bad_requests(keys, message):
    with pytest.raises(InputError, match=message):
        design_match("18-60j", "40m", **keys)
