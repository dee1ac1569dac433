import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from labctl.io.spice import spice_text
from labctl.workflows.design import design_divider, design_match, design_transformer
from tests.support.tools import program


def ngspice(design, folder):
    (netlist := folder / "design.cir").write_text(spice_text(design, design.title))
    printed = subprocess.run([program("ngspice"), "-b", netlist], capture_output=True, text=True, check=True).stdout
    return np.array(re.findall(r"^(?:gain = |\d+\t\S+\t)(\S+)", printed, re.MULTILINE), dtype=float)


@pytest.mark.parametrize("options", [{}, {"coil_q": 80, "capacitor_q": 400, "shapes": "t", "series": "E24"}])
def test_a_real_antenna_has_the_same_gain_in_ngspice(real, tmp_path, options):
    design = design_match(real / "antennas" / "endfed_before_trimming.s1p", "80m", **options)
    assert design.gain.min() > design.section_gains()["at the load"].min() + 0.05
    assert ngspice(design, tmp_path) == pytest.approx(design.gain, abs=1e-8)


@pytest.mark.parametrize(("source", "load"), [("20+30j", "300-100j"), (50, 50), (50, "25+25j")])
def test_plain_impedances(tmp_path, source, load):
    design = design_match(load, "7MHz", source=source, capacitor_q=500)
    assert ngspice(design, tmp_path) == pytest.approx(design.gain, abs=1e-8)


def test_a_transformer(tmp_path):
    design = design_transformer(75, 12, sections=4, band="10MHz:30MHz")
    expected = 1 - np.abs(design.response(np.linspace(0.5, 1.5, 41))) ** 2
    assert ngspice(design, tmp_path) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"topology": "star", "impedance": [50, 75, 50, 30, 60, 50], "max_line": 300},
        {"topology": "polygon", "resistor_length": 0.06, "resistor_impedance": 90, "max_line": 300},
    ],
)
def test_a_divider(tmp_path, keys):
    design = design_divider([1, 3, 4, 3, 1], frequency="14MHz", points=41, spread=0.05, **keys)
    assert ngspice(design, tmp_path) == pytest.approx(np.abs(design.over_band.transmission[:, 0]) ** 2, abs=1e-8)


def test_a_name_stays_in_its_comment():
    lines = spice_text(design_match(20, "7MHz"), "one\ntwo").splitlines()
    assert lines[:2] == ["* one\\ntwo", ".subckt match in out"]


@pytest.mark.parametrize("parts", ["line,stub", "stub,capacitor", "line,coil,capacitor"])
def test_lines_and_stubs_have_the_same_gain_in_ngspice(tmp_path, parts):
    keys = {"parts": parts, "line_impedance": 75, "velocity_factor": 0.8, "capacitor_q": 500, "alternatives": 8}
    best = design_match("22ohm + 30pF + 20nH", "140MHz:150MHz", **keys)
    designs = [replace(best, request=best.request.model_copy(update={"pick": rank})) for rank in (1, 4, 8)]
    assert any(element.unit == "m" for design in designs for element in design.elements)
    for design in designs:
        assert ngspice(design, tmp_path) == pytest.approx(design.gain, abs=1e-8)
