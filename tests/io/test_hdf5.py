import h5py
import numpy as np
import pytest

from labctl.errors import InputError
from labctl.io import hdf5, hdf5_data
from tests.support.cubes import TUNER


@pytest.fixture
def model(tmp_path):
    path = tmp_path / "model.h5"
    with hdf5.create_hdf5(path, "model", 2) as file:
        file["group/values"] = np.arange(6.0).reshape(2, 3)
    return path


def test_kind_and_version(model):
    assert hdf5.kind_of(model) == "model"
    with hdf5.open_hdf5(model, "model", 2) as file:
        assert file.mode == "r"
    with pytest.raises(InputError, match=r"version 2.*up to 1; upgrade labctl"):
        hdf5.open_hdf5(model, "model", 1)
    with pytest.raises(InputError, match="is a model, not a cube"):
        hdf5.open_hdf5(model, "cube", 2)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "there is no model at"),
        (lambda path: (path.unlink(), path.mkdir()), "is a folder"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_text("# Hz S RI R 50"), "is not an HDF5 file"),
        (lambda path: path.write_bytes(path.read_bytes()[:-20]), "cut short"),
        (lambda path: path.write_bytes(path.read_bytes()[:10]), "is damaged"),
        (lambda path: h5py.File(path, "w").close(), "that labctl did not write"),
    ],
)
def test_wrong_files(model, spoil, message):
    spoil(model)
    with pytest.raises(InputError, match=message) as refusal:
        hdf5.open_hdf5(model, "model", 2)
    assert str(model) in str(refusal.value)
    assert hdf5.kind_of(model) is None


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_other_files_are_not_followed(model, tmp_path, way):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "x") as file:
        file["data"] = np.arange(4.0)
    with h5py.File(model, "r+") as file:
        if way == "link":
            file["group/outside"] = h5py.ExternalLink(other, "data")
        elif way == "storage":
            file.create_dataset("group/outside", (4,), "f8", external=[(other, 0, 32)])
        else:
            layout = h5py.VirtualLayout((4,), "f8")
            layout[:] = h5py.VirtualSource(other, "data", (4,))
            file.create_virtual_dataset("group/outside", layout)
    with pytest.raises(InputError, match="/group/outside refers to another file"):
        hdf5.open_hdf5(model, "model", 2)


def test_opens_a_file_that_the_program_has_open_with_default_flags(model):
    with h5py.File(model, "r"), hdf5.open_hdf5(model, "model", 2) as file:
        assert file["group/values"][1, 2] == 5


def test_datasets_are_checked(model):
    with h5py.File(model, "r+") as file:
        file.create_dataset("huge", (1 << 40,), "f8", chunks=(1024,))
    with hdf5.open_hdf5(model, "model", 2) as file:
        assert hdf5_data.read_array(file["group"], "values", "f", (None, 3)).tolist() == [[0, 1, 2], [3, 4, 5]]
        for name, kinds, shape, message in [
            ("group/values", "iu", (2, 3), "holds float64, not integer"),
            ("group/values", "f", (None, 4), r"has shape \(2, 3\), not \(any, 4\)"),
            ("group/values", "f", (2,), "has shape"),
            ("group", "f", (), "no dataset /group"),
            ("absent", "f", (), "no dataset /absent"),
            ("huge", "f", (None,), "claims more than"),
        ]:
            with pytest.raises(InputError, match=message):
                hdf5_data.read_array(file, name, kinds, shape)
        with pytest.raises(InputError, match="is not text"):
            hdf5_data.read_text(file, "group/values")


@pytest.mark.parametrize("text", ["", "0.1 µH\r\n", "a\0b", "long " * 100_000], ids=len)
def test_text_comes_back(model, text):
    with h5py.File(model, "r+") as file:
        hdf5_data.write_text(file, "text", text)
        hdf5_data.write_json(file, "json", {"text": text, "name": "caf\udce9"})
    with hdf5.open_hdf5(model, "model", 2) as file:
        assert hdf5_data.read_text(file, "text") == text
        assert hdf5_data.read_json(file, "json") == {"text": text, "name": "caf\udce9"}


def test_a_tuner_comes_back_and_a_wrong_one_is_named(model):
    with h5py.File(model, "r+") as file:
        hdf5_data.write_tuner(file, TUNER)
        hdf5_data.write_json(file["group"], "tuner", {"name": "no banks"})
    with hdf5.open_hdf5(model, "model", 2) as file:
        assert hdf5_data.read_tuner(file) == TUNER
        with pytest.raises(InputError, match=r"model\.h5: tuner\.banks"):
            hdf5_data.read_tuner(file["group"])
