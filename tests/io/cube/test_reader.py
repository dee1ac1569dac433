import json
import shutil
import tracemalloc

import h5py
import numpy as np
import pytest
import xarray

from labctl.errors import InputError
from labctl.io.cube import reader as cube_module
from labctl.io.cube.info import cube_info
from labctl.io.cube.layout import create_cube
from labctl.io.cube.reader import open_cube
from labctl.io.cube.writer import CubeWriter
from tests.support.cubes import FREQUENCY, TUNER, make_cube, row_s
from tests.support.paths import DATA

VERSION_1 = DATA / "cube-v1.h5"


@pytest.fixture
def cube(tmp_path):
    return make_cube(tmp_path / "cube.h5", done=[0, 1, 3, 4], sweep={"points": 7}, given={"tuner": "0.1µH"})


def replace(path, name, data, **options):
    with h5py.File(path, "r+") as file:
        del file[name]
        file.create_dataset(name, data=data, **options)


def test_what_was_stored_comes_back(cube):
    assert cube.tuner == TUNER
    assert np.array_equal(cube.frequency, FREQUENCY)
    assert (cube.codes.tolist(), cube.codes.dtype) == ([0, 5, 3, 5, 700], np.int64)
    assert cube.done.tolist() == np.isfinite(cube.time).tolist() == [True, True, False, True, True]
    assert cube.metadata == {"simulated": True, "sweep": {"points": 7}, "given": {"tuner": "0.1µH"}}
    assert np.array_equal(cube.read(), [row_s(row) for row in (0, 1, 3, 4)])
    assert cube.read().dtype == np.complex128


@pytest.mark.parametrize("repacked", [False, True])
@pytest.mark.parametrize("points", [slice(None), slice(2, 5), slice(1, None, 4), slice(5, 0, -2), slice(3, 3)])
def test_any_rows_and_frequencies(cube, points, repacked, monkeypatch):
    monkeypatch.setattr(cube_module, "_BLOCK_BYTES", 500)
    with h5py.File(cube.path) as file:
        s, done = file["s"][()], file["done"][()]
    if repacked:
        replace(cube.path, "s", s, compression="gzip")
        replace(cube.path, "done", done, compression="gzip")
    rows = [4, 0, 3, 3, 1]
    assert np.array_equal(open_cube(cube.path).read(rows, points), s[rows, points])


def test_rows_as_a_mask_or_none_at_all(cube):
    assert np.array_equal(cube.read(cube.codes == 5), [row_s(1), row_s(3)])
    assert cube.read([]).shape == (0, 7, 2, 2)


@pytest.mark.parametrize(
    ("rows", "message"),
    [([0, 2], r"row 2 \(code 3\) has not been"), ([5], "no row 5"), ([-1], "no row -1"), ([0.5], "whole")],
)
def test_wrong_rows(cube, rows, message):
    with pytest.raises(InputError, match=message):
        cube.read(rows)


@pytest.mark.parametrize("ports", [1, 2])
def test_a_row_is_a_network(tmp_path, ports):
    network = make_cube(tmp_path / "cube.h5", ports=ports).network(4)
    assert np.array_equal(network.s, row_s(4, ports=ports))
    assert np.array_equal(network.f, FREQUENCY)
    assert (network.z0 == 50).all()


def test_the_layout_as_other_programs_see_it(cube):
    with h5py.File(cube.path) as file:
        layout = {name: (file[name].dtype, file[name].shape) for name in ("frequency", "code", "s", "done")}
    assert layout == {
        "frequency": ("f8", (7,)),
        "code": ("u8", (5,)),
        "s": ("c8", (5, 7, 2, 2)),
        "done": ("u1", (5,)),
    }
    with xarray.open_dataset(cube.path, engine="h5netcdf") as data:
        assert data.s.dims == ("code", "frequency", "port_out", "port_in")
        assert np.array_equal(data.s.sel(code=700, port_out=2, port_in=1), row_s(4)[:, 1, 0])
        assert np.isnat(data.time.values).tolist() == [False, False, True, False, False]


@pytest.mark.filterwarnings("error")
def test_xarray_names_the_axes_of_a_corrected_cube_in_two_passes(tmp_path):
    path, terms = tmp_path / "cube.h5", np.ones((7, 2, 6), complex)
    create_cube(path, tuner=TUNER, frequency=FREQUENCY, codes=[1, 2, 3], two_passes=True, error_terms=terms)
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        assert data.error_terms.dims == ("frequency", "direction", "term")
        assert data.forward.dims == ("code", "frequency", "port_out")


def test_a_replaced_file_is_not_read_as_the_old_one(cube):
    cube.path.unlink()
    make_cube(cube.path, done=[])
    with pytest.raises(InputError, match="was replaced"):
        cube.read()


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("code", [0, 5, 3, 5, 1024], "has no code 1024"),
        ("code", [0, 5], "has shape"),
        ("frequency", FREQUENCY[::-1], "rising"),
        ("s", np.zeros((5, 7, 3, 3), "c8"), "one-ports or two-ports"),
        ("s", np.zeros((5, 7, 2, 2)), "not complex"),
        ("metadata", "{", "is damaged"),
        ("metadata", "[]", "not a JSON object"),
    ],
)
def test_inconsistent_cubes(cube, name, data, message):
    replace(cube.path, name, data)
    with pytest.raises(InputError, match=message):
        open_cube(cube.path)


def test_working_memory_is_a_fraction_of_the_cube(tmp_path):
    tracemalloc.start()
    try:
        cube = make_cube(tmp_path / "cube.h5", codes=range(1000), frequency=np.arange(1.0, 1001))
        s = cube.read(None, slice(None, None, 333))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.array_equal(s[999], row_s(999, 1000)[::333])
    assert peak < cube.path.stat().st_size / 4


def test_info(cube):
    info = json.loads(json.dumps(cube_info(cube.path), allow_nan=False))
    expected = {
        "tuner": "small-l",
        "rows": 5,
        "done": 4,
        "distinct_codes": 3,
        "complete": False,
        "start": 3e6,
    }
    expected |= {"stop": 30e6, "sweep": {"points": 7}, "calibration": None, "simulated": True, "version": 1}
    assert {key: info[key] for key in expected} == expected
    assert info["created"][:19] <= info["first_time"] <= info["last_time"]


def test_info_before_the_first_row(tmp_path):
    info = cube_info(make_cube(tmp_path / "cube.h5", done=[]))
    assert (info["done"], info["distinct_codes"], info["first_time"]) == (0, 0, None)


def test_a_version_1_cube_opens_and_resumes(tmp_path):
    path = shutil.copy(VERSION_1, tmp_path)
    with CubeWriter(path) as writer:
        assert writer.pending.tolist() == [4]
        writer.write(4, row_s(4))
    cube = open_cube(path)
    assert (cube.version, cube.tuner, cube.codes.tolist()) == (1, TUNER, [0, 5, 3, 5, 700])
    assert cube.metadata["simulated"] is True
    assert np.allclose(cube.read(), [row_s(row) for row in range(5)], rtol=0, atol=1e-7)
