import shutil

import h5py
import numpy as np
import pytest

import labctl
from labctl.io.model_file import save_model
from labctl.io.tune_log import append_tune, latest_tunes, read_tunes
from labctl.tuner.circuit import TunerCircuit
from tests.support.paths import DATA


@pytest.mark.parametrize("kind", ["cascade", "coupled", "table"])
def test_version_1_opens_and_round_trips(kind, tmp_path):
    """The stored models were fitted to simulated readings of their nominal tuner, with no noise."""
    model = labctl.load_model(DATA / f"model-v1-{kind}.h5")
    codes = np.arange(1 << model.tuner.bits)
    assert model.kind == kind
    assert model.s(codes, [7.1e6]) == pytest.approx(TunerCircuit(model.tuner).s(codes, [7.1e6]), abs=1e-5)
    save_model(model, tmp_path / "model.h5")
    again = labctl.load_model(tmp_path / "model.h5")
    assert (again.record, again.tuner) == (model.record, model.tuner)
    assert np.array_equal(again.s(codes, 7.1e6), model.s(codes, 7.1e6))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda file: file.attrs.modify("format_version", 99), "upgrade"),
        (lambda file: file.__delitem__("modes/1"), "damaged"),
        (lambda file: file["modes/0/stages"].__setitem__((0, 1), 9), "stages of mode 0"),
        (lambda file: file["frequency"].__setitem__(0, 1e9), "do not rise"),
    ],
)
def test_damage_is_named(tmp_path, damage, message):
    path = shutil.copy(DATA / "model-v1-cascade.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        damage(file)
    with pytest.raises(labctl.InputError, match=message):
        labctl.load_model(path)


def test_version_1_of_the_configuration_and_the_tune_log_open(tmp_path):
    assert labctl.check_experiment(DATA / "experiment-v1.yaml", tmp_path)["codes"] == 32
    (tune,) = read_tunes(DATA / "tunes-v1.jsonl")
    assert tune["frequency"] == 7.1e6


def test_a_torn_line_of_the_tune_log_costs_only_itself(tmp_path):
    path = tmp_path / "tunes.jsonl"
    (whole,) = read_tunes(DATA / "tunes-v1.jsonl")
    append_tune(path, whole | {"run": "a", "code": 1})
    path.write_bytes(path.read_bytes() + b'{"version": 1, "ru')
    append_tune(path, whole | {"run": "b", "code": 2})
    assert [tune["code"] for tune in read_tunes(path)] == [1, 2]
    assert latest_tunes(path) == [whole | {"run": "b", "code": 2}]


@pytest.mark.parametrize(
    ("name", "value", "message"), [("bits", 9, "contacts of mode 0"), ("matrix", np.nan, "not numbers")]
)
def test_damage_to_a_coupled_model_is_named(tmp_path, name, value, message):
    path = shutil.copy(DATA / "model-v1-coupled.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        file[f"modes/0/{name}"][0] = value
    with pytest.raises(labctl.InputError, match=message):
        labctl.load_model(path)
