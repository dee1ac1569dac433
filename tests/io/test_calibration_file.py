import shutil

import h5py
import numpy as np
import pytest
import skrf
from pydantic import ValidationError

import labctl
from labctl.config.calibration_kit import Kit
from labctl.io.calibration_file import load_calibration
from labctl.io.networks.touchstone import touchstone_text
from labctl.rf import error_terms
from tests.support.paths import DATA

GRID = np.linspace(1e6, 1e9, 9)


def test_a_version_1_calibration_still_turns_its_standards_into_their_definitions():
    calibration = load_calibration(DATA / "calibration-v1.h5")
    plane = calibration.planes["tuner"]
    assert calibration.as_dict()["driver"] == "nanovna-v2"
    for measured, defined in zip(plane.measured[:3], plane.defined, strict=False):
        assert np.allclose(error_terms.corrected(plane.terms, measured[:, :1, :1]), defined[:, :1, :1])


def test_a_version_1_cube_of_two_passes_opens():
    cube = labctl.open_cube(DATA / "cube-v1-two-passes.h5")
    assert (cube.forward_done.tolist(), cube.done.tolist(), cube.turned) == ([True] * 3, [True, False, False], True)
    assert np.array_equal(load_calibration(cube.path).planes["tuner"].terms, cube.error_terms())


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda file: file.attrs.modify("format_version", 2), "upgrade labctl"),
        (lambda file: file.pop("plane0/terms"), "damaged"),
        (lambda file: file["plane0/terms"].write_direct(np.zeros((5, 2, 6), complex)), "cannot be applied"),
        (lambda file: file["frequency"].write_direct(np.ones(5)), "do not rise"),
    ],
)
def test_damage_is_refused(tmp_path, damage, message):
    path = shutil.copy(DATA / "calibration-v1.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        damage(file)
    with pytest.raises(labctl.InputError, match=message):
        load_calibration(path)


def test_coefficients_agree_with_scikit_rfs_lines():
    kit = Kit(
        open={"c0": "49fF", "c1": -310e-27, "delay": "29ps"},
        short={"l0": "2pH", "l1": -108e-24, "delay": "31ps", "impedance": 49},
        load={"resistance": 51, "inductance": "1nH"},
        thru={"delay": "80ps"},
    )
    media = skrf.media.DefinedGammaZ0(
        skrf.Frequency.from_f(GRID, unit="Hz"), gamma=2j * np.pi * GRID, z0_port=50, z0=50
    )
    truths = {
        "open": media.line(29e-12, "m") ** media.shunt_capacitor(49e-15 - 310e-27 * GRID) ** media.open(),
        "short": media.line(31e-12, "m", z0=49) ** media.inductor(2e-12 - 108e-24 * GRID) ** media.short(),
        "load": media.resistor(51) ** media.inductor(1e-9) ** media.short(),
    }
    for name, truth in truths.items():
        assert np.allclose(kit.s(name, GRID)[:, 0, 0], truth.s[:, 0, 0], atol=1e-7)
    assert np.allclose(kit.s("thru", GRID), media.line(80e-12, "m").s, atol=1e-7)


def test_offset_loss_is_a_series_resistance():
    thru = Kit(thru={"delay": "100ps", "loss": 2e9}).s("thru", np.array([1e9]))
    assert abs(thru[0, 1, 0]) == pytest.approx(100 / (100 + 0.2), abs=1e-5)


def test_a_standard_from_a_file(tmp_path):
    (file := tmp_path / "load.s1p").write_text(touchstone_text(GRID, np.full((9, 1, 1), 0.1j)))
    assert np.allclose(Kit(load=file).s("load", np.array([5e6]))[0].diagonal(), 0.1j)
    with pytest.raises(labctl.InputError, match=r"give a \.s2p file"):
        Kit(thru=file).s("thru", GRID)


@pytest.mark.parametrize("standard", [{"c0": 49.4}, {"c1": -310.1}, {"file": "a.s1p", "c0": "1fF"}])
def test_a_definition_that_cannot_be_meant_is_refused(standard):
    with pytest.raises(ValidationError):
        Kit(open=standard)
