import numpy as np
import pytest

from labctl.design.base import UnreachableError
from labctl.errors import InputError
from labctl.rf.nodal import Netlist
from labctl.workflows.design import design_transformer


def reflection(design, relative):
    """By the telegrapher's equation, line after line."""
    z, tangent = design.request.load, 1j * np.tan(np.pi / 2 * np.asarray(relative))
    for line in reversed(design.impedances):
        z = line * (z + line * tangent) / (line + z * tangent)
    return np.abs((z - design.request.source) / (z + design.request.source))


@pytest.mark.parametrize(
    ("load", "sections", "bandwidth", "impedances", "worst"),
    [
        (100, 2, 0.8, (61.6942, 81.0448), 0.073628),
        (10, 2, 0.6, (31.7652, 15.7405), 0.102226),
        (100, 3, 1.0, None, 0.049938),
        (300, 5, 1.2, None, 0.069847),
    ],
)
def test_check_values(load, sections, bandwidth, impedances, worst):
    design = design_transformer(50, load, sections=sections, bandwidth=bandwidth)
    assert design.max_reflection == pytest.approx(worst, abs=1e-6)
    assert reflection(design, 1 - bandwidth / 2) == pytest.approx(worst, abs=1e-6)
    assert impedances is None or design.impedances == pytest.approx(impedances, rel=1e-5)


@pytest.mark.parametrize(("z0", "z3", "b"), [(50, 100, 0.8), (75, 3, 0.2), (12.5, 450, 1.5)])
def test_two_sections_are_arefievs_closed_form(z0, z3, b):
    s = np.sin(np.pi * b / 4)
    h = s**2 * abs(np.sqrt(z3 / z0) - np.sqrt(z0 / z3)) / (2 * (2 - s**2))
    q = (np.sqrt(1 + h**2) - np.sign(z3 - z0) * h) ** 2
    expected = (z0**3 * z3 / q) ** 0.25, (q * z0 * z3**3) ** 0.25
    assert design_transformer(z0, z3, sections=2, bandwidth=b).impedances == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("sections", range(1, 13))
def test_equal_ripple_and_maximal_flatness_for_random_ratios(sections):
    rng = np.random.default_rng(sections)
    for ratio, bandwidth in zip(np.exp(rng.uniform(-7, 7, 20)), rng.uniform(0.05, 1.95, 20), strict=True):
        design = design_transformer(50, 50 * ratio, sections=sections, bandwidth=bandwidth)
        cosines = np.sin(np.pi * bandwidth / 4) * np.cos(np.arange(2 * sections + 1) * np.pi / (2 * sections))
        peaks_and_nulls = reflection(design, np.arccos(cosines) * 2 / np.pi)
        assert peaks_and_nulls[::2] == pytest.approx(design.max_reflection, rel=1e-7, abs=1e-10)
        assert peaks_and_nulls[1::2] == pytest.approx(0, abs=1e-8)

        flat = design_transformer(50, 50 * ratio, sections=sections, bandwidth=bandwidth, response="flat")
        relative = np.linspace(1 - bandwidth / 2, 1, 30)
        h = abs(ratio - 1) / (2 * np.sqrt(ratio)) * np.cos(np.pi / 2 * relative) ** sections
        assert reflection(flat, relative) == pytest.approx(h / np.hypot(1, h), abs=1e-9)
        assert reflection(flat, relative[0]) == pytest.approx(flat.max_reflection, abs=1e-9)


@pytest.mark.parametrize("response", ["chebyshev", "flat"])
def test_a_ripple_gives_the_band_or_the_fewest_sections(response):
    design = design_transformer(50, 300, sections=5, ripple=0.05, response=response)
    assert reflection(design, 1 - design.bandwidth / 2) == pytest.approx(0.05)
    for wider, sections in ((1, 5), (1.01, 6)):
        fewest = design_transformer(50, 300, bandwidth=design.bandwidth * wider, ripple="5%", response=response)
        assert len(fewest.impedances) == sections


@pytest.mark.parametrize(("z0", "z3"), [(50, 100), (75, 12)])
def test_the_working_attenuation_is_arefievs_equation_12(z0, z3):
    design = design_transformer(z0, z3, sections=2, bandwidth=0.8)
    found, relative = design.as_dict(), np.linspace(0.01, 1.99, 100)
    chebyshev = 2 * (np.cos(np.pi / 2 * relative) / found["s"]) ** 2 - 1
    assert 1 / (1 - reflection(design, relative) ** 2) == pytest.approx(1 + (found["h"] * chebyshev) ** 2)
    assert found["attenuation"] == pytest.approx(1 / (1 - reflection(design, 0.6) ** 2), rel=1e-12)
    for keys in (
        {"attenuation": found["attenuation"]},
        {"attenuation": f"{found['attenuation_db']} dB"},
        {"h": found["h"]},
        {"s": found["s"]},
    ):
        assert design_transformer(z0, z3, sections=2, **keys).impedances == pytest.approx(design.impedances)


def test_the_physical_lines_give_the_same_s():
    design = design_transformer(50, 200, band="14MHz:30MHz", vswr=1.2, velocity_factor=0.66)
    netlist = Netlist()
    netlist.port(1)
    for node, impedance in enumerate(design.impedances, start=1):
        netlist.line(node, node + 1, design.length, impedance, 0.66)
    netlist.port(len(design.impedances) + 1)
    assert np.allclose(design.s(design.sweep), netlist.solve(design.sweep).s, atol=1e-10)


def test_equal_ends_need_plain_lines():
    assert design_transformer(50, 50, sections=3, bandwidth=1).impedances == (50, 50, 50)


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"sections": 13, "bandwidth": 1}, InputError, "at most 12"),
        ({"sections": 2, "bandwidth": 80}, InputError, "below 2"),
        ({"sections": 2}, InputError, "give two of"),
        ({"sections": 2, "attenuation": 0.05}, InputError, "as in 0.05dB"),
        ({"sections": 2, "h": 0.1, "vswr": 1.2}, InputError, "set the same thing"),
        ({"sections": 2, "s": 0.5, "bandwidth": 1}, InputError, "set the same thing"),
        ({"sections": 2, "ripple": 0.9}, InputError, "needs no transformer"),
        ({"sections": 2, "bandwidth": 1, "load": "50+20j"}, InputError, "design match"),
        ({"bandwidth": 1.9, "ripple": 0.01}, UnreachableError, "12 is the limit"),
        ({"bandwidth": 1.9999999999, "ripple": 0.1}, UnreachableError, "needs over 1,000 sections"),
        ({"sections": 2, "bandwidth": 1, "ripple": 0.05}, UnreachableError, "needs 3 sections"),
    ],
)
def test_impossible_requests_say_why(keys, error, message):
    with pytest.raises(error, match=message):
        design_transformer(**{"source": 50, "load": 100} | keys)
