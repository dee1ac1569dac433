import numpy as np
import pytest
import skrf
from scipy import sparse
from scipy.sparse.linalg import spsolve

from labctl.design.base import UnreachableError
from labctl.errors import InputError, LabctlWarning
from labctl.workflows.design import design_divider, design_transformer

LIGHT = 299_792_458


def lines(frequency=1e9, load=100, **medium):
    """The two sections, then the source's 50 ohm and the load's impedance."""
    return design_transformer(50, load, sections=2, bandwidth=0.8, frequency=frequency, **medium).dimensions["lines"]


def stripline_in_air(width, thickness):
    """Its impedance from Laplace's equation, on a quarter of the cross-section. The ground planes are 1 apart."""

    def graded(start, stop):
        return start + (stop - start) * (1 - np.cos(np.linspace(0, np.pi, 41))) / 2

    def along(points):
        steps = np.diff(points)
        slope = sparse.diags([-1.0, 1.0], [0, 1], (len(steps), len(points)))
        return slope.T @ sparse.diags(1 / steps) @ slope, sparse.diags((np.r_[steps, 0] + np.r_[0, steps]) / 2)

    x = np.unique(np.r_[graded(0, width / 2), graded(width / 2, width / 2 + 1.5)].round(12))
    y = np.unique(np.r_[graded(0, thickness / 2), graded(thickness / 2, 0.5)].round(12))
    (stiff_x, span_x), (stiff_y, span_y) = along(x), along(y)
    energy = (sparse.kron(stiff_x, span_y) + sparse.kron(span_x, stiff_y)).tocsr()
    volts = np.outer(x < width / 2 + 1e-10, y < thickness / 2 + 1e-10).ravel().astype(float)
    free = (volts == 0) & np.tile(y < y[-1], len(x))
    volts[free] = spsolve(energy[free][:, free].tocsc(), -(energy @ volts)[free])
    return 376.7303 / (4 * volts @ energy @ volts)


def test_coax_follows_the_logarithm_of_its_diameters():
    for line in lines(medium="coax", permittivity=2.1, diameter="16mm"):
        assert 59.9585 / np.sqrt(2.1) * np.log(0.016 / line["inner_diameter"]) == pytest.approx(line["impedance"], 1e-5)
        assert line["length"] == pytest.approx(LIGHT / 4e9 / np.sqrt(2.1))


@pytest.mark.parametrize("thickness", [0, 35e-6, 0.5e-3])
def test_stripline_agrees_with_a_field_solution(thickness):
    for line in lines(load=15, medium="stripline", permittivity=2.2, height=3e-3, thickness=thickness or None)[2:]:
        solved = stripline_in_air(line["width"] / 3e-3, thickness / 3e-3) / np.sqrt(2.2)
        assert solved == pytest.approx(line["impedance"], rel=0.01)


def test_microstrip_sections_built_in_scikit_rf_give_the_designed_reflection():
    grid = skrf.Frequency.from_f([2.4e9], unit="Hz")
    board = {"h": 1.6e-3, "t": 35e-6, "ep_r": 4.4, "rho": 1e-20, "diel": "frequencyinvariant", "z0_port": 50}
    found = lines(2.4e9, medium="microstrip", permittivity=4.4, height="1.6mm", thickness="35um")
    first, second = (skrf.media.MLine(grid, w=each["width"], **board).line(each["length"], "m") for each in found[:2])
    whole = first**second
    whole.renormalize([50, 100])
    assert whole.s[0, 0, 0] == pytest.approx(0.073628, abs=1e-5)
    assert found[2]["width"] == pytest.approx(3.0e-3, rel=0.02)  # The familiar 50 ohm line on FR-4.


def test_a_divider_lists_each_different_line_once():
    design = design_divider(outputs=8, frequency=1e9, links=[0.4], medium="coax", permittivity=1, diameter="16mm")
    found = [[each["impedance"], each["length"] * 1e9 / LIGHT] for each in design.as_dict()["dimensions"]["lines"]]
    assert np.array(found) == pytest.approx(np.array([[50 * np.sqrt(2), 0.25], [50, 0.4], [50, 0.25]]))


def test_a_line_wider_than_it_is_long_is_warned_of():
    with pytest.warns(LabctlWarning, match="more than a quarter wave wide"):
        lines(10e9, load=10, medium="stripline", permittivity=2.2, height="3mm")


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"medium": "microstrip", "permittivity": 4.4}, InputError, "needs `permittivity`, such as 2.2, and `height`"),
        ({"medium": "microstrip", "permittivity": 4.4, "height": 1.6}, InputError, "give it a unit"),
        ({"medium": "stripline", "permittivity": 2, "height": "1mm", "thickness": "35mm"}, InputError, "as in 35um"),
        ({"medium": "coax", "permittivity": 2, "height": "1mm"}, InputError, "does not apply to coax"),
        ({"permittivity": 2}, InputError, "needs `medium`"),
        ({"medium": "coax", "permittivity": 2, "diameter": "9mm", "velocity_factor": 0.7}, InputError, "remove `vel"),
        ({"medium": "coax", "permittivity": 2, "diameter": "9mm", "frequency": None}, InputError, "need a frequency"),
        ({"medium": "microstrip", "permittivity": 10, "height": "1mm", "load": 600}, UnreachableError, "gives lines"),
    ],
)
def test_wrong_media_say_why(keys, error, message):
    with pytest.raises(error, match=message):
        lines(**keys)
