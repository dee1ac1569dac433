import numpy as np
import pytest
from numpy.testing import assert_allclose

from labctl.config.simulation_file import Doublet, SeriesRlc
from labctl.errors import InputError
from labctl.io.yaml.loader import load_config
from labctl.rf.bands import spots_within
from labctl.rf.twoport import impedance, input_reflection, vswr
from labctl.sim.antenna import load_antenna
from labctl.tuner.description import Tuner
from tests.support.truth import all_codes_s


def impedance_of(source, *frequency):
    return impedance(load_antenna(source).reflection(np.array(frequency)))


@pytest.mark.parametrize("source", [25 - 50j, "25 - j50"])
def test_a_fixed_impedance(source):
    assert_allclose(impedance_of(source, 1e6, 30e6), [25 - 50j] * 2)


def test_a_series_rlc_resonates():
    rlc, resonance = SeriesRlc(resistance=36, inductance="10uH", capacitance="1nF"), 1e7 / (2 * np.pi)
    assert_allclose(impedance_of(rlc, resonance, 2 * resonance), [36, 36 + 150j])
    assert_allclose(impedance_of(SeriesRlc(resistance=5), 7e6), 5)


def test_a_bare_doublet_has_the_textbook_impedances():
    frequency = np.linspace(5e6, 16e6, 1101)
    z = impedance_of(Doublet(length=20, feed_length=0, balun=1, coax_length=0), *frequency)
    half_wave = np.argmax(z.imag > 0)
    assert frequency[half_wave] == pytest.approx(143e6 / 20, rel=0.03)
    assert z[half_wave] == pytest.approx(73, rel=0.06)
    assert z[0].imag < -300
    assert 3000 < z.real.max() < 8000


def test_a_quarter_wave_of_feed_line_inverts_the_impedance():
    bare = {"length": 20, "coax_length": 0}
    centre = impedance_of(Doublet(**bare, feed_length=0, balun=1), 7.2e6)
    fed = impedance_of(Doublet(**bare, feed_length=0.91 * 299.79 / 7.2 / 4, balun=4), 7.2e6)
    assert_allclose(fed, 450**2 / centre / 4, rtol=0.04)


def test_the_default_is_passive_everywhere():
    assert np.abs(load_antenna().reflection(np.geomspace(1e3, 50e9, 20_000))).max() < 1


def test_the_default_needs_a_tuner_and_pi_20_matches_it(configs):
    tuner = load_config(configs / "tuners" / "pi-20.yaml", Tuner)
    spots = np.array(spots_within(3.5e6, 30e6))
    loads = load_antenna().reflection(spots)
    assert vswr(loads).min() > 1.5
    for frequency, load in zip(spots, loads, strict=True):
        # Every setting of each bank, on all that the banks behind it can present.
        seen = np.array([load])
        for bank in reversed(tuner.banks):
            alone = Tuner(name=bank.name, banks=(bank,), relay=tuner.relay)
            seen = input_reflection(all_codes_s(alone, frequency)[:, None], seen).ravel()
        assert vswr(np.abs(seen).min()) < 1.3


def test_a_file_holds_its_end_values(tmp_path):
    path = tmp_path / "antenna.s1p"
    path.write_text("# MHz S RI R 50\n7 0.2 0\n8 0.4 0\n")
    antenna = load_antenna(str(path))
    assert antenna.span == (7e6, 8e6)
    assert_allclose(antenna.reflection(np.array([1e6, 7e6, 7.5e6, 30e6])), [0.2, 0.2, 0.3, 0.4], atol=0.01)
    assert load_antenna(antenna) is antenna


def test_bad_sources_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"absent\.s1p"):
        load_antenna(tmp_path / "absent.s1p")
    with pytest.raises(InputError, match="above 0 ohm"):
        load_antenna(-50)


@pytest.mark.parametrize(("word", "expected"), [("short", -1), ("open", 1), ("Open", 1)])
def test_a_dead_short_or_open(word, expected):
    assert_allclose(load_antenna(word).reflection(np.array([1e6, 30e6])), [expected] * 2, rtol=0)


def test_faulty_coax_has_the_impedance_and_the_loss_of_a_stub():
    eighth_wave = 0.66 * 299.79 / 10 / 8
    for end, reactance in (("short", 50j), ("open", -50j)):
        assert_allclose(impedance_of({"kind": "coax", "length": eighth_wave, "end": end}, 10e6), reactance, atol=0.7)
    long = load_antenna({"kind": "coax", "length": "100m", "end": "open"})
    assert_allclose(20 * np.log10(np.abs(long.reflection(np.array([10e6, 40e6])))), [-4, -8])
