"""Imports of one file with many states, and of files that hold only transmission."""

import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import labctl
from labctl import InputError, LabctlWarning
from labctl.io.model_file import save_model

DATA = Path(__file__).parents[2] / "data" / "networks" / "transmission_only"
BANKS = [{"name": name, "kind": "opaque", "bits": 2} for name in "ab"]
PADS = labctl.Tuner.model_validate({"name": "pads", "banks": BANKS})

pytestmark = pytest.mark.filterwarnings("ignore:The model")


def model_of(folder, tuner, out, **options):
    labctl.import_folder(folder, tuner, out / "cube.h5")
    return labctl.fit_model(out / "cube.h5", **options)


def pads(folder, head="", ohms=50, measured=()):
    folder.mkdir()
    for code in range(16):
        s11, s21 = 0.01 * (code in measured), 0.9 ** (code + 1)
        rows = "".join(f"{mhz} {s11} 0 {s21} 0 {s21} 0 {s11} 0\n" for mhz in (7, 7.1, 7.2))
        (folder / f"code_{code}.s2p").write_text(f"{head}# MHz S RI R {ohms}\n{rows}")
    return folder


def test_transmission_alone_gives_s21_and_no_match(tmp_path):
    with pytest.warns(LabctlWarning, match="only a filler for S11 and S22"):
        model = model_of(DATA, DATA / "tuner.yaml", tmp_path)
    assert abs(model.s(1, 7.1e6)[0, 1, 0]) == pytest.approx(10 ** (-0.78823 / 20))
    assert "transmission only" in model.warnings[0]
    for ask in (
        lambda: model.match(7.1e6, 50),
        lambda: model.evaluate(1, 7.1e6, 50),
        lambda: labctl.coverage(model, 7.1e6),
    ):
        with pytest.raises(InputError, match="S11 or S22 of code 1 was not measured"):
            ask()


@pytest.mark.parametrize("kind", ["table", "cascade"])
@pytest.mark.parametrize("ohms", [50, 75])
def test_a_model_with_no_record_of_its_fillers_is_refused_too(tmp_path, kind, ohms):
    with pytest.warns(LabctlWarning, match="filler|more warning"):
        model = model_of(pads(tmp_path / "in", ohms=ohms), PADS, tmp_path, model=kind)
    model.record = replace(model.record, unmeasured=())
    save_model(model, tmp_path / "old.h5")
    with pytest.raises(InputError, match="not measured"):
        labctl.load_model(tmp_path / "old.h5").match(7.1e6, 50)


def test_one_state_with_fillers_is_enough_for_a_refusal(tmp_path):
    with pytest.warns(LabctlWarning, match="code_15.s2p has only a filler"):
        model = model_of(pads(tmp_path / "in", measured=range(15)), PADS, tmp_path, model="cascade")
    with pytest.raises(InputError, match="code 15 was not measured"):
        model.match(7.1e6, 50)


def test_ideal_files_make_a_simulated_model_that_matches(tmp_path):
    model = model_of(pads(tmp_path / "in", "! ideal\n"), PADS, tmp_path, model="table")
    assert model.record.simulated
    assert model.match(7.1e6, 50).vswr == pytest.approx(1)
    shutil.copy(DATA / "code_1.s2p", tmp_path / "in")
    with pytest.raises(InputError, match=r"code_1\.s2p has only a filler"):
        labctl.import_folder(tmp_path / "in", PADS, tmp_path / "mixed.h5")


def mdif(path, *variables):
    head = "BEGIN ACDATA\n# MHz S RI R 50\n% F n11x n11y n21x n21y\n% n12x n12y n22x n22y\n"
    blocks = [f"{each}\n{head}7 0.1 {n / 10} 0.2 0\n0.3 0 0.4 0\nEND\n" for n, each in enumerate(variables)]
    path.write_text("".join(blocks))
    return path


@pytest.mark.parametrize(
    "variables", [("VAR state = 9", "VAR state = 2"), ("VAR A(real) = 1\nVAR B(real) = 2.0", "VAR a = 2\nVAR b = 0")]
)
def test_an_mdif_of_states_is_a_cube(tmp_path, variables):
    with warnings.catch_warnings(action="error"):
        cube = labctl.import_folder(mdif(tmp_path / "a.mdf", *variables), PADS, tmp_path / "cube.h5")
    assert cube.codes.tolist() == [9, 2]
    assert_allclose(cube.read()[1], [[[0.1 + 0.1j, 0.3], [0.2, 0.4]]], rtol=1e-6)


def test_a_citifile_of_states_is_a_cube(tmp_path):
    lists = "".join(f"VAR_LIST_BEGIN\n{a}\n{b}\nVAR_LIST_END\n" for a, b in ((0, 1), (0, 3), (7e6, 8e6)))
    rows = "".join(f"0.{n},0.1\n" for n in range(8))
    head = "CITIFILE A.01.00\nVAR a MAG 2\nVAR b MAG 2\nVAR freq MAG 2\nDATA S[1,1] RI\n"
    (tmp_path / "a.cti").write_text(f"{head}{lists}BEGIN\n{rows}END\n")
    cube = labctl.import_folder(tmp_path / "a.cti", PADS, tmp_path / "cube.h5")
    assert cube.codes.tolist() == [0, 12, 1, 13]
    assert_allclose(cube.read().real.ravel(), np.arange(8) / 10, rtol=1e-6)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (("VAR volts = 1", "VAR volts = 2"), "no variable gives the code"),
        (("VAR code = 1", "VAR code = 16"), ":10: code is '16'"),
        (("VAR code = 1\nVAR t = 20", "VAR code = 1\nVAR t = 80"), "comes again with other variables"),
    ],
)
def test_states_need_clear_codes(tmp_path, variables, message):
    with pytest.raises(InputError, match=message):
        labctl.import_folder(mdif(tmp_path / "a.mdf", *variables), PADS, tmp_path / "cube.h5")
    assert not (tmp_path / "cube.h5").exists()
