import itertools
from dataclasses import replace

import numpy as np
import pytest

from labctl.design.base import UnreachableError
from labctl.design.match.seeds import matching_abcd
from labctl.errors import InputError, LabctlWarning
from labctl.rf import twoport
from labctl.rf.preferred import preferred_values
from labctl.workflows.design import design_match
from tests.support.matching import PAPER, best_least_gain, hertz, nodal_s, paper_load, write_load

FREQUENCY = np.linspace(6.8e6, 7.5e6, 29)
BAND = "6.8MHz:7.5MHz"
WHIP = 14 + 2j * np.pi * FREQUENCY * 4e-6 + 1 / (2j * np.pi * FREQUENCY * 90e-12)


@pytest.fixture(scope="module")
def whip(tmp_path_factory):
    return write_load(tmp_path_factory.mktemp("load") / "whip.s1p", FREQUENCY, WHIP)


@pytest.fixture(scope="module")
def plain(whip):
    return design_match(whip, BAND)


def nodal_gain(elements, **q):
    return twoport.transducer_gain(nodal_s(elements, FREQUENCY, **q), twoport.reflection(WHIP))


def test_every_phase_and_factor_gives_the_wanted_input_without_loss():
    source, load, factor = np.array(30 + 20j), np.array(7 - 90j), np.array([[0.7], [1.0]])
    a, b, c, d = twoport.entries(matching_abcd(source, load, factor, np.linspace(0, 6, 13)))
    assert np.allclose((a * load + b) / (c * load + d), 30 * factor**2 - 20j)
    assert np.allclose(a * d - b * c, 1)
    assert np.allclose([a.imag, d.imag, b.real, c.real], 0)


@pytest.mark.parametrize(("band", "flatness", "least", "best"), PAPER)
def test_the_papers_bands(tmp_path, band, flatness, least, best):
    omega = np.linspace(*band, 801)

    def gain(design):
        s = nodal_s(design.elements, omega / (2 * np.pi))
        s = twoport.cascade(twoport.generator_step(1), s)
        return twoport.transducer_gain(s, twoport.reflection(1 / (1 + 4j * omega)))

    assert gain(design_match(paper_load(tmp_path), hertz(band))).min() >= best
    flat = design_match(paper_load(tmp_path), hertz(band), criterion="flat", min_gain=least)
    assert [element.kind for element in flat.elements] == ["shunt_c", "series_l", "shunt_l"]
    assert gain(flat).min() >= least
    assert round(gain(flat).max() / gain(flat).min(), 3) <= flatness


def test_a_global_search_finds_nothing_better(plain):
    assert nodal_gain(plain.elements).min() >= best_least_gain(FREQUENCY, WHIP) - 2e-4


def resonance_on_a_line(folder, centre, width, ohms, q, tuned, turn):
    """A series resonance, or with a negative `q` a parallel one, behind `turn` radians of round trip."""
    relative = np.linspace(1 - width / 2, 1 + width / 2, 21)
    z = ohms * (1 + 1j * abs(q) * (relative / tuned - tuned / relative)) ** np.sign(q)
    z = twoport.impedance(twoport.reflection(z) * np.exp(-1j * turn * relative))
    return write_load(folder / "load.s1p", centre * relative, z), centre * relative[[0, -1]]


@pytest.mark.parametrize(
    ("load", "keys", "figure", "best"),
    [
        ((1.806956e6, 0.0477416, 505.619, 3.53095, 0.76589, 5.748616), {}, "min_gain", 0.4277),
        ((119.7375e6, 0.403002, 21.5387, 0.38081, 1.100118, 8.625257), {}, "min_gain", 0.8458),
        ((41.16168e6, 0.0706697, 25.5389, -1.493118, 1.391211, 8.091887), {"criterion": "flat"}, "flatness", 1.0187),
    ],
)
def test_a_lossy_pi_or_t_is_found_though_an_l_comes_close(tmp_path, load, keys, figure, best):
    """The figures are those of differential evolution from many starts."""
    design = design_match(*resonance_on_a_line(tmp_path, *load), coil_q=100, capacitor_q=800, **keys)
    assert design.as_dict()[figure] == pytest.approx(best, abs=2e-4)


def test_no_alternative_has_a_middle_part_that_does_nothing(real):
    design = design_match(real / "antennas" / "g5rv_tuner_bypassed.s1p", "40m", alternatives=12)
    for topology, values, _ in design.ranked:
        if len(topology) == 3:
            without = design.ends.gain(topology[::2], values[::2])
            assert without.min() < design.ends.gain(topology, values).min() - 5e-5


def test_each_criterion_wins_by_its_own_measure(whip):
    found = {
        name: design_match(whip, BAND, criterion=name, min_gain=0.6).as_dict()
        for name in ("maximin", "mean", "flat", "phase")
    }
    assert max(found, key=lambda name: found[name]["min_gain"]) == "maximin"
    assert max(found, key=lambda name: found[name]["mean_gain"]) == "mean"
    assert min(found, key=lambda name: found[name]["flatness"]) == "flat"
    assert min(found, key=lambda name: found[name]["phase_ripple_deg"]) == "phase"
    assert min(each["min_gain"] for design in found.values() for each in design["alternatives"]) >= 0.6 - 1e-9


def test_flatness_keeps_a_floor_unasked(whip, plain):
    assert design_match(whip, BAND, criterion="flat").gain.min() >= 0.989 * plain.gain.min()


def test_losses_sections_and_s_agree_with_nodal_analysis(whip, plain):
    q = {"coil_q": 60, "capacitor_q": 300}
    design = design_match(whip, BAND, **q)
    assert np.allclose(design.s(FREQUENCY), nodal_s(design.elements, FREQUENCY, **q), atol=1e-10)
    for parts, gain in enumerate(design.section_gains().values()):
        assert np.allclose(gain, nodal_gain(design.elements[len(design.elements) - parts :], **q))
    assert design.gain.min() > nodal_gain(plain.elements, **q).min()


@pytest.mark.parametrize(("load", "parts"), [(50, 0), ("50-80j", 1), (200, 2), ("0.05+300j", 2)])
def test_no_more_parts_than_are_needed(load, parts):
    design = design_match(load, "7.1MHz")
    assert len(design.elements) == parts
    assert design.gain.min() > 0.9999


def test_a_measured_source_gets_the_mirror_image(whip, plain):
    forward, backward = plain, design_match(None, BAND, source=whip)
    assert [each.kind for each in backward.elements] == [each.kind for each in reversed(forward.elements)]
    assert np.allclose(backward.gain, forward.gain, atol=1e-3)


def test_a_complex_source_sees_its_conjugate():
    design = design_match("10-30j", "14MHz", source="120+45j")
    assert twoport.impedance(design.input_reflection(14e6))[0] == pytest.approx(120 - 45j, abs=0.1)


def test_limits_and_preferred_values_hold_for_every_alternative(whip):
    design = design_match(whip, BAND, series="e12", min_c="100pF", max_c="680pF", max_l="2.2uH", alternatives=8)
    stock = {"F": preferred_values("E12", 100e-12, 680e-12), "H": preferred_values("E12", 1e-12, 2.2e-6)}
    ranked = design.as_dict()["alternatives"]
    assert all(part["value"] in stock[part["unit"]] for each in ranked for part in each["elements"])
    assert all(a["min_gain"] >= b["min_gain"] - 1e-4 for a, b in itertools.pairwise(ranked))
    assert ranked[0]["min_gain"] == pytest.approx(nodal_gain(design.elements).min())


def test_sparse_readings_are_filled_in(tmp_path):
    frequency = np.array([7.0e6, 7.001e6, 7.1e6, 7.2e6])
    judged = design_match(
        write_load(tmp_path / "a.s1p", frequency, np.full(4, 20)), "7MHz:7.2MHz", shapes="l"
    ).frequency
    assert set(frequency) < set(judged)
    assert 0 < np.diff(judged).min() < np.diff(judged).max() <= 10_001


def test_preferred_values():
    assert preferred_values("E6", 1e-9, 1e-8).tolist() == [1e-9, 1.5e-9, 2.2e-9, 3.3e-9, 4.7e-9, 6.8e-9, 1e-8]
    assert preferred_values("E96", 4.6, 5).tolist() == [4.64, 4.75, 4.87, 4.99]


def test_shapes_and_pick(whip):
    ranked = design_match(whip, BAND, shapes="T").as_dict()["alternatives"]
    assert {each["shape"] for each in ranked} == {"T"}
    assert design_match(whip, BAND, shapes="T", pick=2).as_dict()["elements"] == ranked[1]["elements"]


def test_the_worst_build_is_a_corner_of_the_tolerance(whip):
    design = design_match(whip, BAND, tolerance="5%")
    corners = [
        nodal_gain([replace(e, value=e.value * k) for e, k in zip(design.elements, corner, strict=True)]).min()
        for corner in itertools.product((0.95, 1.05), repeat=len(design.elements))
    ]
    spread = design.as_dict()["tolerance"]
    assert spread["worst"] == pytest.approx(min(corners))
    assert spread["worst"] < spread["percentile_5"] < spread["median"] < design.gain.min()


def test_an_unreachable_gain_names_the_best(whip, plain):
    best = plain.gain.min()
    with pytest.raises(UnreachableError, match=f"the best keeps {str(best)[:5]}"):
        design_match(whip, BAND, min_gain=0.999)


def test_a_load_with_gain_is_refused(tmp_path):
    load = write_load(tmp_path / "active.s1p", FREQUENCY, WHIP - 15)
    with pytest.warns(LabctlWarning), pytest.raises(InputError, match=r"no resistance at 6\.8 MHz"):
        design_match(load, BAND)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"band": "7.3MHz:7MHz"}, "lower end first"),
        ({"band": "7:7.3MHz"}, "give each end its unit"),
        ({"band": 1e300}, "a band lies between"),
        ({"max_c": 1e-300}, "`max_c` must be at least"),
        ({"band": "20m"}, "covers 6.8 MHz to 7.5 MHz"),
        ({"load": "50j"}, "resistance must be above 0"),
        ({"load": "missing.s1p"}, "neither a file"),
        ({"min_gain": 90}, "min_gain: must be at most 1"),
        ({"min_c": "1nF", "max_c": "1pF"}, "no less than `min_c`"),
        ({"max_c": 500}, "`max_c` reads as 500 F; give it a unit"),
        ({"band": "7MHz", "criterion": "flat"}, "flat at one frequency"),
        ({"tolerence": 0.05}, "did you mean `tolerance`"),
        ({"shapes": "pi", "pick": 20}, "no network of rank 20"),
    ],
)
def test_bad_requests(whip, keys, message):
    with pytest.raises(InputError, match=message):
        design_match(**{"load": whip, "band": BAND} | keys)
