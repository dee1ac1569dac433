import csv

import numpy as np
import pytest
from skrf.io.touchstone import Touchstone

from labctl.errors import InputError, LabctlWarning
from labctl.io.cube.exporter import export_cube
from labctl.io.cube.importer import import_folder
from labctl.tuner.description import Tuner
from tests.support.cubes import FREQUENCY, TUNER, make_cube, row_s

pytestmark = pytest.mark.filterwarnings("error::labctl.errors.LabctlWarning")


@pytest.fixture
def cube(tmp_path):
    return make_cube(tmp_path / "cube.h5", done=[0, 1, 3, 4])


def table(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("ports", [1, 2])
def test_a_folder_imports_to_the_same_cube(tmp_path, ports):
    codes = [700, 5, *[0, 5] * 10, 3]
    cube = make_cube(tmp_path / "cube.h5", codes=codes, ports=ports, frequency=np.geomspace(1e6, 3e7, 7))
    paths = export_cube(cube.path, tmp_path / "out", format="touchstone")
    assert sorted(paths) == sorted((tmp_path / "out").iterdir())
    assert [path.stem for path in paths[:4]] == ["code_700", "code_5", "code_0", "code_5_repeat2"]
    again = import_folder(tmp_path / "out", TUNER, tmp_path / "again.h5")
    for name in ("codes", "frequency", "time", "done"):
        assert np.array_equal(getattr(again, name), getattr(cube, name)), name
    assert np.array_equal(again.read(), cube.read())
    assert again.metadata["simulated"] is True


def test_one_code_to_a_file_that_scikit_rf_reads(cube, tmp_path):
    [path] = export_cube(cube, tmp_path / "one.s2p", format="touchstone", codes=[700])
    frequency, s = Touchstone(path).get_sparameter_arrays()
    assert np.array_equal(frequency, FREQUENCY)
    assert np.allclose(s, row_s(4), rtol=0, atol=1e-8)
    with pytest.warns(LabctlWarning, match="measured 2 times"):
        export_cube(cube, path, format="touchstone", codes=[5], overwrite=True)
    assert np.allclose(Touchstone(path).get_sparameter_arrays()[1], row_s(3), rtol=0, atol=1e-8)


def test_the_table_holds_every_value(cube, tmp_path):
    lines = table(*export_cube(cube, tmp_path / "out.csv", format="csv", codes=[700, 5]))
    assert [line["labctl_row"] for line in lines] == [*"1" * 7, *"3" * 7, *"4" * 7]
    assert [lines[-1][name] for name in ("code", "l", "c", "side")] == ["700", "12", "11", "1"]
    assert [float(line["frequency_hz"]) for line in lines[-7:]] == FREQUENCY.tolist()
    for i, j in np.ndindex(2, 2):
        name = f"s{i + 1}{j + 1}"
        values = [complex(float(line[f"{name}_re"]), float(line[f"{name}_im"])) for line in lines[-7:]]
        assert np.array_equal(np.complex64(values), row_s(4)[:, i, j])


def test_users_names_stay_text(tmp_path):
    names = ["=1+1", "\t@a", "x;-2", 'µ, "y"\nz', "code"]
    banks = [{"name": name, "kind": "opaque", "bits": 1} for name in names]
    tuner = Tuner.model_validate({"name": "two\n# GHz lines", "banks": banks})
    cube = make_cube(tmp_path / "cube.h5", codes=[1], tuner=tuner)
    for _ in range(2):
        lines = table(*export_cube(cube, tmp_path / "out.csv", format="csv", overwrite=True))
    assert list(lines[0])[:6] == ["code", "'=1+1", "'@a", "x;'-2", 'µ, "y" z', "code_setting"]
    [path] = export_cube(cube, tmp_path / "out", format="touchstone")
    assert np.array_equal(Touchstone(path).get_sparameter_arrays()[0], FREQUENCY)


@pytest.mark.parametrize(("name", "format"), [("out", "touchstone"), ("out.csv", "csv")])
def test_overwrite_replaces_only_exports(cube, tmp_path, name, format):
    *others, last = export_cube(cube, tmp_path / name, format=format)
    with pytest.raises(InputError, match="already exists"):
        export_cube(cube, tmp_path / name, format=format)
    assert export_cube(cube, tmp_path / name, format=format, overwrite=True) == [*others, last]

    for path in others:
        path.unlink()
    last.write_text("# Hz S RI R 50\n")
    with pytest.raises(InputError, match="may be a measurement"):
        export_cube(cube, tmp_path / name, format=format, overwrite=True)
    assert last.read_text() == "# Hz S RI R 50\n"
    assert not any(path.exists() for path in others)


def test_other_code_files_in_the_folder_are_warned_of(cube, tmp_path):
    export_cube(cube, tmp_path / "out", format="touchstone", codes=[0])
    with pytest.warns(LabctlWarning, match=r"code_0\.s2p"):
        export_cube(cube, tmp_path / "out", format="touchstone", codes=[700])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("out", {"codes": [3]}, "no measurement of code 3"),
        ("out", {"codes": [1 << 70]}, "has no code"),
        ("out", {"codes": []}, "is empty"),
        ("out", {"format": "xlsx"}, "choose touchstone or csv"),
        ("one.s2p", {}, "one code, not 3"),
        ("one.s1p", {"codes": [0]}, r"with \.s2p"),
        ("cube.h5", {}, "is a file"),
        ("cube.h5", {"format": "csv", "overwrite": True}, "never overwritten"),
    ],
)
def test_refusals_write_nothing(cube, tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        export_cube(cube, tmp_path / name, **{"format": "touchstone"} | options)
    assert list(tmp_path.iterdir()) == [cube.path]


def test_a_cube_with_no_finished_rows(tmp_path):
    with pytest.raises(InputError, match="no finished rows"):
        export_cube(make_cube(tmp_path / "cube.h5", done=[]), tmp_path / "out.csv", format="csv")
